"""The scheduler plugin, which chooses among the jobs that are ready.

A campaign is right under any scheduler. This one finishes a run before it begins the next, and gives no core or place
in the queue to a job whose task another batch is doing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from snakemake.settings.types import MaxJobsPerTimespan
from snakemake_interface_scheduler_plugins.base import SchedulerBase

from ginkaku.cluster.dispatcher import Dispatcher

_USUAL_RATE = vars(MaxJobsPerTimespan(100, "1s"))


class Scheduler(SchedulerBase):
    def __post_init__(self) -> None:
        settings = self.dag.workflow.scheduling_settings
        # The limit would count jobs that only report, and each round under it starts a timer that never stops.
        if settings.max_jobs_per_timespan and vars(settings.max_jobs_per_timespan) == _USUAL_RATE:
            settings.max_jobs_per_timespan = None

    def select_jobs(
        self, ready: Sequence[Any], remaining: Any, free: Mapping[str, Any], sizes: Any
    ) -> list[Any] | None:
        """Choose the jobs to start. Outside a campaign, return None, which leaves the choice to Snakemake."""
        if Dispatcher.active is None:
            return None
        Dispatcher.active.follow(self.dag, ready)
        return Dispatcher.active.select(ready, free)

"""Our patches to Snakemake: its executors, its choice of jobs, and its handling of their files.

The patches use Snakemake's internals, so Snakemake is pinned to one minor version. Other rules are left as they are.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import _IOFile
from snakemake.jobs import Job
from snakemake.persistence import PersistenceBase
from snakemake.settings.types import MaxJobsPerTimespan
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry
from snakemake_interface_scheduler_plugins.registry import SchedulerPluginRegistry

from ginkaku.base.errors import GinkakuError
from ginkaku.cluster import local
from ginkaku.cluster.dispatcher import Dispatcher

_USUAL_RATE = vars(MaxJobsPerTimespan(100, "1s"))


def install(dispatcher: Dispatcher, *, on_slurm: bool) -> None:
    executors = {"local": local.Executor}
    if on_slurm:
        from ginkaku.cluster import executor

        executors["slurm"] = executor.Executor
    for name, ours in executors.items():
        ExecutorPluginRegistry().get_plugin(name).executor = type("Executor", (ours,), {"dispatcher": dispatcher})
    for plugin in SchedulerPluginRegistry().plugins.values():
        plugin.scheduler = type("Scheduler", (_Scheduler, plugin.scheduler), {"dispatcher": dispatcher})
    _spare_files(dispatcher.work.owns)
    _guard_deletions(dispatcher)
    _keep_environment(dispatcher.work.owns)


class _Scheduler:
    """A scheduler in which the dispatcher chooses among our jobs, and Snakemake's own scheduler among the others."""

    dispatcher: Dispatcher
    dag: Any

    def __post_init__(self) -> None:
        super().__post_init__()  # type: ignore[misc]
        settings = self.dag.workflow.scheduling_settings
        # The limit would count jobs that only report, and each round under it starts a timer that never stops.
        if settings.max_jobs_per_timespan and vars(settings.max_jobs_per_timespan) == _USUAL_RATE:
            settings.max_jobs_per_timespan = None

    def _begin(self) -> None:
        try:
            self.dispatcher.work.begin()
        except GinkakuError as error:
            raise WorkflowError(str(error)) from None

    def select_jobs(
        self, ready: Sequence[Any], remaining: Any, free: Mapping[str, Any], sizes: Any
    ) -> list[Any] | None:
        if not self.dispatcher.knows(ready):  # at the start, and when a user's checkpoint has made the DAG grow
            if self.dag.workflow.is_main_process:
                self._begin()
            self.dispatcher.follow(self.dag)
        ours = [job for job in ready if job in self.dispatcher.steps or self.dispatcher.handles(job)]
        others = set(ready).difference(ours)
        chosen = super().select_jobs(others, remaining, free, sizes) if others else []  # type: ignore[misc]
        if chosen is None:  # its solver has failed
            chosen = self.dag.workflow.scheduler.job_selector_greedy(others, remaining, free, sizes)
        taken = {name: sum(job.scheduler_resources.get(name, 0) for job in chosen) for name in free}
        return [*chosen, *self.dispatcher.select(ours, {name: free[name] - taken[name] for name in free})]


def _spare_files(is_ours: Callable[[Any], bool]) -> None:
    """Stop Snakemake from rerunning our jobs after a change, and from deleting their files after a failure.

    A file of ours is complete and up to date if it exists.
    """

    def unchanged(method: Callable[..., Any]) -> Callable[..., Any]:
        return lambda self, job, *rest, **named: () if is_ours(job) else method(self, job, *rest, **named)

    for name in ("code_changed", "input_changed", "params_changed", "software_stack_changed"):
        setattr(PersistenceBase, name, unchanged(getattr(PersistenceBase, name)))

    usual = Job.postprocess

    async def postprocess(job: Any, **options: Any) -> None:
        if not is_ours(job):
            await usual(job, **options)
        elif not options.get("error"):
            await usual(job, **options | {"ignore_missing_output": True})  # a snapshot in parts has other names

    Job.postprocess = postprocess


def _guard_deletions(dispatcher: Dispatcher) -> None:
    """Keep protected files from deletion, by wrapping the one method by which Snakemake deletes anything."""
    usual = _IOFile.remove

    async def remove(file: Any, *rest: Any, **named: Any) -> None:
        if dispatcher.work.protects(file):
            dispatcher.logger.warning(
                f"{file} is kept after all, since only a new simulation could restore it. To lose it, add "
                "--config lose_products=true"
            )
        else:
            await usual(file, *rest, **named)

    _IOFile.remove = remove


def _keep_environment(is_ours: Callable[[Any], bool]) -> None:
    """Stop Snakemake from activating our rules' environment, which is active already and may not be conda's."""
    usual = Job.conda_env_spec.fget
    Job.conda_env_spec = property(lambda job: None if is_ours(job) else usual(job))

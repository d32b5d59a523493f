"""The peak disk use of a campaign, and the order of runs that keeps the peak under a cap.

A run under way has a surplus on disk over its final size: checkpoints, and whatever will be dropped. Under a cap the
runs are put in *lanes*, in each of which a run starts only when the one before has freed its surplus. So a run that
fails holds up only its own lane. The peak is the campaign's final size plus the largest surplus in each lane.
"""

import heapq
import sys
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.stages import RunTasks
from ginkaku.cluster.tries import Queue, latest_submission
from ginkaku.pipeline.tasks import Task


@dataclass(order=True)
class _Lane:
    seconds: float = 0.0  # of the simulations in it
    width: float = 0.0  # the largest surplus of its runs, in bytes
    ends: list[Task] = field(default_factory=list, compare=False)  # tasks after which its surplus is freed


class Schedule:
    def __init__(self, plan: Plan, cap_gb: float | None) -> None:
        self._plan, self._cap = plan, None if cap_gb is None else 1e9 * cap_gb
        self._queue = Queue()

    @cached_property
    def final_bytes(self) -> float:
        return sum(task.cost.disk_bytes for task in self._plan.tasks.values())

    @property
    def peak_bytes(self) -> float:
        """The most disk that the campaign can take from now on."""
        return self.final_bytes + self._held_bytes + sum(lane.width for lane in self._lanes[0])

    @property
    def runs_at_once(self) -> int:
        return len(self._lanes[0])

    def waits_for(self, task: Task) -> list[Task]:
        return [] if self._cap is None else self._lanes[1].get(task.target, [])

    def check(self) -> None:
        """Refuse a cap that even one run at a time would exceed."""
        if self._cap is None or not self._plan.remaining_tasks():
            return
        surplus = max((self._surplus(run) + self._held_by(run) for run in self._unfinished()), default=0)
        if self.final_bytes + surplus > self._cap:
            raise GinkakuError(
                f"the campaign needs {(self.final_bytes + surplus) / 1e9:.3g} GB of disk even with one run at a time, "
                f"of which {self.final_bytes / 1e9:.3g} stay at the end, and scratch_gb is {self._cap / 1e9:g}: "
                "raise that, or keep fewer snapshots with keep_snapshots"
            )
        if self.peak_bytes > self._cap * (1 + 1e-9):
            print(
                f"warning: the runs that have already begun may take the campaign to {self.peak_bytes / 1e9:.3g} GB, "
                f"which is over scratch_gb = {self._cap / 1e9:g}",
                file=sys.stderr,
            )

    @cached_property
    def _lanes(self) -> tuple[list[_Lane], dict[str, list[Task]]]:
        """The lanes, and the tasks that each run's first tasks wait for, keyed by those first tasks' targets."""
        plan, lanes, waits = self._plan, list[_Lane](), {}
        runs = [(self._has_begun(run), self._surplus(run), run) for run in self._unfinished()]
        sharing = Counter(run.initial.target for run in plan.by_run.values())
        room = float("inf") if self._cap is None else self._cap - self.final_bytes - self._held_bytes
        for has_begun, surplus, run in sorted(runs, key=lambda each: (not each[0], -each[1])):
            lane = _Lane()
            while lanes and not has_begun and surplus - lane.width > max(room, 0):  # queue behind the shortest lane
                other = heapq.heappop(lanes)
                lane = _Lane(max(lane.seconds, other.seconds), lane.width + other.width, lane.ends + other.ends)
            waits[run.evolve.target] = lane.ends
            if sharing[run.initial.target] == 1:  # shared ones are never dropped, and count in the final size
                waits[run.initial.target] = lane.ends
            room -= max(surplus - lane.width, 0)
            seconds = lane.seconds + run.evolve.cost.core_seconds
            heapq.heappush(lanes, _Lane(seconds, max(lane.width, surplus), [_last_task(run)]))
        return lanes, waits

    def _unfinished(self) -> list[RunTasks]:
        return [run for run in self._plan.by_run.values() if not self._plan.is_done(_last_task(run))]

    def _has_begun(self, run: RunTasks) -> bool:
        """Tell whether a run's simulation has files, or an earlier controller has left one of its jobs in the queue."""
        if self._cap is None:
            return False  # all go at once in any case
        results = self._plan.results
        notes = (latest_submission(results / task.logs) for task in (run.initial, run.evolve))
        jobs = (self._queue.job_of(note) for note in notes if note and not note.is_over)
        return any((results / run.evolve.folder).glob("[!.]*")) or any(not (job and job.has_ended) for job in jobs)

    @cached_property
    def _held_bytes(self) -> float:
        return sum(map(self._held_by, self._unfinished()))

    def _held_by(self, run: RunTasks) -> float:
        """Return the bytes of initial conditions that will be dropped but are on disk now, even out of turn."""
        will_go = _last_task(run).kind == "drop" and "initial" in _last_task(run).sources
        return run.initial.cost.disk_bytes if will_go and (self._plan.results / run.initial.target).exists() else 0

    def _surplus(self, run: RunTasks) -> float:
        last = _last_task(run)
        checkpoints = 0 if self._plan.is_done(run.evolve) else run.evolve.cost.passing_disk_bytes
        return checkpoints - (last.cost.disk_bytes if last.kind == "drop" else 0) - self._held_by(run)


def _last_task(run: RunTasks) -> Task:
    """Return the last of a run's tasks that frees any disk."""
    return run.later[-1] if run.later and run.later[-1].kind == "drop" else run.evolve

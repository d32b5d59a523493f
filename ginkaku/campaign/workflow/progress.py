"""The progress of the jobs of one Snakemake invocation, read from their files."""

import time
from datetime import timedelta

from ginkaku.campaign.workflow.summary import name_of
from ginkaku.campaign.workflow.work import Work
from ginkaku.cluster.batches import Chain
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.tries import Outcome
from ginkaku.files.locks import OWNER
from ginkaku.files.names import PROGRESS
from ginkaku.files.records import read_json
from ginkaku.pipeline.tasks import Task, without_inner

_LEAST_SHARE = 0.03  # of the work, before the time left is estimated


class Progress:
    """The share of the work that is done, and the time left: the cost model's, scaled by the pace so far."""

    def __init__(self, work: Work, dispatcher: Dispatcher) -> None:
        self.work, self.dispatcher = work, dispatcher
        self.pause = 0.5 if work.cores else 5.0  # seconds between two looks
        self.share = 0.0
        self.active: list[tuple[str, str]] = []  # the name of each chain that is under way, and what it is at
        self._began = time.monotonic()
        self._weights: dict[str, float] = {}  # of the tasks that have to run
        self._made: set[str] = set()
        self._failed: set[str] = set()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def look(self) -> None:
        steps = list(self.dispatcher.steps.values())
        if len(steps) != len(self._weights):
            tasks = [self.work.plan.tasks[step.target] for step in steps]
            self._weights = dict.fromkeys((task.target for task in tasks), 0.0)
            for own in without_inner(tasks):
                self._weights[own.target] = own.cost.core_seconds + own.cost.serial_seconds + 0.1
        endings = dict(self.dispatcher.endings)
        self._made |= {target for target, ending in endings.items() if ending.outcome is Outcome.SUCCEEDED}
        self._failed = {
            target
            for target, ending in endings.items()
            if ending.outcome is not Outcome.SUCCEEDED and not (self.dispatcher.is_cancelled and ending.is_interruption)
        }
        self.active, partly = [], 0.0
        for chain in [chain for batch in list(self.dispatcher.batches.values()) for chain in batch.chains]:
            if task := self._current(chain):
                state, share = self._state_of(task)
                self.active.append((name_of(task), state))
                partly += share * self._weights.get(task.target, 0)
        done = partly + sum(self._weights.get(target, 0) for target in self._made)
        self.share = min(done / (sum(self._weights.values()) or 1), 1)

    def counts(self) -> str:
        """Describe how many runs are done, among runs that had work left. If there are none, count tasks."""
        runs = [{task.target for task in run.every} & self._weights.keys() for run in self.work.plan.by_run.values()]
        units, name = [run for run in runs if run], "runs"
        if not units:
            units, name = [{target} for target in self._weights], "tasks"
        failed = sum(bool(unit & self._failed) for unit in units)
        text = f"{sum(unit <= self._made for unit in units)} of {len(units)} {name} done"
        return f"{text}, {failed} with a failure" if failed else text

    def headline(self) -> str:
        if self.dispatcher.is_cancelled:
            return "stopping: simulations are saving themselves"
        if self.share < _LEAST_SHARE:
            return self.counts()
        return f"{self.counts()}, about {timedelta(seconds=round(self.seconds * (1 / self.share - 1)))} left"

    def _current(self, chain: Chain) -> Task | None:
        for step in chain:
            if step.target not in self._made and not step.is_complete():
                return self.work.plan.tasks[step.target]
            self._made.add(step.target)
        return None

    def _state_of(self, task: Task) -> tuple[str, float]:
        if not (self.work.results / task.logs / OWNER).exists():
            return ("starting" if self.work.cores else "waiting for Slurm"), 0.0
        found = read_json(self.work.results / task.folder / PROGRESS) if task.kind == "evolve" else None
        if found:
            return f"simulating, z = {found['redshift']:.2f}", found.get("share", 0.0)
        return (task.kind if task.redshift is None else f"{task.kind} at z = {task.redshift:g}"), 0.0

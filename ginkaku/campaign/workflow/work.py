"""A plan as Snakemake's files and jobs. Only what is missing enters the DAG, unless a user's rule asks for more.

Snakemake trusts any declared output that exists, and cannot declare a set of parts. Neither suits snapshots or the
manifest. So their rules declare only a temporary *marker*, whose name is new at every start of Snakemake.
"""

import os
import re
import uuid
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.chains import Steps
from ginkaku.campaign.planning.losses import Guard
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.resources import local_megabytes, placement_of, request_for
from ginkaku.campaign.planning.scratch import Schedule
from ginkaku.cluster.batches import Step
from ginkaku.cluster.site import Request, Site
from ginkaku.files.names import DROPPED, MANIFEST, RECORD, snapshot_files, whole_name
from ginkaku.pipeline.tasks import Task

MARKER = ".done-{token}"
MARKED = (RECORD, DROPPED)  # the ends of the targets whose rules declare a marker instead
_SIDE_BY_SIDE = 128**3  # particles


class Work:
    def __init__(self, spec: Path, results: Path, cores: int | None, ranks: int, site: Site) -> None:
        """Hold the settings from which the plan is made on first use. `cores` is None on a cluster."""
        self.spec, self.results, self.cores, self.ranks, self.site = spec, results, cores, ranks, site
        self.patterns: dict[str, str] = {}  # of the target of each rule that has tasks
        self.simulates_again = self.may_lose = False
        self.is_forcing = False  # finished products enter the DAG too, so that Snakemake can force them
        self.shows_all = False  # every task counts as missing, for a graph of the rules
        self.untrained: dict[str, str] = {}  # why there is not even an incomplete emulator, by its name
        self._megabytes: dict[tuple[str, int], int] = {}
        self.marker = MARKER.format(token=uuid.uuid4().hex[:8])

    @property
    def is_on_cluster(self) -> bool:
        return self.cores is None

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.spec, self.results, simulates_again=self.simulates_again)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.plan, self.site.scratch_gb)

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.plan, self.schedule, on_cluster=self.cores is None)

    @cached_property
    def manifest(self) -> str:
        """The manifest's path to ask Snakemake for, or the marker's if a task is stale and so has it as an input."""
        is_settled = self.plan.is_registered() and not any(map(self.plan.is_stale, self.plan.wanted()))
        return self.path(MANIFEST if is_settled else self.marker)

    def is_done(self, task: Task) -> bool:
        return not self.shows_all and self.plan.is_done(task)

    def is_in_dag(self, task: Task) -> bool:
        """Tell whether a task enters Snakemake's DAG. Forcing never repeats a simulation or the tables that it used."""
        can_be_forced = self.is_forcing and task.kind not in ("tables", "initial", "evolve", "drop")
        return can_be_forced or not self.is_done(task)

    def protects(self, file: str | Path) -> bool:
        """Tell whether Snakemake must leave a file as it is."""
        path, results = Path(os.path.abspath(file)), Path(os.path.abspath(self.results))  # noqa: PTH100
        if self.may_lose or path.suffix != ".hdf5" or not path.is_relative_to(results) or not path.exists():
            return False
        return self._guard.is_irreplaceable(path.relative_to(results).as_posix())

    @cached_property
    def _guard(self) -> Guard:
        return Guard(self.plan)

    def path(self, relative: str) -> str:
        return str(self.results / relative)

    def output(self, task: Task) -> str:
        """Return the path to ask Snakemake for to run a task. The path must be missing, or Snakemake skips the job."""
        missing = [] if task.target.endswith(MARKED) else self.plan.missing(task)
        return self.path(declared(missing[-1] if missing else task.target, self.marker))

    def task(self, rule: str, wildcards: Any) -> Task | None:
        return self.plan.tasks.get(self.patterns[rule].format(**wildcards))

    def request(self, task: Task, attempt: int = 1) -> Request:
        if task.uses_mpi and task.target in self._former_ranks and not self.ranks:
            return request_for(task, self.cores, self._former_ranks[task.target], attempt, self.site)
        takes_one = task.uses_mpi and self._is_one_of_many(task)
        return request_for(task, self.cores, self.ranks or int(takes_one), attempt, self.site)

    @cached_property
    def _former_ranks(self) -> dict[str, int]:
        """The earlier rank count of each task in a run that is simulated again, by target.

        On as many ranks as before, the run reproduces the particles of its stored haloes.
        """
        ranks: dict[str, int] = {}
        for run in self.plan.by_run.values():
            if "restore" in run.evolve.options and (former := (self.plan.record(run.evolve) or {}).get("ranks")):
                ranks |= dict.fromkeys((task.target for task in run.every), former)
        return ranks

    def _is_one_of_many(self, task: Task) -> bool:
        """Tell whether a task is of one of many small local runs, which use cores better side by side than as ranks."""
        if self.cores is None or task.resources.ranks or task.resources.threads or self.site.scratch_gb:
            return False
        count = task.particles or task.run["particles"] ** 3
        return count <= _SIDE_BY_SIDE and self._small_runs >= 2 * self.cores

    @cached_property
    def _small_runs(self) -> int:
        return sum(run.evolve.particles <= _SIDE_BY_SIDE for run in self.plan.by_run.values())

    def chain_megabytes(self, task: Task) -> int:
        """Return the most memory, on a local machine, of any task that may share this task's job."""
        mates, cores = self.steps.mates_of(task), self.request(task).cores
        if (mates[0].target, cores) not in self._megabytes:
            requests = [(mate, self.request(mate)) for mate in mates if not self.is_done(mate)]
            sizes = [local_megabytes(mate, request) for mate, request in requests if request.cores == cores]
            self._megabytes[mates[0].target, cores] = max(sizes, default=0)
        return max(self._megabytes[mates[0].target, cores], local_megabytes(task, self.request(task)))

    def sized(self, task: Task, given: Any) -> dict[str, Any]:
        """Return Snakemake's resources of a job, with its ranks and threads added."""
        request, resources = self.request(task), {key: value for key, value in given.items() if value is not None}
        resources |= placement_of(task) if self.is_on_cluster else {}
        if not task.uses_mpi:
            return resources | {"tasks": 1, "cpus_per_task": resources.get("cpus_per_task", 1)}
        return {"tasks": request.ranks, "cpus_per_task": request.threads} | resources

    def begin(self) -> None:
        self.plan.register()

    def owns(self, job: Any) -> bool:
        return job.name in self.patterns or job.name in ("register", "snapshot")

    def step_of(self, job: Any) -> Step | None:
        task = self.task(job.name, job.wildcards) if job.name in self.patterns else None
        return self.steps.of(task)._replace(link=Path(job.log[0]).name) if task else None

    def resources_of(self, job: Any) -> Mapping[str, Any]:
        return self.sized(self.plan.tasks[self.patterns[job.name].format(**job.wildcards)], job.resources)

    def do_here(self, job: Any) -> None:
        if job.name == "register":  # `begin` has done it
            return
        path = Path(job.output[0])
        parts = snapshot_files(path.parent, [whole_name(path.name)])
        if not parts:
            raise GinkakuError(f"{path} is not there: its run has dropped it, or has no snapshot of that number")
        if re.search(r"\.\d+\.hdf5$", path.name) and path not in parts:
            raise GinkakuError(f"{path} is not there: that snapshot is in {len(parts)} part(s)")


def declared(target: str, marker: str) -> str:
    if target.endswith(RECORD):
        return target.removesuffix(RECORD) + marker
    if target.endswith(DROPPED):
        return target.removesuffix(DROPPED) + marker.replace("done", "dropped")
    return target

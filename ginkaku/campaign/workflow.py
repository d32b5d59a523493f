"""What the Snakemake rules ask of a plan, so that the rules themselves hold no logic."""

import re
import shlex
import sys
import sysconfig
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ginkaku.base.digests import canonical_json
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.base.version import PACKAGE
from ginkaku.campaign.plan import Plan
from ginkaku.campaign.resources import ANYWHERE, check_memory, check_site, local_megabytes, local_memory, request_for
from ginkaku.campaign.scratch import Schedule
from ginkaku.campaign.spec import read_spec
from ginkaku.campaign.tasks import Task
from ginkaku.cluster.batches import ALLOCATION, Step, launched
from ginkaku.cluster.controllers import take_over
from ginkaku.cluster.profiles import site_of_command
from ginkaku.cluster.site import Request, Site
from ginkaku.cluster.tries import NEW_LOG
from ginkaku.files.names import DROPPED, MANIFEST, RECORD

_CONFIG_KEYS = ("campaign", "results", "ranks", "scratch_gb")
_MARKER = ".done-{token}"
_MARKED = (RECORD, DROPPED)  # the ends of the targets whose rules declare a marker instead
_GROUPS = {"tables": "linear", "linear": "linear"} | dict.fromkeys(("initial", "evolve", "response", "figure", "drop"))


def workflow_folder() -> Path:
    """Where the Snakefile and the example campaigns are: inside an installed wheel, or beside a checkout's package."""
    return PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent


class Campaign:
    """A plan, seen from the Snakefile. Only files that are missing enter the DAG, so none of its triggers can fire.

    Snakemake deletes a job's declared outputs before it starts, and believes any that exist. Neither suits snapshots or
    the manifest. So their rules declare only a temporary *marker*, whose name is new at every start of Snakemake.
    """

    def __init__(self, config: Mapping[str, Any], cores: int | None, site: Site = ANYWHERE) -> None:
        """`cores` is None on a cluster."""
        for key in config.keys() - set(_CONFIG_KEYS):
            raise GinkakuError(f"--config: {unknown('key', key, _CONFIG_KEYS)}")
        if not re.fullmatch(r"[1-9]\d*", str(config.get("ranks", 1))):
            raise GinkakuError(f"--config: ranks should be a positive whole number, but is {config['ranks']!r}")
        self.spec = Path(str(config.get("campaign", workflow_folder() / "campaigns" / "quickstart.yaml")))
        self.results = (
            Path(str(config["results"])) if "results" in config else Path("results", read_spec(self.spec).name)
        )
        self.ranks, self.cores, self.site = int(config.get("ranks", 0)), cores, site.capped(config.get("scratch_gb"))
        self._marker = _MARKER.format(token=uuid.uuid4().hex[:8])
        self._stages: dict[str, Stage] = {}
        self.registered = self.path(_MARKER)  # the output of the rule that writes the manifest
        self.register = self.job("register", canonical_json({"spec": str(self.spec), "logs": "logs/register"}))

    @classmethod
    def load(cls, config: Mapping[str, Any], workflow: Any) -> "Campaign":
        """Read the spec, or exit with one message. A profile with a `launcher` among its resources is a cluster's."""
        settings = workflow.resource_settings
        cores = None if "launcher" in (settings.default_resources or {}) else settings.cores or 1
        with _one_message():
            if not workflow.is_main_process:  # a job of a rule of the user's, which has no use for the plan
                return cls(config, cores)
            campaign = cls(config, cores, site_of_command(sys.argv[1:], Path(workflow.rundir)))
            campaign._take_control(workflow)
        return campaign

    def _take_control(self, workflow: Any) -> None:
        if not workflow.output_settings.dryrun:
            take_over(self.results)  # first, since it may wait while jobs go on
        self.plan.check_programs()
        self.schedule.check()
        if self.cores is None:
            from ginkaku.cluster.executor import install

            check_site(self.plan.remaining_tasks(), self.site, self.ranks)
            install(self.results, self.site, self._step_of)
        elif "memory_mb" not in workflow.global_resources:
            workflow.register_resource("memory_mb", local_memory() // 10**6)  # so that jobs side by side fit too
        self.plan.warn()

    @cached_property
    def plan(self) -> Plan:
        return Plan(self.spec, self.results)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.plan, self.site.scratch_gb)

    def path(self, relative: str) -> str:
        return str(self.results / relative)

    def job(self, stage: str, order: str) -> str:
        return shlex.join([sys.executable, "-m", "ginkaku", "job", stage, str(self.results), order])

    def manifest(self, wildcards: Any = None) -> str:
        """The input of a rule that needs the manifest."""
        return self.path(MANIFEST if self._is_registered else self._marker)

    @cached_property
    def _is_registered(self) -> bool:
        return self.plan.is_registered()

    def wanted(self, wildcards: Any = None) -> list[str]:
        """For `snakemake --report`, which runs nothing, also the figures that exist."""
        shown = self.plan.figures.values() if any(word.partition("=")[0] == "--report" for word in sys.argv) else ()
        return [self.manifest(), *map(self.output, (*self.plan.wanted(), *shown))]

    def check_machine(self, jobs: Iterable[Any]) -> None:
        """Before the first of Snakemake's jobs starts: whether each can fit in the memory of a local machine."""
        if self.cores is not None:
            with _one_message():
                tasks = [self._stages[job.name].task(job.wildcards) for job in jobs if job.name in self._stages]
                check_memory(tasks, self.cores, self.ranks)

    def _step_of(self, job: Any) -> Step | None:
        if job.name not in self._stages:
            return None
        stage = self._stages[job.name]
        task, resources = stage.task(job.wildcards), dict(job.resources.items())
        command = stage.bare_command(task, resources)
        if task.stage == "evolve" and (resources.get("tasks") or 1) == 1:  # scancel signals only what srun has started
            command = f"{launched('srun', 1, resources['cpus_per_task'])} {command}"
        return Step(command, self.results / task.logs, partial(self.plan.is_complete, task), resources)

    def stage(self, name: str, pattern: str) -> "Stage":
        self._stages[name] = Stage(self, name, pattern)
        return self._stages[name]

    def output(self, task: Task) -> str:
        """The path to ask Snakemake for. It must be a missing one, or Snakemake skips the job."""
        lacking = [] if task.target.endswith(_MARKED) else self.plan.missing(task)
        return self.path(_declared([task.target, *lacking][-1], self._marker))

    def remove_markers(self) -> None:
        """Snakemake keeps the temporary files that the target rule itself asked for."""
        marked = (task for task in self.plan.tasks.values() if task.target.endswith(_MARKED))
        for marker in [self.path(self._marker), *map(self.output, marked)]:
            Path(marker).unlink(missing_ok=True)

    def index(self) -> None:
        """Open the catalogue once, so that it opens quickly for the user."""
        from ginkaku.campaign.index import scan

        scan(self.plan.results.absolute(), self.plan.manifest["products"])

    def summary(self) -> str:
        figures = self.plan.figures.items()
        plots = "".join(f"\n  {subject}: {Path(self.path(task.target)).resolve()}" for subject, task in figures)
        opening = f"Open the results with ginkaku.Catalogue({str(self.plan.results.resolve())!r})"
        return opening + (plots and f"\nFigures:{plots}")


class Stage:
    """The files, resources and command of one rule. `pattern` is its target, with the wildcards {name} and {run}."""

    def __init__(self, campaign: Campaign, name: str, pattern: str) -> None:
        self._campaign, self._pattern = campaign, pattern
        self.output = campaign.path(_declared(pattern, _MARKER))
        # The log that Snakemake knows is only a link, since it deletes that before each try.
        self.log = campaign.path(f"logs/{pattern.rpartition('.')[0]}/latest{'-{token}' * pattern.endswith(_MARKED)}")
        self.resources = {"memory_mb": self._local_megabytes} if campaign.cores else self._cluster_resources()

    def task(self, wildcards: Any) -> Task:
        target = self._pattern.format(**wildcards)
        if target not in self._campaign.plan.tasks:
            raise GinkakuError(f"{target} is not a product of {self._campaign.spec} as it now stands")
        return self._campaign.plan.tasks[target]

    def inputs(self, wildcards: Any) -> list[str]:
        campaign, task = self._campaign, self.task(wildcards)
        if campaign.plan.is_done(task):
            return []
        needs = (*task.needs, *campaign.schedule.waits_for(task))
        return [campaign.output(need) for need in needs if not campaign.plan.is_done(need)]

    def cores(self, wildcards: Any) -> int:
        """What it takes of a local machine."""
        return self._request(self.task(wildcards)).cores if self._campaign.cores else 1

    def group(self, wildcards: Any) -> str | None:
        """On a cluster, jobs of one rank that feed each other share an allocation. No group spans two runs."""
        task = self.task(wildcards)
        if self._campaign.cores is None and self._request(task).ranks == 1:
            return _GROUPS.get(task.stage, "analysis")
        return None

    def command(self, wildcards: Any, resources: Any) -> str:
        """For the rule's shell, which pipes it into the log. Our Slurm executor takes the bare command instead."""
        task = self.task(wildcards)
        command = self.bare_command(task, dict(resources.items()))
        if task.target.endswith(RECORD):  # or a launcher that starts nothing would have the marker touched
            command = f"{{ {command} && test -e {shlex.quote(self._campaign.path(task.target))}; }}"
        link = shlex.quote(self._campaign.path(f"{task.logs}/latest"))
        if task.target.endswith(_MARKED):
            link += shlex.quote(f"-{wildcards.token}")
        return f"ln -sf {NEW_LOG} {link} || true; {command}"

    def bare_command(self, task: Task, resources: Mapping[str, Any]) -> str:
        command, request = self._campaign.job(task.stage, task.order()), self._request(task)
        ranks, threads = resources.get("tasks") or request.ranks, resources.get("cpus_per_task") or request.threads
        if not task.uses_mpi:
            return command
        command += f" --ranks {ranks} --threads {threads}"
        if self._campaign.cores is not None:
            return f"{_own_launcher()} -n {ranks} {command}" if ranks > 1 else command
        if task.stage == "evolve":
            command += f" --minutes {resources['runtime']}"
        if ranks == 1:
            return command
        launcher = launched(resources.get("launcher") or _own_launcher(), ranks, threads)
        return f"{launcher} {command} {ALLOCATION}"

    def _local_megabytes(self, wildcards: Any) -> int:
        task = self.task(wildcards)
        return min(local_megabytes(task, self._request(task)), local_memory() // 10**6)

    def _cluster_resources(self) -> dict[str, Any]:
        def from_request(value: Callable[[Request], Any]) -> Callable[..., Any]:
            return lambda wildcards, attempt: value(self._request(self.task(wildcards), attempt))

        def if_many_ranks(value: Callable[[Request], Any]) -> Callable[..., Any]:
            return from_request(lambda request: value(request) if request.ranks > 1 else None)

        return {
            "cpus_per_task": from_request(lambda request: request.threads),
            "runtime": from_request(lambda request: request.minutes),
            "mem_mb": from_request(lambda request: request.megabytes),
            # Snakemake would add up the tasks of a group as well as their cores, and refuses `mpi` for one rank.
            "tasks": if_many_ranks(lambda request: request.ranks),
            "mpi": if_many_ranks(lambda request: "yes"),
            "mem_mb_per_cpu": if_many_ranks(lambda request: request.megabytes_a_core),
        }

    def _request(self, task: Task, attempt: int = 1) -> Request:
        return request_for(task, self._campaign.cores, self._campaign.ranks, attempt, self._campaign.site)


@contextmanager
def _one_message() -> Iterator[None]:
    try:
        yield
    except GinkakuError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


def _own_launcher() -> str:
    launcher = Path(sysconfig.get_path("scripts"), "mpiexec")  # another on the PATH may belong to another MPI
    return shlex.quote(str(launcher)) if launcher.exists() else "mpiexec"


def _declared(target: str, marker: str) -> str:
    if target.endswith(RECORD):
        return target.removesuffix(RECORD) + marker
    return target.removesuffix(DROPPED) + marker.replace("done", "dropped") if target.endswith(DROPPED) else target

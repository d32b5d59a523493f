"""What the Snakemake rules ask of a plan, so that the rules themselves hold no logic."""

import math
import re
import shlex
import sys
import sysconfig
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ginkaku.base.digests import canonical_json
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.base.version import PACKAGE
from ginkaku.campaign.plan import Plan
from ginkaku.campaign.resources import Request, request_for
from ginkaku.campaign.tasks import Task
from ginkaku.files.names import DROPPED, MANIFEST, RECORD

_CONFIG_KEYS = ("campaign", "results", "ranks")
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

    def __init__(self, config: Mapping[str, Any], cores: int | None) -> None:
        """`cores` is None on a cluster."""
        for key in config.keys() - set(_CONFIG_KEYS):
            raise GinkakuError(f"--config: {unknown('key', key, _CONFIG_KEYS)}")
        if not re.fullmatch(r"[1-9]\d*", str(config.get("ranks", 1))):
            raise GinkakuError(f"--config: ranks should be a positive whole number, but is {config['ranks']!r}")
        self.spec = Path(str(config.get("campaign", workflow_folder() / "campaigns" / "quickstart.yaml")))
        self.plan = Plan(self.spec, Path(str(config["results"])) if "results" in config else None)
        self.plan.check_programs()
        self.ranks, self.cores = int(config.get("ranks", 0)), cores
        self._marker = _MARKER.format(token=uuid.uuid4().hex[:8])
        self.registered = self.path(_MARKER)  # the output of the rule that writes the manifest
        self.manifest = self.path(MANIFEST if self.plan.is_registered() else self._marker)  # what depends on it
        self.register = self.job("register", canonical_json({"spec": str(self.spec), "logs": "logs/register"}))

    @classmethod
    def load(cls, config: Mapping[str, Any], settings: Any) -> "Campaign":
        """Read the spec, or exit with one message. A profile with a `launcher` among its resources is a cluster's."""
        try:
            campaign = cls(config, None if "launcher" in (settings.default_resources or {}) else settings.cores or 1)
        except GinkakuError as error:
            print(f"error: {error}", file=sys.stderr)
            raise SystemExit(1) from None
        campaign.plan.warn()
        return campaign

    def path(self, relative: str) -> str:
        return str(self.plan.results / relative)

    def job(self, stage: str, order: str) -> str:
        return shlex.join([sys.executable, "-m", "ginkaku", "job", stage, str(self.plan.results), order])

    def wanted(self) -> list[str]:
        """For `snakemake --report`, which runs nothing, also the figures that exist."""
        shown = self.plan.figures.values() if any(word.partition("=")[0] == "--report" for word in sys.argv) else ()
        return [self.manifest, *map(self.output, (*self.plan.wanted(), *shown))]

    def stage(self, name: str, pattern: str) -> "Stage":
        return Stage(self, name, pattern)

    def output(self, task: Task) -> str:
        """Of a task with several files, one that is missing, or Snakemake would see no reason to run it."""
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
        self.log = campaign.path(
            f"logs/{pattern.rpartition('.')[0]}/{'{token}' if pattern.endswith(_MARKED) else name}.log"
        )
        self.resources: dict[str, Callable[..., Any]] = {} if campaign.cores else self._cluster_resources()

    def inputs(self, wildcards: Any) -> list[str]:
        plan, task = self._campaign.plan, self._task(wildcards)
        return (
            [] if plan.is_done(task) else [self._campaign.output(need) for need in task.needs if not plan.is_done(need)]
        )

    def cores(self, wildcards: Any) -> int:
        """What it takes of a local machine."""
        request = self._request(wildcards)
        return request.ranks * request.threads if self._campaign.cores else 1

    def group(self, wildcards: Any) -> str | None:
        """On a cluster, jobs of one rank that feed each other share an allocation. No group spans two runs."""
        group = _GROUPS.get(self._task(wildcards).stage, "analysis")
        return group if self._campaign.cores is None and self._request(wildcards).ranks == 1 else None

    def command(self, wildcards: Any, resources: Any) -> str:
        task, request = self._task(wildcards), self._request(wildcards)
        command, ranks = self._campaign.job(task.stage, task.order()), resources.get("tasks", request.ranks)
        if task.particles:
            command += f" --ranks {ranks} --threads {resources.get('cpus_per_task', request.threads)}"
        if task.stage == "evolve" and self._campaign.cores is None:
            command += f" --minutes {resources.runtime}"
        return f"{resources.get('launcher') or _own_launcher()} -n {ranks} {command}" if ranks > 1 else command

    def _cluster_resources(self) -> dict[str, Callable[..., Any]]:
        def from_request(value: Callable[[Request], Any]) -> Callable[..., Any]:
            return lambda wildcards, attempt: value(self._request(wildcards, attempt))

        return {
            "tasks": from_request(lambda request: request.ranks),
            "cpus_per_task": from_request(lambda request: request.threads),
            "runtime": from_request(lambda request: request.minutes),
            # Snakemake refuses `mpi` for one rank. Memory for each CPU is what holds across nodes.
            "mpi": from_request(lambda request: "yes" if request.ranks > 1 else None),
            "mem_mb": from_request(lambda request: request.megabytes),
            "mem_mb_per_cpu": from_request(
                lambda r: math.ceil(r.megabytes / (r.ranks * r.threads)) if r.ranks > 1 else None
            ),
        }

    def _request(self, wildcards: Any, attempt: int = 1) -> Request:
        return request_for(self._task(wildcards), self._campaign.cores, self._campaign.ranks, attempt)

    def _task(self, wildcards: Any) -> Task:
        target = self._pattern.format(**wildcards)
        if target not in self._campaign.plan.tasks:
            raise GinkakuError(f"{target} is not a product of {self._campaign.spec} as it now stands")
        return self._campaign.plan.tasks[target]


def _own_launcher() -> str:
    launcher = Path(sysconfig.get_path("scripts"), "mpiexec")  # another on the PATH may belong to another MPI
    return shlex.quote(str(launcher)) if launcher.exists() else "mpiexec"


def _declared(target: str, marker: str) -> str:
    if target.endswith(RECORD):
        return target.removesuffix(RECORD) + marker
    return target.removesuffix(DROPPED) + marker.replace("done", "dropped") if target.endswith(DROPPED) else target

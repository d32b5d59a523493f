"""What the Snakemake rules ask of a plan, so that the rules themselves hold no logic."""

import re
import shlex
import sys
import sysconfig
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.base.version import PACKAGE
from ginkaku.campaign.plan import Plan
from ginkaku.campaign.tasks import Task
from ginkaku.files.names import MANIFEST, RECORD

_CONFIG_KEYS = ("campaign", "results", "ranks")
_MARKER = ".done-{token}"
_FEWEST_ON_A_RANK = 16_384  # particles; with fewer, a further rank costs more than it gives


def workflow_folder() -> Path:
    """Where the Snakefile and the example campaigns are: inside an installed wheel, or beside a checkout's package."""
    return PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent


class Campaign:
    """A plan, seen from the Snakefile. Only files that are missing enter the DAG, so none of its triggers can fire.

    Snakemake deletes a job's declared outputs before it starts, and believes any that exist. Neither suits snapshots or
    the manifest. So their rules declare only a temporary *marker*, whose name is new at every start of Snakemake.
    """

    def __init__(self, config: Mapping[str, Any], cores: int | None) -> None:
        for key in config.keys() - set(_CONFIG_KEYS):
            raise GinkakuError(f"--config: {unknown('key', key, _CONFIG_KEYS)}")
        if not re.fullmatch(r"[1-9]\d*", str(config.get("ranks", 1))):
            raise GinkakuError(f"--config: ranks should be a positive whole number, but is {config['ranks']!r}")
        self.spec = Path(str(config.get("campaign", workflow_folder() / "campaigns" / "quickstart.yaml")))
        self._plan = Plan(self.spec, Path(str(config["results"])) if "results" in config else None)
        self._plan.check_programs()
        self._ranks, self._cores = int(config.get("ranks", 0)), cores or 1
        self.results = self._plan.results
        self.command = f"{shlex.quote(sys.executable)} -m ginkaku"
        launcher = Path(sysconfig.get_path("scripts"), "mpiexec")  # another on the PATH may belong to another MPI
        self.launcher = shlex.quote(str(launcher)) if launcher.exists() else "mpiexec"
        self._marker = _MARKER.format(token=uuid.uuid4().hex[:8])
        self.registered = self.path(_MARKER)  # the output of the rule that writes the manifest
        self.manifest = self.path(MANIFEST if self._plan.is_registered() else self._marker)  # what depends on it

    @classmethod
    def load(cls, config: Mapping[str, Any], cores: int | None) -> "Campaign":
        """Read the spec, or exit with one message."""
        try:
            return cls(config, cores)
        except GinkakuError as error:
            print(f"error: {error}", file=sys.stderr)
            raise SystemExit(1) from None

    def path(self, relative: str) -> str:
        return str(self.results / relative)

    def wanted(self) -> list[str]:
        return [self.manifest, *map(self._output, self._plan.wanted())]

    def stage(self, name: str, pattern: str) -> "Stage":
        return Stage(self, name, pattern)

    def shell(self, stage: str, *, on_ranks: bool = False) -> str:
        """A rule's command line, for Snakemake to fill in."""
        job = f"{{campaign.command}} job {stage} {{campaign.results:q}} {{params.order:q}}"
        if on_ranks:
            job = f"{{resources.mpi}} -n {{resources.tasks}} {job}"
            job += " --ranks {resources.tasks} --threads {resources.cpus_per_task}"
        return job + " 2>&1 | tee {log:q}"

    def remove_markers(self) -> None:
        """Snakemake keeps the temporary files that the target rule itself asked for."""
        for marker in [self.path(self._marker), *map(self._output, self._plan.of_stage("evolve"))]:
            Path(marker).unlink(missing_ok=True)

    def summary(self) -> str:
        figures = (
            f"\n  {subject}: {Path(self.path(task.target)).resolve()}" for subject, task in self._plan.figures.items()
        )
        plots = "".join(figures)
        return f"Open the results with ginkaku.Catalogue({str(self.results.resolve())!r})" + (
            plots and f"\nFigures:{plots}"
        )

    def task(self, target: str) -> Task:
        if target not in self._plan.tasks:
            raise GinkakuError(f"{target} is not a product of {self.spec} as it now stands")
        return self._plan.tasks[target]

    def missing_inputs(self, task: Task) -> list[str]:
        return [self._output(need) for need in task.needs if not self._plan.is_done(need)]

    def ranks(self, task: Task) -> int:
        return self._ranks or max(1, min(self._cores, task.particles // _FEWEST_ON_A_RANK))

    def _output(self, task: Task) -> str:
        """Of a task with several files, one that is missing, or Snakemake would see no reason to run it."""
        lacking = [] if task.target.endswith(RECORD) else self._plan.missing(task)
        return self.path(_declared([task.target, *lacking][-1], self._marker))


class Stage:
    """The files and resources of one rule. `pattern` is its target, with the wildcard {name} and perhaps {run}."""

    def __init__(self, campaign: Campaign, name: str, pattern: str) -> None:
        self._campaign, self._pattern = campaign, pattern
        self.output = campaign.path(_declared(pattern, _MARKER))
        self.log = campaign.path(
            f"logs/{name}/{'{run}/' * ('{run}' in pattern)}{{name}}{'-{token}' * pattern.endswith(RECORD)}.log"
        )

    def inputs(self, wildcards: Any) -> list[str]:
        return self._campaign.missing_inputs(self._task(wildcards))

    def order(self, wildcards: Any) -> str:
        return self._task(wildcards).order()

    def ranks(self, wildcards: Any) -> int:
        return self._campaign.ranks(self._task(wildcards))

    def _task(self, wildcards: Any) -> Task:
        return self._campaign.task(self._pattern.format(**wildcards))


def _declared(target: str, marker: str) -> str:
    return target.removesuffix(RECORD) + marker if target.endswith(RECORD) else target

"""The files, resources and command of each kind's rule, so that the rules themselves hold no logic."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from snakemake.io import report, temp, touch

from ginkaku.campaign.kinds import KINDS, SNAPSHOT_PRODUCTS, AnyProduct
from ginkaku.campaign.planning.chains import resources_for
from ginkaku.campaign.planning.resources import local_memory
from ginkaku.campaign.spec.keys import Spec
from ginkaku.campaign.spec.wanted import wanted_words
from ginkaku.campaign.workflow.work import MARKED, MARKER, Work, declared
from ginkaku.cluster.commands import command_of
from ginkaku.cluster.site import Request
from ginkaku.files.orders import logs_of
from ginkaku.pipeline.product import Kind, Product
from ginkaku.pipeline.tasks import Task


def rules_of(work: Work, spec: Spec) -> "list[Rule]":
    """Return a rule for each kind that a spec uses, and for each of its analyses. Other names stay free for users."""
    words = set[str | None]().union(*(wanted_words(grid.over(spec)) for grid in spec.grids))
    kinds: dict[str, Kind | AnyProduct | None] = {
        name: kind
        for name, kind in KINDS.items()
        if name not in SNAPSHOT_PRODUCTS or SNAPSHOT_PRODUCTS[name].word in words
    }
    if not spec.emulators:
        del kinds["emulator"]
    kinds |= {name: None for keys in (spec, *spec.grids) for name in keys.analyses}
    return [Rule(work, name, kind) for name, kind in kinds.items()]


class Rule:
    def __init__(self, work: Work, name: str, kind: Kind | AnyProduct | None) -> None:
        """Declare a rule's outputs, log and resources. A user's analysis has no `kind` until the plan is made."""
        self._work, self.name = work, name
        self.summary = kind.summary if kind else "An analysis of your own."
        pattern = work.patterns[name] = (kind and kind.pattern) or _beside_snapshot(name)
        by_products = kind.outputs[:-1] if isinstance(kind, Product) else ()
        self.outputs = [work.path(declared(each, MARKER)) for each in (pattern, *map(_beside_snapshot, by_products))]
        # The log that Snakemake knows is only a link, and must have the wildcards of the outputs.
        self.log = work.path(f"{logs_of(pattern)}/latest")
        if pattern.endswith(MARKED):
            self.outputs = [temp(touch(self.outputs[0]))]
            self.log += "-{token}"
        elif name == "figure":
            self.outputs = [report(self.outputs[0], caption="figure.rst", category="Figures")]
        # Without this, the rule for `a` would also match the files of `a_b`.
        self.constraints = {"number": r"\d{3}-[0-9a-f]{10}"} if "{number}" in pattern else {}
        self.is_local = name == "drop"
        self.resources: dict[str, Any] = {"memory_mb": self._local_megabytes}
        if work.cores is None:
            self.resources = {key: self._resource(key) for key in resources_for(Request(1, 1, 1, 1))}

    def inputs(self, wildcards: Any) -> list[str]:
        work, task = self._work, self._work.task(self.name, wildcards)
        if task is None:  # Snakemake then takes the file as it is, if it exists
            return [f"(that is no product of {work.spec} as it now stands)"]
        if not work.is_in_dag(task):
            return []
        needs = [work.output(need) for need in (*task.needs, *work.schedule.waits_for(task)) if work.is_in_dag(need)]
        if work.is_done(task):  # and it may be forced, which must not bring back a missing input
            return [path for path in needs if Path(path).exists()]
        if work.plan.is_stale(task):  # its output exists, so only an input that is new makes Snakemake run it
            return [*needs, work.path(work.marker)]
        return [*needs, work.manifest] if self.name == "figure" else needs

    def cores(self, wildcards: Any) -> int:
        """Return how many cores of a local machine the job takes."""
        return self._work.request(self._task(wildcards)).cores if self._work.cores else 1

    def command(self, wildcards: Any, resources: Any) -> str:
        """Return the shell command for this task alone. The executors put several tasks in one command."""
        work, task = self._work, self._task(wildcards)
        step = work.steps.of(task)._replace(resources=work.sized(task, resources))
        return command_of([step], work.results, resources.get("runtime"))

    def _task(self, wildcards: Any) -> Task:
        return self._work.plan.tasks[self._work.patterns[self.name].format(**wildcards)]

    def _local_megabytes(self, wildcards: Any) -> int:
        """Return the memory of the largest task that this job may go on to do."""
        work, task = self._work, self._task(wildcards)
        return min(work.chain_megabytes(task), local_memory() // 10**6)

    def _resource(self, key: str) -> Callable[..., Any]:
        return lambda wildcards, attempt: resources_for(self._work.request(self._task(wildcards), attempt))[key]


def _beside_snapshot(kind: str) -> str:
    return f"runs/{{run}}/{kind}_{{number}}.hdf5"

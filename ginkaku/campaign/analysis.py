"""The tasks that analyse a run's snapshots. Their products lie beside the snapshot, and have its number."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from ginkaku.base.digests import ACOUSTIC_SCALE, SHORT, identity
from ginkaku.campaign.runs import Run
from ginkaku.campaign.tasks import Task, corrected
from ginkaku.clustering.settings import power_settings


class _Source(NamedTuple):
    """A product that another is made from."""

    task: Task
    path: str

    @property
    def digest(self) -> str:
        return self.task.products[self.path]


@dataclass(frozen=True)
class _Snapshot:
    evolve: Task
    index: int

    @property
    def source(self) -> _Source:
        return _Source(self.evolve, list(self.evolve.products)[self.index])

    def path(self, kind: str, digest: str) -> str:
        return f"{self.evolve.folder}/{kind}_{self.index:03d}-{digest[:SHORT]}.hdf5"

    def task(
        self,
        kind: str,
        settings: dict[str, Any],
        made_from: str,
        options: dict[str, Any] | None = None,
        **sources: _Source,
    ) -> Task:
        """The source `made_from` determines the product, along with the settings. Any others follow from that one."""
        digest = identity(kind, settings, {made_from: sources[made_from].digest})
        return Task(
            stage=kind,
            target=self.path(kind, digest),
            products={self.path(kind, digest): digest},
            settings=settings,
            labels=self.evolve.labels,
            redshift=self.evolve.settings["redshifts"][self.index],
            needs=tuple(source.task for source in sources.values()),
            sources={role: source.path for role, source in sources.items()},
            options=options or {},
            particles=self.evolve.particles if "snapshot" in sources else 0,
            shares_halos="snapshot" not in sources,
            resources=self.evolve.resources,
        )

    def correlation_task(self, sources: dict[str, _Source], settings: dict[str, Any]) -> Task:
        """One command makes three products, whose paths all have the digest of the last."""
        inputs = {role: source.digest for role, source in sources.items()}
        digests = {kind: identity(kind, settings, inputs) for kind in ("propagator", "clean_power", "correlation")}
        paths = {kind: self.path(kind, digests["correlation"]) for kind in digests}
        products = {paths[kind]: digest for kind, digest in digests.items()}
        return replace(
            self.task("correlation", settings, "snapshot", {"outs": paths}, **sources),
            target=paths["correlation"],
            products=products,
        )


def analysis_tasks(run: Run, evolve: Task) -> Iterator[Task]:
    keys = run.keys
    for at in (_Snapshot(evolve, index) for index in range(len(keys.redshifts))):
        if at.index == len(keys.redshifts) - 1:
            yield at.task("health", {}, "snapshot", snapshot=at.source)
        if keys.needs_power:
            yield at.task("power", power_settings(evolve.particles), "snapshot", snapshot=at.source)
        if keys.needs_halos:
            finding = at.task(
                "halos", keys.halos.determining(), "snapshot", {"program": keys.halos.program()}, snapshot=at.source
            )
            halos = _Source(finding, finding.product)
            yield from (finding, at.task("mass_function", keys.halos.mass_function(), "halos", halos=halos))
        if "shapes" in keys.products:
            shapes = at.task("shapes", keys.shapes.as_dict(), "halos", snapshot=at.source, halos=halos)
            yield from (
                shapes,
                at.task("alignments", {}, "shapes", halos=halos, shapes=_Source(shapes, shapes.product)),
            )
        if "correlation" in keys.products:
            sampled = {"halos": halos} if keys.correlation.samples else {}
            task_for = partial(at.correlation_task, {"snapshot": at.source} | sampled)
            yield corrected(task_for, keys.correlation.as_dict(), [ACOUSTIC_SCALE] if run.model.has_weak_peak else [])

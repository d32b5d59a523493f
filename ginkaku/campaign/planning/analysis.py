"""The tasks that analyse a run's snapshots. Their products lie beside the snapshot, and have its number."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ginkaku.base.digests import SHORT, identity
from ginkaku.campaign.spec.runs import Run, Wanted
from ginkaku.campaign.tasks import Task, corrected


def analysis_tasks(run: Run, evolve: Task) -> Iterator[Task]:
    for index in range(len(evolve.products)):
        made = {"snapshot": evolve}
        for wanted in run.wanted:
            if not wanted.kind.last_only or index == len(evolve.products) - 1:
                task_for = partial(_task, wanted, index, made)
                made[wanted.kind.name] = corrected(task_for, wanted.settings, wanted.kind.corrections(run.model))
                yield made[wanted.kind.name]


def _task(wanted: Wanted, index: int, made: dict[str, Task], settings: dict[str, Any]) -> Task:
    """The paths of all its outputs have the digest of the last."""
    kind, evolve = wanted.kind, made["snapshot"]
    sources = {
        need: list(evolve.products)[index] if need == "snapshot" else made[need].product for need in wanted.needs
    }
    inputs = {need: made[need].products[sources[need]] for need in kind.made_from or sources}
    digests = {output: identity(output, settings, inputs) for output in kind.outputs}
    end = f"{index:03d}-{digests[kind.name][:SHORT]}.hdf5"
    return kind.task(
        target=f"{evolve.folder}/{kind.name}_{end}",
        products={f"{evolve.folder}/{output}_{end}": digest for output, digest in digests.items()},
        settings=settings,
        labels=evolve.labels,
        redshift=evolve.settings["redshifts"][index],
        needs=tuple(made[need] for need in sources),
        sources=sources,
        options=wanted.extras,
        particles=evolve.particles if "snapshot" in sources and not kind.one_rank else 0,
        shares_halos="snapshot" not in sources and not kind.one_rank,
        resources=evolve.resources,
    )

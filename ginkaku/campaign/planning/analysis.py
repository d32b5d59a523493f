"""The tasks that analyse a run's snapshots. Their products lie beside the snapshot, and have its number."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ginkaku.base.digests import SHORT, identity
from ginkaku.campaign.spec.runs import Run, Wanted
from ginkaku.campaign.tasks import Task, corrected


def analysis_tasks(run: Run, evolve: Task, lacks_snapshot: Callable[[Task], bool]) -> Iterator[Task]:
    """Where a task lacks its snapshot, the subsample takes its place if the kind allows that and there is one."""
    for index in range(len(evolve.products)):
        made = {"snapshot": evolve}
        for wanted in run.wanted:
            if wanted.kind.last_only and index < len(evolve.products) - 1:
                continue
            task_for = partial(_task, wanted, index, made)
            task = corrected(task_for, wanted.settings, wanted.kind.corrections(run.model))
            may_stand_in = "matter" in wanted.settings and "subsample" in made
            if may_stand_in and lacks_snapshot(task) and not lacks_snapshot(made["subsample"]):
                needs = ["subsample" if need == "snapshot" else need for need in wanted.needs]
                task = _task(wanted._replace(needs=needs), index, made, wanted.settings | {"matter": "subsample"})
                task = replace(task, stands_in=True)
            made[wanted.kind.name] = task
            yield task


def _task(wanted: Wanted, index: int, made: dict[str, Task], settings: dict[str, Any]) -> Task:
    """The paths of all its outputs have the digest of the last."""
    kind, evolve = wanted.kind, made["snapshot"]
    sources = {
        need: list(evolve.products)[index] if need == "snapshot" else made[need].product for need in wanted.needs
    }
    inputs = {need: made[need].products[sources[need]] for need in kind.made_from or sources}
    digests = {output: identity(output, settings, inputs) for output in kind.outputs}
    has_particles = not kind.one_rank and bool({"snapshot", "subsample"} & sources.keys())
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
        particles=evolve.particles if has_particles else 0,
        shares_halos=not has_particles and not kind.one_rank,
        resources=evolve.resources,
    )

"""The tasks that analyse a run's snapshots. Their products lie beside the snapshot, and have its number."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ginkaku.base.digests import SHORT, identity
from ginkaku.campaign.spec.runs import Run, Wanted
from ginkaku.files.migrations import earlier_methods
from ginkaku.pipeline.product import Scope, inputs_of_observer
from ginkaku.pipeline.tasks import Task


def analysis_tasks(
    run: Run, evolve: Task, is_dropped: Callable[[str], bool], is_made: Callable[[Task], bool]
) -> Iterator[Task]:
    """Yield the tasks of each snapshot. `is_dropped` takes a snapshot's path.

    The products of a dropped snapshot stay as an earlier method made them. If a product is missing altogether, the
    subsample takes the snapshot's place, provided that the kind allows this and the run has a subsample.
    """
    for index, snapshot in enumerate(evolve.products):
        made = {"snapshot": evolve}
        for wanted in run.wanted:
            if wanted.kind.scope is Scope.LAST_SNAPSHOT and index < len(evolve.products) - 1:
                continue
            task = _task(wanted, index, made, wanted.settings)
            if is_dropped(snapshot) and not is_made(task):
                task = next(filter(is_made, _outdated(wanted, index, made)), task)
                may_stand_in = "matter" in wanted.settings and "snapshot" in wanted.needs and "subsample" in made
                if may_stand_in and not task.is_outdated and is_made(made["subsample"]):
                    needs = ["subsample" if need == "snapshot" else need for need in wanted.needs]
                    task = _task(wanted._replace(needs=needs), index, made, wanted.settings | {"matter": "subsample"})
                    task = replace(task, stands_in=True)
            made[wanted.kind.name] = task
            yield task


def _outdated(wanted: Wanted, index: int, made: dict[str, Task]) -> Iterator[Task]:
    for method, settings in earlier_methods(wanted.kind.name, wanted.settings):
        yield replace(_task(wanted, index, made, settings, method), settings=wanted.settings, is_outdated=True)


def _task(
    wanted: Wanted, index: int, made: dict[str, Task], settings: dict[str, Any], method: int | None = None
) -> Task:
    """Make the task of one kind for one snapshot. The paths of all its outputs carry the last output's digest."""
    kind, evolve = wanted.kind, made["snapshot"]
    sources = {
        need: list(evolve.products)[index] if need == "snapshot" else made[need].product for need in wanted.needs
    }
    inputs = {need: made[need].products[sources[need]] for need in kind.digested(sources)}
    if kind.follows_run:
        inputs = inputs_of_observer(list(evolve.products.values()), index)
    digests = {output: identity(output, settings, inputs, method) for output in kind.outputs}
    has_particles = not kind.one_rank and bool({"snapshot", "subsample"} & sources.keys())
    end = f"{index:03d}-{digests[kind.name][:SHORT]}.hdf5"
    return kind.task(
        target=f"{evolve.folder}/{kind.name}_{end}",
        products={f"{evolve.folder}/{output}_{end}": digest for output, digest in digests.items()},
        settings=settings,
        labels=evolve.labels,
        redshift=evolve.settings["redshifts"][index],
        needs=(evolve,) if kind.follows_run else tuple(made[need] for need in sources),
        sources=sources,
        options=wanted.extras,
        particles=evolve.particles if has_particles else 0,
        shares_halos=not (has_particles or kind.one_rank or kind.follows_run),
        resources=evolve.resources,
    )

"""The tasks that lead up to a run's snapshots, and the tasks that come after all its products."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.base.digests import SHORT, digest_of, identity
from ginkaku.campaign.kinds import PRODUCTS, AnyProduct
from ginkaku.campaign.models import Model
from ginkaku.campaign.spec.runs import Run
from ginkaku.cosmology.parameters import PRIMORDIAL, TableRange
from ginkaku.dynamics.accuracy import snapshot_settings
from ginkaku.files.migrations import earlier_methods
from ginkaku.files.names import DROPPED, INITIAL, RECORD, snapshot_name
from ginkaku.pipeline import simulation as kinds
from ginkaku.pipeline.product import Kind, Plot
from ginkaku.pipeline.tasks import Task


class RunTasks(NamedTuple):
    """The tasks that belong to one run."""

    initial: Task
    evolve: Task
    later: list[Task]  # its analysis, and last the dropping of snapshots if there is any

    @property
    def tables(self) -> list[Task]:
        """The run's tables, after those that they are made from."""
        chain = [self.initial.needs[0]]
        while chain[0].needs:
            chain.insert(0, chain[0].needs[0])
        return chain

    @property
    def every(self) -> list[Task]:
        return [self.initial, self.evolve, *self.later]


def tables_task(model: Model, extent: TableRange) -> Task:
    if isinstance(model.source, Path):
        settings, sources = {"file": model.parameters["tables"]}, {"source": str(model.source.resolve())}
    else:
        settings, sources = {"cosmology": model.parameters, "range": extent.as_dict()}, {}
        sources |= {"spectrum": str(model.spectrum.path.resolve())} if model.spectrum else {}
    products = _tables_product(model, identity("tables", settings, {}))
    return kinds.TABLES.task(**products, settings=settings, labels={"cosmology": model.name}, sources=sources)


def transfer_functions_of(tables: Task) -> str | None:
    """Return a digest of what CLASS is told for some tables, if they are just its results."""
    parameters = tables.settings.get("cosmology")
    if parameters is None or "neutrinos" in parameters or tables.is_outdated:
        return None
    return digest_of([{key: parameters[key] for key in parameters.keys() - PRIMORDIAL}, tables.settings["range"]])


def tables_like(tables: Task, other: Task) -> Task:
    """Let some tables take their transfer functions from others. They come out the same to the bit."""
    return replace(tables, needs=(other,), sources={"like": other.product})


def earlier_tables(model: Model, extent: TableRange) -> Iterator[Task]:
    """Yield the same tables as each earlier method would have named them."""
    task = tables_task(model, extent)
    for method, settings in earlier_methods("tables", task.settings):
        yield replace(task, **_tables_product(model, identity("tables", settings, {}, method)), is_outdated=True)


def _tables_product(model: Model, digest: str) -> dict[str, Any]:
    path = f"tables/{model.name}-{digest[:SHORT]}.hdf5"
    return {"target": path, "products": {path: digest}}


def patch_task(tables: Task, run: Run) -> Task:
    """Return the task that makes the tables of a run's separate universe."""
    settings = {"delta_b": run.delta_b, "delta_b_k": run.keys.delta_b_k}
    return _from_tables(tables, kinds.TABLES, f"{run.model.name}{_contrast(run)}", settings, tables.labels)


def linear_task(tables: Task, redshift: float) -> Task:
    settings, name = {"redshift": redshift}, f"{tables.labels['cosmology']}/z{redshift:g}"
    return _from_tables(tables, PRODUCTS["linear"], name, settings, tables.labels | settings)


def _from_tables(
    tables: Task, kind: Kind | AnyProduct, name: str, settings: dict[str, Any], labels: dict[str, Any]
) -> Task:
    digest = identity(kind.name, settings, {"tables": tables.digest})
    path = f"{kind.name}/{name}-{digest[:SHORT]}.hdf5"
    return kind.task(
        target=path,
        products={path: digest},
        settings=settings,
        labels=labels,
        needs=(tables,),
        sources={"tables": tables.product},
    )


def initial_task(run: Run, tables: Task) -> Task:
    settings = run.initial.as_dict()
    digest = identity("initial", settings, {"tables": tables.digest})
    folder = f"initial/{_place(run)}-{digest[:SHORT]}"
    return kinds.INITIAL.task(
        target=f"{folder}/{RECORD}",
        products={f"{folder}/{INITIAL}": digest},
        settings=settings,
        labels=_keys(run),
        needs=(tables,),
        sources={"tables": tables.product} | _own_start(run),
        particles=run.initial.particles**3,
        resources=run.resources,
    )


def evolve_task(run: Run, tables: Task, initial: Task) -> Task:
    inputs = {"tables": tables.digest, "initial": initial.digest}
    each = [snapshot_settings(run.keys.accuracy, run.keys.redshifts, index) for index in range(len(run.keys.redshifts))]
    digests = [identity("snapshot", settings, inputs) for settings in each]
    name = digests[-1][:SHORT]
    folder = f"runs/{_place(run)}-{name}"
    chosen = {key: getattr(run.initial, key) for key in ("size", "particles", "seed", "order", "fixed")}
    start, lattice = "file" if run.keys.initial.file else run.keys.initial.z_start, run.initial.lattice
    chosen["start"] = start if isinstance(start, str) else f"z = {start:g}"
    chosen |= {
        "lattice_correction": lattice is not None,
        "z_lattice": lattice and (lattice.z_floor if run.keys.initial.z_lattice == "snapshot" else lattice.redshift),
        "modes_of": run.initial.modes_of or run.initial.particles,
        "delta_b": run.delta_b,
        "delta_b_k": run.keys.delta_b_k if run.delta_b else None,
    }
    if own := run.keys.initial.own:
        chosen["own_start"] = ": ".join(own)
    parameters = run.model.described | chosen | {"accuracy": run.keys.accuracy.preset} | run.keys.accuracy.as_dict()
    return kinds.EVOLVE.task(
        target=f"{folder}/{RECORD}",
        products={f"{folder}/{snapshot_name(index)}": digest for index, digest in enumerate(digests)},
        settings=each[-1],
        labels=_keys(run) | {"run": name, "parameters": parameters | {"redshifts": run.keys.redshifts}},
        needs=(tables, initial),
        sources={"tables": tables.product, "initial": initial.product} | _own_start(run),
        options={"checkpoint_minutes": run.keys.checkpoint_minutes},
        particles=initial.particles,
        resources=run.resources,
    )


def response_tasks(spectra: Mapping[float, list[Task]], tables: Task, delta_b_k: float | None) -> Iterator[Task]:
    """Yield a response task for each snapshot, from each contrast's power tasks in order of time.

    The products go to the folder of the run whose delta_b is nearest to zero.
    """
    contrasts, nearest = sorted(spectra), min(sorted(spectra), key=abs)
    settings = {"delta_b": contrasts, "delta_b_k": delta_b_k}
    named = " ".join(f"{each:g}" for each in contrasts) + ("" if delta_b_k is None else f" at k = {delta_b_k:g}")
    for index, home in enumerate(spectra[nearest]):
        used = {f"power {place}": spectra[delta_b][index] for place, delta_b in enumerate(contrasts)}
        digest = identity("response", settings, {role: task.digest for role, task in used.items()})
        path = f"{home.folder}/response_{index:03d}-{digest[:SHORT]}.hdf5"
        yield PRODUCTS["response"].task(
            target=path,
            products={path: digest},
            settings=settings,
            redshift=home.redshift,
            labels=home.labels | {"contrasts": named},
            needs=(tables, *used.values()),
            sources={"tables": tables.product} | {role: task.product for role, task in used.items()},
        )


def drop_task(run: RunTasks, snapshots: list[str], initial_is_shared: bool, spec: str) -> Task:
    """Return the task that drops some snapshots, and the run's initial conditions unless another run shares them.

    `spec` is the spec's name in the results folder.
    """
    return kinds.DROP.task(
        target=f"{run.evolve.folder}/{DROPPED}",
        products={},
        settings={"snapshots": snapshots},
        options={"spec": spec},
        labels=run.evolve.labels,
        needs=(run.evolve, *(task for task in run.later if task.kind != "response")),  # which waits for other runs
        sources={"run": run.evolve.folder} | ({} if initial_is_shared else {"initial": run.initial.folder}),
    )


def figure_task(kind: str, plot: Plot, shown: list[Task], spec: str) -> Task:
    digest = identity("figure", {}, {task.product: task.digest for task in shown})
    path, settings = f"figures/{plot.name}-{digest[:SHORT]}.png", {"kind": kind}
    return kinds.FIGURE.task(
        target=path, products={path: digest}, settings=settings, labels={}, needs=tuple(shown), options={"spec": spec}
    )


def _own_start(run: Run) -> dict[str, str]:
    return {"own": str(run.own_start.resolve())} if run.own_start else {}


def _place(run: Run) -> str:
    flipped = "-flipped" if run.initial.flipped else ""
    return f"{run.model.name}/{run.box}/r{run.initial.realization}{flipped}{_contrast(run)}"


def _contrast(run: Run) -> str:
    return f"-delta_b{run.delta_b:+g}" if run.delta_b else ""


def _keys(run: Run) -> dict[str, Any]:
    initial = run.initial
    return {"cosmology": run.model.name, "box": run.box, "realization": initial.realization, "flipped": initial.flipped}

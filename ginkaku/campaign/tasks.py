"""Tasks: each is one command, with the files that it reads and writes. Paths are relative to the results folder.

A path holds readable names and the start of the product's digest. So an edit of the spec leads to new paths, and a file
that exists is always up to date.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.base.digests import BARYON_RICH, GAUGE, HEAVY_NEUTRINOS, SHORT, Correction, canonical_json, identity
from ginkaku.campaign.models import Model
from ginkaku.campaign.runs import Run
from ginkaku.campaign.spec import Resources
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.dynamics.accuracy import snapshot_settings
from ginkaku.files.names import DROPPED, INITIAL, RECORD, snapshot_name

_BY_THE_MODEL = Resources()


@dataclass(frozen=True, kw_only=True)
class Task:
    stage: str
    target: str  # the file that is written last
    products: dict[str, str]  # the digest of each product by its path; a split snapshot goes by snap_000.hdf5
    settings: dict[str, Any]
    labels: dict[str, Any]
    needs: tuple["Task", ...] = ()
    sources: dict[str, str] = field(default_factory=dict)  # the paths that it reads, by role
    options: dict[str, Any] = field(default_factory=dict)  # what it needs to know that changes no product
    redshift: float = 0.0  # of the snapshot that it follows from
    particles: int = 0  # how many it handles
    shares_halos: bool = False  # it handles no particles, but can spread its haloes over ranks
    resources: Resources = _BY_THE_MODEL  # what the spec says for its box
    replaces: str = ""  # the path at which an earlier release put a wrong product
    corrections: tuple[Correction, ...] = ()  # and what was wrong with it

    @property
    def uses_mpi(self) -> bool:
        return self.particles > 0 or self.shares_halos

    @property
    def product(self) -> str:
        """The path of its last product."""
        return next(reversed(self.products))

    @property
    def digest(self) -> str:
        return self.products[self.product]

    @property
    def folder(self) -> str:
        return self.target.rpartition("/")[0]

    @property
    def logs(self) -> str:
        """The folder of its logs and its lock."""
        return f"logs/{self.target.rpartition('.')[0]}"

    def order(self) -> str:
        """All that the command needs, as JSON. A job does not read the spec, which may be edited while it waits."""
        order = {
            "out": self.target if self.stage == "drop" else self.product,
            "logs": self.logs,
            "settings": self.settings,
            "labels": self.labels,
        }
        return canonical_json(order | self.sources | self.options)


class RunTasks(NamedTuple):
    """The tasks that belong to one run."""

    initial: Task
    evolve: Task
    later: list[Task]  # its analysis, and last the dropping of snapshots if there is any

    @property
    def every(self) -> list[Task]:
        return [self.initial, self.evolve, *self.later]


def tables_task(model: Model, extent: TableRange) -> Task:
    if isinstance(model.source, Path):
        settings, sources = {"file": model.parameters["tables"]}, {"source": str(model.source.resolve())}
    else:
        settings, sources = {"cosmology": model.parameters, "range": extent.as_dict()}, {}

    def task_for(settings: dict[str, Any]) -> Task:
        digest, labels = identity("tables", settings, {}), {"cosmology": model.name}
        path = f"tables/{model.name}-{digest[:SHORT]}.hdf5"
        return Task(
            stage="tables", target=path, products={path: digest}, settings=settings, labels=labels, sources=sources
        )

    return corrected(task_for, settings, _corrections_of(model.source) if isinstance(model.source, Cosmology) else [])


def _corrections_of(cosmology: Cosmology) -> list[Correction]:
    applies = [
        (GAUGE, cosmology.nears_gauge_pole),
        (HEAVY_NEUTRINOS, cosmology.has_heavy_neutrinos),
        (BARYON_RICH, cosmology.is_baryon_rich),
    ]
    return [correction for correction, is_needed in applies if is_needed]


def corrected(
    task_for: Callable[[dict[str, Any]], Task], settings: dict[str, Any], corrections: list[Correction]
) -> Task:
    """The task with the marks of the corrections that apply to it, and with the path that it had before them."""
    former = task_for(settings)
    if not corrections:
        return former
    marks = {key: value for correction in corrections for key, value in correction.mark.items()}
    return replace(task_for(settings | marks), replaces=former.target, corrections=tuple(corrections))


def patch_task(tables: Task, run: Run) -> Task:
    """The tables of the run's separate universe."""
    settings = {"delta_b": run.delta_b, "delta_b_k": run.keys.delta_b_k}
    return _from_tables(tables, "tables", f"{run.model.name}{_contrast(run)}", settings, tables.labels)


def linear_task(tables: Task, redshift: float) -> Task:
    settings, name = {"redshift": redshift}, f"{tables.labels['cosmology']}/z{redshift:g}"
    return _from_tables(tables, "linear", name, settings, tables.labels | settings)


def _from_tables(tables: Task, stage: str, name: str, settings: dict[str, Any], labels: dict[str, Any]) -> Task:
    digest = identity(stage, settings, {"tables": tables.digest})
    path = f"{stage}/{name}-{digest[:SHORT]}.hdf5"
    return Task(
        stage=stage,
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
    return Task(
        stage="initial",
        target=f"{folder}/{RECORD}",
        products={f"{folder}/{INITIAL}": digest},
        settings=settings,
        labels=_keys(run),
        needs=(tables,),
        sources={"tables": tables.product},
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
    chosen["start"] = "auto" if run.initial.z_start is None else f"z = {run.initial.z_start:g}"
    chosen |= {
        "lattice_correction": run.initial.lattice is not None,
        "z_lattice": run.initial.lattice and run.initial.lattice.redshift,
        "modes_of": run.initial.modes_of or run.initial.particles,
        "delta_b": run.delta_b,
        "delta_b_k": run.keys.delta_b_k if run.delta_b else None,
    }
    parameters = run.model.described | chosen | {"accuracy": run.keys.accuracy.preset} | run.keys.accuracy.as_dict()
    return Task(
        stage="evolve",
        target=f"{folder}/{RECORD}",
        products={f"{folder}/{snapshot_name(index)}": digest for index, digest in enumerate(digests)},
        settings=each[-1],
        labels=_keys(run) | {"run": name, "parameters": parameters | {"redshifts": run.keys.redshifts}},
        needs=(tables, initial),
        sources={"tables": tables.product, "initial": initial.product},
        options={"checkpoint_minutes": run.keys.checkpoint_minutes},
        particles=initial.particles,
        resources=run.resources,
    )


def drop_task(run: RunTasks, kept: set[float], initial_is_shared: bool) -> Task | None:
    """The run's initial conditions go too, unless another run has them."""
    redshifts = run.evolve.settings["redshifts"]
    snapshots = [snapshot_name(index) for index, redshift in enumerate(redshifts) if redshift not in kept]
    if not snapshots:
        return None
    return Task(
        stage="drop",
        target=f"{run.evolve.folder}/{DROPPED}",
        products={},
        settings={"snapshots": snapshots},
        labels=run.evolve.labels,
        needs=(run.evolve, *(task for task in run.later if task.stage != "response")),  # which waits for other runs
        sources={"run": run.evolve.folder} | ({} if initial_is_shared else {"initial": run.initial.folder}),
    )


def figure_task(subject: str, shown: list[Task]) -> Task:
    digest = identity("figure", {}, {task.product: task.digest for task in shown})
    path, settings = f"figures/{subject}-{digest[:SHORT]}.png", {"subject": subject}
    return Task(stage="figure", target=path, products={path: digest}, settings=settings, labels={}, needs=tuple(shown))


def _place(run: Run) -> str:
    return f"{run.model.name}/{run.box}/r{run.initial.realization}{'-flipped' * run.initial.flipped}{_contrast(run)}"


def _contrast(run: Run) -> str:
    return f"-delta_b{run.delta_b:+g}" if run.delta_b else ""


def _keys(run: Run) -> dict[str, Any]:
    initial = run.initial
    return {"cosmology": run.model.name, "box": run.box, "realization": initial.realization, "flipped": initial.flipped}

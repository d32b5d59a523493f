"""The kinds that lead up to a run's snapshots, and those that come after all its products."""

import math
from collections.abc import Mapping
from typing import Any

from ginkaku.base.digests import BARYON_RICH, HEAVY_NEUTRINOS
from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.declaration import Curves, Kind, Plot
from ginkaku.campaign.tasks import Task
from ginkaku.files.names import DROPPED, RECORD

_INITIAL_BYTES, _CHECKPOINT_BYTES = 44, 37  # a particle
_HEADER_BYTES = 23.5e3  # of a snapshot, with the linear theory that it carries


def _tables(task: Task) -> Cost:
    size = 6e6 if BARYON_RICH in task.corrections else 1.2e6
    return Cost(45 if HEAVY_NEUTRINOS in task.corrections else 15, 300e6, size)


def _initial(task: Task) -> Cost:
    third, lattice, count = task.settings["order"] == 3, "lattice" in task.settings, task.particles
    return Cost(
        count * 1e-6 * (0.6 + 0.6 * third + 2 * lattice),
        count * (56 + 70 * third + 8 * lattice),
        _INITIAL_BYTES * count + _HEADER_BYTES,
        serial_seconds=3 * lattice,
        exchanges=20 + 30 * third,
        mesh=task.settings["particles"],
        cell_bytes=8,
        file_bytes=_INITIAL_BYTES * count,
    )


def _evolve(task: Task) -> Cost:
    """Mesh steps, each with a force on all particles, and then the further short-range forces of the substeps."""
    run = task.run
    count, spacing, a = task.particles, run["size"] / run["particles"], 1 / (1 + run["redshifts"][-1])
    cut_off, cells = run["split_cells"] / run["mesh_factor"], run["mesh_factor"] ** 3
    expansion = math.log(max(31 * a / spacing, 2 * (1 + run["redshifts"][0]) * a))
    travel = 7.5 * a * run["mesh_factor"] / spacing  # by the RMS particle, in cells
    mesh_steps = math.hypot(expansion / run["max_step"], travel / run["eta_pm"]) / run["eta_global"]
    tree_steps = a * (run["eta_global"] ** 2 * run["eta_tree"] * run["softening"]) ** -0.5
    force = 1e-9 * (cut_off / 1.5) ** 1.5 * (0.5 / max(run["theta"], 0.01)) ** 0.3 * spacing**-0.1
    force *= 1.4 if run["precision"] == "double" else 1
    if run["timesteps"] == "global":  # set by the densest halo, which is denser in a larger box and with less softening
        densest = spacing**-0.55 * (run["particles"] / 64) ** 0.25 * (0.0214 / run["softening"]) ** 0.5
        short_range = 250 * force * max(mesh_steps, 50 * densest * tree_steps)
    else:
        short_range = 270 * force * (mesh_steps + 4.3 * spacing**-0.85 * tree_steps)
    outputs, checkpoint = len(run["redshifts"]), _CHECKPOINT_BYTES * count
    return Cost(
        count * (short_range + mesh_steps * 1e-9 * (60 + 28 * cells)),
        force_bytes(count, run),
        outputs * (SNAPSHOT_BYTES * count + _HEADER_BYTES),
        exchanges=4 * mesh_steps,
        mesh=force_mesh(run),
        file_bytes=count * (_INITIAL_BYTES + outputs * SNAPSHOT_BYTES) + (outputs - 1) * checkpoint,
        saved_bytes_a_second=checkpoint / (60 * max(task.options["checkpoint_minutes"], 1)),
        passing_disk_bytes=3 * checkpoint,  # two are kept until a third is whole
    )


def force_bytes(count: int, run: Mapping[str, Any]) -> float:
    """The meshes, or the trees if that is more."""
    return count * max(70 + 12.5 * run["mesh_factor"] ** 3, 118)


def force_mesh(run: Mapping[str, Any]) -> int:
    return round(run["mesh_factor"] * run["particles"])


def _drop(task: Task) -> Cost:
    count = task.run["particles"] ** 3
    freed = len(task.settings["snapshots"]) * (SNAPSHOT_BYTES * count + _HEADER_BYTES)
    if "initial" in task.sources:
        freed += _INITIAL_BYTES * count + _HEADER_BYTES
    return Cost(0, 0, -freed)


TABLES = Kind(
    name="tables",
    summary="Run CLASS for one cosmology, or check the user's own tables.",
    function="ginkaku.stages.linear:run_tables",
    cost=_tables,
    pattern="tables/{name}.hdf5",
)
LINEAR = Kind(
    name="linear",
    summary="Linear spectra, growth rate and boost at one redshift.",
    function="ginkaku.stages.linear:run_linear",
    cost=lambda task: Cost(0, 0, 3.8e4),
    curves={"linear": Curves("k")},
    pattern="linear/{name}.hdf5",
)
INITIAL = Kind(
    name="initial",
    summary="Initial conditions.",
    function="ginkaku.stages.initial:run",
    cost=_initial,
    pattern=f"initial/{{name}}/{RECORD}",
)
EVOLVE = Kind(
    name="evolve",
    summary="One simulation. It keeps the snapshots of an earlier try, and goes on from its checkpoint.",
    function="ginkaku.stages.evolve:run",
    cost=_evolve,
    pattern=f"runs/{{name}}/{RECORD}",
)
RESPONSE = Kind(
    name="response",
    summary="The growth-only responses at one redshift, from the spectra of separate universes.",
    function="ginkaku.stages.response:run",
    cost=lambda task: Cost(4 + len(task.needs), 100e6, 1.4e4),
    curves={"response": Curves("k")},
    plot=Plot("response", "Responses", "ginkaku.report.responses:plot_responses"),
)
DROP = Kind(
    name="drop",
    summary="Delete the snapshots that the spec does not keep, once all of the run's products exist.",
    function="ginkaku.stages.retention:run",
    cost=_drop,
    pattern=f"runs/{{name}}/{DROPPED}",
)
FIGURE = Kind(
    name="figure",
    summary="Plot one kind of product.",
    function="ginkaku.report.figures:run",
    cost=lambda task: Cost(3 + 0.005 * len(task.needs), 150e6 + 5e4 * len(task.needs), 2.2e5),
    pattern="figures/{name}.png",
)

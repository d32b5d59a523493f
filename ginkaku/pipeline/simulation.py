"""The kinds of task that make no product, with their costs: tables, initial, evolve, drop, figure and emulator."""

import math
from collections.abc import Mapping
from typing import Any

from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.cosmology.parameters import NEUTRINO_MASS
from ginkaku.files.names import DROPPED, RECORD, snapshot_name
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Kind, Plot
from ginkaku.pipeline.tasks import Task

_INITIAL_BYTES, _CHECKPOINT_BYTES = 44, 37  # a particle
_STATE_BYTES, _KEPT_MESH_BYTES = 37 + 4, 0.5  # a particle, with the allocator's slack; and a cell of the force's mesh
_ROUNDING_SECONDS = 1.5e-7  # to round a particle as a file would
_HEADER_BYTES = 23.5e3  # of a snapshot, with the linear theory that it carries


def _tables(task: Task) -> Cost:
    """Estimate the cost of CLASS. Heavy neutrinos make it slower, and strong BAO make its tables larger."""
    model = RoughCosmology.of(task.settings.get("cosmology", {}))
    cold = model.omega_b + model.omega_cdm
    seconds = (
        1 if {"like", "spectrum"} & task.sources.keys() else 8 + 30 * min(model.M_nu / NEUTRINO_MASS / cold / 0.05, 1)
    )
    return Cost(seconds, 300e6, 6e6 if model.omega_b > 0.4 * cold else 1.2e6)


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
    """Estimate the cost of the PM steps, of the short-range substeps, and of the products that the run makes."""
    run = task.run
    count, spacing, a = task.particles, run["size"] / run["particles"], 1 / (1 + run["redshifts"][-1])
    cells, outputs, checkpoint = run["mesh_factor"] ** 3, len(run["redshifts"]), _CHECKPOINT_BYTES * count
    expansion = math.log(max(31 * a / spacing, 2 * (1 + run["redshifts"][0]) * a))
    travel = 7.5 * a * run["mesh_factor"] / spacing  # by the RMS particle, in cells
    mesh_steps = math.hypot(expansion / run["max_step"], travel / run["eta_pm"]) / run["eta_global"]
    if run["timesteps"] == "global":
        short_range, peak_bytes = _global_seconds(run, a, mesh_steps), _force_bytes(count, run)
    else:
        mesh_steps += outputs  # at each, the forces are found once more; beside global steps that is nothing
        short_range, peak_bytes = _individual_seconds(run, a, mesh_steps), count * max(41 + 8.5 * cells, 72)
    inner, written = [each.cost for tasks in task.in_memory.values() for each in tasks], outputs - len(task.in_memory)
    checkpoints = sum(snapshot_name(index) not in task.in_memory for index in range(outputs - 1))
    held = count * (_STATE_BYTES + _KEPT_MESH_BYTES * cells)  # by the engine, while the products are made
    observers = [each.cost for each in task.observed]
    watching = sum(cost.data_bytes for cost in observers)  # beside the forces' own memory
    memory, inner = watching + max([peak_bytes, *(held + cost.data_bytes for cost in inner)]), inner + observers
    return Cost(
        count * (short_range + mesh_steps * 1e-9 * (50 + 24 * cells) + _ROUNDING_SECONDS * len(task.in_memory))
        + sum(cost.core_seconds for cost in inner),
        memory,
        written * (SNAPSHOT_BYTES * count + _HEADER_BYTES),
        serial_seconds=sum(cost.serial_seconds for cost in inner),
        exchanges=4 * mesh_steps + sum(cost.exchanges for cost in inner),
        mesh=max([force_mesh(run), *(cost.mesh for cost in inner)]),
        batch_bytes=max((cost.batch_bytes for cost in inner), default=0),
        file_bytes=count * (_INITIAL_BYTES + written * SNAPSHOT_BYTES)
        + checkpoints * checkpoint
        + sum(cost.file_bytes for cost in inner),
        saved_bytes_a_second=checkpoint / (60 * max(task.options["checkpoint_minutes"], 1)),
        # Two checkpoints are kept until a third is whole.
        passing_disk_bytes=3 * checkpoint + sum(cost.passing_disk_bytes for cost in observers),
    )


def _tree_steps(run: Mapping[str, Any], a: float) -> float:
    """Return a number proportional to the short-range steps of a halo's particle up to the scale factor `a`."""
    rate = (run["eta_tree"] * run["softening"]) ** -0.5
    if run.get("eta_crowding"):
        rate = max(rate, 2.5 / run["eta_crowding"])
    return float(a * rate / run["eta_global"])


def _global_seconds(run: Mapping[str, Any], a: float, mesh_steps: float) -> float:
    """Estimate the seconds per particle of the short-range forces, with global time steps.

    The densest halo sets the step, and is denser in a larger box.
    """
    spacing, cut_off = run["size"] / run["particles"], run["split_cells"] / run["mesh_factor"]
    force = 250e-9 * (cut_off / 1.5) ** 1.5 * (0.5 / max(run["theta"], 0.01)) ** 0.3 * spacing**-0.1
    force *= 1.4 if run["precision"] == "double" else 1
    densest = spacing**-0.55 * (run["particles"] / 64) ** 0.25 * (0.0214 / run["softening"]) ** 0.5
    return float(force * max(mesh_steps, 50 * densest * _tree_steps(run, a)))


def _individual_seconds(run: Mapping[str, Any], a: float, mesh_steps: float) -> float:
    """Estimate the seconds per particle of the short-range forces, with individual time steps.

    Haloes have more particles at a finer spacing, and so the interaction lists are longer.
    """
    spacing, cut_off = run["size"] / run["particles"], run["split_cells"] / run["mesh_factor"]
    sources = 95 * cut_off**1.45 * (0.85 + 0.4 * min(spacing**-1.6, 4 / spacing**0.3))
    sources *= (0.4 / min(max(run["theta"], 0.01), 0.4)) ** 0.3
    force = 200e-9 + sources * (1e-9 if run["precision"] == "double" else 0.5e-9)
    return float(force * (mesh_steps + 4.3 * spacing**-0.85 * _tree_steps(run, a)))


def _force_bytes(count: int, run: Mapping[str, Any]) -> float:
    """Estimate the force's memory: the meshes, or the trees with the forces on all particles if that is more."""
    return count * max(70 + 12.5 * run["mesh_factor"] ** 3, 118)


def force_mesh(run: Mapping[str, Any]) -> int:
    return round(run["mesh_factor"] * run["particles"])


def _drop(task: Task) -> Cost:
    count = task.run["particles"] ** 3
    freed = len(set(task.settings["snapshots"]) - task.needs[0].in_memory.keys()) * (
        SNAPSHOT_BYTES * count + _HEADER_BYTES
    )
    if "initial" in task.sources:
        freed += _INITIAL_BYTES * count + _HEADER_BYTES
    return Cost(0, 0, -freed)


def _emulator(task: Task) -> Cost:
    """Estimate the cost of training. A product takes at least 40 bytes on disk for each of its points."""
    cosmologies = len(task.options["cosmologies"])
    largest = max((need.cost.disk_bytes for need in task.needs if need.kind != "tables"), default=0)
    points = min(largest / 40, 20_000)
    values = cosmologies * len(task.settings["redshifts"]) * points
    seconds = 5 + 0.02 * len(task.needs) + 2e-3 * min(cosmologies, 200) ** 2 + 2e-8 * cosmologies**3 + 1e-5 * values
    memory = 150e6 + 200 * values + 12 * points * len(task.needs) + 250 * cosmologies**2
    return Cost(seconds, memory, 1e5 + 3 * values)


TABLES = Kind(
    name="tables",
    summary="Run CLASS for one cosmology, or check the user's own tables.",
    cost=_tables,
    pattern="tables/{name}.hdf5",
)
INITIAL = Kind(
    name="initial",
    summary="Initial conditions.",
    cost=_initial,
    pattern=f"initial/{{name}}/{RECORD}",
)
EVOLVE = Kind(
    name="evolve",
    summary="One simulation. It keeps the snapshots of an earlier try, and goes on from its checkpoint.",
    cost=_evolve,
    pattern=f"runs/{{name}}/{RECORD}",
)
DROP = Kind(
    name="drop",
    summary="Delete the snapshots that the spec does not keep, once all of the run's products exist.",
    cost=_drop,
    pattern=f"runs/{{name}}/{DROPPED}",
)
FIGURE = Kind(
    name="figure",
    summary="Plot one kind of product.",
    cost=lambda task: Cost(3 + 0.005 * len(task.needs), 150e6 + 5e4 * len(task.needs), 2.2e5),
    pattern="figures/{name}.png",
)
EMULATOR = Kind(
    name="emulator",
    summary="Train one emulator, and validate it.",
    cost=_emulator,
    plot=Plot("emulators", "Validation of emulators"),
    pattern="emulators/{name}.hdf5",
)
OTHER_KINDS = {kind.name: kind for kind in (TABLES, INITIAL, EVOLVE, DROP, FIGURE, EMULATOR)}

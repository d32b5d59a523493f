"""The cost model: the time, memory and disk of each task, fitted to runs like those of `benchmarks/costs.yaml`.

Times are for one core of the machine in docs/performance.md, and beyond 256^3 particles they are extrapolated.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.digests import HEAVY_NEUTRINOS
from ginkaku.campaign.abundance import halos_by_size
from ginkaku.campaign.tasks import Task
from ginkaku.cosmology.estimates import RoughCosmology

_START_SECONDS = 1.0
_INTERPRETER_BYTES = 245e6  # of each rank
_MANY_RANKS = 1.2  # memory over that of one rank: ghosts, the margins of patches, and uneven shares
_LOSS_A_DOUBLING = 0.06  # of the cores: an assumption, which leaves the paper's efficiency of 60% on 2,000
_MESSAGE_SECONDS = 3e-5  # that an exchange among all ranks takes of each, for each of the others
_PLANNING_SECONDS = 2e-6  # that FFTW takes to choose its method, for each cell of a plane
_SNAPSHOT_BYTES, _INITIAL_BYTES, _CHECKPOINT_BYTES = 32, 44, 37  # a particle
_HEADER_BYTES = 23.5e3  # of a snapshot, with the linear theory that it carries
_HEAVIEST_GROUP = 5e15  # Msun/h
# Fitted to the catalogues of benchmarks/disk.yaml. A halo has more members than the particles of its virial mass.
_FOUND_SHARE, _MEMBERS_AT_LIMIT, _MEMBERS = 0.9, 1.76, 1.44

Run = Mapping[str, Any]  # a run's parameters


class Cost(NamedTuple):
    core_seconds: float  # of the work that ranks and threads share
    data_bytes: float  # in memory at the peak, if one rank does it all
    disk_bytes: float  # that it leaves, which is negative if it drops snapshots
    serial_seconds: float = 0.0  # in which one core works and all others wait
    exchanges: float = 0.0  # among all ranks, each of which takes longer the more there are
    mesh: int = 0  # the side of its largest FFT
    cell_bytes: int = 4
    batch_bytes: float = 0.0  # of the haloes that a rank works on at a time, if it has that many
    file_bytes: float = 0.0  # that it reads and writes
    saved_bytes_a_second: float = 0.0  # in periodic checkpoints
    passing_disk_bytes: float = 0.0  # that it has on disk only until it ends

    def seconds(self, ranks: int, threads: int, disk_gb_per_second: float) -> float:
        """On the clock."""
        cores, rate = ranks * threads, 1e9 * disk_gb_per_second
        shared = self.core_seconds / cores * (1 + _LOSS_A_DOUBLING * math.log2(cores))
        waits = _START_SECONDS + self.serial_seconds + _PLANNING_SECONDS * self.mesh**2
        waits += _MESSAGE_SECONDS * self.exchanges * (ranks - 1)
        return (shared + waits) * (1 + self.saved_bytes_a_second / rate) + self.file_bytes / rate

    def peak_bytes(self, ranks: int, threads: int = 1) -> float:
        """Of all ranks together, if each takes as much as the largest."""
        planes = math.ceil(self.mesh / ranks)
        buffers = 3 * self.cell_bytes * self.mesh**2 * min(threads, planes)  # each thread transforms a plane at a time
        uneven = 2 * self.cell_bytes * self.mesh**2 * (planes - self.mesh / ranks)  # two slabs, of whole planes
        own = _INTERPRETER_BYTES + buffers + uneven + self.batch_bytes
        return ranks * own + self.data_bytes * (_MANY_RANKS if ranks > 1 else 1)


class Halos(NamedTuple):
    """What a snapshot is expected to have."""

    count: float  # type: ignore[assignment]
    members: float
    ellipsoids: float  # that have enough particles to be measured
    largest: float  # particles


def cost_of(task: Task) -> Cost:
    return _MODELS[task.stage](task, task.labels.get("parameters", {}))


def halos_of(task: Task) -> Halos:
    """Of the snapshot that a task follows from."""
    run, least = task.labels["parameters"], {"halos": 20, "shapes": 30}
    for each in (task, *task.needs):
        if each.stage in least:
            least[each.stage] = each.settings["min_particles"]
    return _halos(RoughCosmology.of(run), task.redshift, run["size"], run["particles"], least["halos"], least["shapes"])


@lru_cache(maxsize=65_536)
def _halos(model: RoughCosmology, redshift: float, box: float, side: int, least: int, least_inside: int) -> Halos:
    sizes, counts = halos_by_size(model, redshift, box / side)
    width = math.log(sizes[1] / sizes[0])

    def above(limit: float) -> np.ndarray:
        return side**3 * counts * np.clip(np.log(sizes / limit) / width + 0.5, 0, 1)

    found = _FOUND_SHARE * above(least / _MEMBERS_AT_LIMIT)
    ellipsoids = 3 * sum(above(max(least_inside * 20 / step, least)).sum() for step in range(1, 21))
    ellipsoids *= 1.04 * (box / side) ** -0.08  # finer runs resolve more subhaloes
    largest = min(_HEAVIEST_GROUP / model.particle_mass(box / side), 0.05 * side**3)
    return Halos(float(found.sum()), _MEMBERS * float(found @ sizes), float(ellipsoids), largest)


def _initial(task: Task, run: Run) -> Cost:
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


def _evolve(task: Task, run: Run) -> Cost:
    """Mesh steps, each with a force on all particles, and then the further short-range forces of the substeps."""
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
        _force_bytes(count, run),
        outputs * (_SNAPSHOT_BYTES * count + _HEADER_BYTES),
        exchanges=4 * mesh_steps,
        mesh=_force_mesh(run),
        file_bytes=count * (_INITIAL_BYTES + outputs * _SNAPSHOT_BYTES) + (outputs - 1) * checkpoint,
        saved_bytes_a_second=checkpoint / (60 * max(task.options["checkpoint_minutes"], 1)),
        passing_disk_bytes=3 * checkpoint,  # two are kept until a third is whole
    )


def _force_bytes(count: int, run: Run) -> float:
    """The meshes, or the trees if that is more."""
    return count * max(70 + 12.5 * run["mesh_factor"] ** 3, 118)


def _force_mesh(run: Run) -> int:
    return round(run["mesh_factor"] * run["particles"])


def _power(task: Task, run: Run) -> Cost:
    count, mesh = task.particles, task.settings["mesh"]
    return Cost(
        1.2e-6 * count, 20 * count + 12.5 * mesh**3, 10.5e3 + 25 * mesh, exchanges=6, mesh=mesh, file_bytes=12 * count
    )


def _health(task: Task, run: Run) -> Cost:
    count, pixels = task.particles, min(256, 2 * run["particles"]) ** 2
    return Cost(
        1.5e-6 * count,
        30e6 + _force_bytes(count, run),
        9e3 + 1.3 * pixels,
        exchanges=12,
        mesh=_force_mesh(run),
        file_bytes=_SNAPSHOT_BYTES * count,
    )


def _find_halos(task: Task, run: Run) -> Cost:
    halos, disk = halos_of(task), _halo_file_bytes(task)
    return Cost(
        1.3e-6 * task.particles + 2e-5 * halos.count,
        10e6 + 102 * task.particles,
        disk,
        serial_seconds=5e-6 * halos.largest,  # one thread divides a whole group
        exchanges=80,
        batch_bytes=6e3 * min(halos.count, 8192),
        file_bytes=_SNAPSHOT_BYTES * task.particles + disk,
    )


def _halo_file_bytes(task: Task) -> float:
    """Profiles compress better where they have fewer particles. A short column is not compressed."""
    halos, run = halos_of(task), task.labels["parameters"]
    profile = 97 * (run["size"] / run["particles"]) ** -0.5
    return min(26e3 + 170 * halos.count, 90e3 + 52 * halos.count) + profile * halos.count + 0.95 * halos.members


def _mass_function(task: Task, run: Run) -> Cost:
    count, deltas = halos_of(task).count, len(task.settings["overdensities"])
    return Cost(
        6e-6 * deltas * count,
        50e6 + (240 + 8 * deltas) * count,
        15e3 + 2e3 * deltas,
        serial_seconds=1,
        exchanges=12 * deltas,
        batch_bytes=3e3 * min(count, 8192),
        file_bytes=300 * count,
    )


def _shapes(task: Task, run: Run) -> Cost:
    halos = halos_of(task)
    disk = min(17e3 + 5e3 * halos.count, 75e3 + 70 * halos.count) + 58 * halos.ellipsoids
    return Cost(
        4e-7 * task.particles + 3e-6 * halos.members + 3.4e-5 * halos.count,
        60 * task.particles + 60 * halos.members,
        disk,
        serial_seconds=3e-6 * halos.largest,
        exchanges=150,
        batch_bytes=30e3 * min(halos.count, 2048),
        file_bytes=_SNAPSHOT_BYTES * task.particles + disk,
    )


def _alignments(task: Task, run: Run) -> Cost:
    halos = halos_of(task)
    neighbours = halos.count * min(4 * math.pi / 3 * (31.6 / run["size"]) ** 3, 0.52)
    return Cost(
        halos.count * (1e-5 + 1.5e-8 * neighbours),
        500 * halos.count,
        min(12e3 + 60 * halos.count, 6e4),
        exchanges=20,
        batch_bytes=30e6 + 6e3 * min(halos.count, 8192),
        file_bytes=20 * halos.ellipsoids,
    )


def _correlation(task: Task, run: Run) -> Cost:
    mesh, count, pairs = task.settings["mesh_cb_cb"] or round(2 / 3 * run["particles"]), task.particles, 1
    pairs += 2 * len(task.settings["samples"])
    near = count**2 / 2 * min(4 * math.pi / 3 * 10**3 / mesh**3, 0.52)
    return Cost(
        8e-10 * near + 4e-7 * (mesh**3 + count),
        50e6 + 50 * count + 24 * mesh**3,
        5e4 + pairs * (7e3 + 70 * mesh),
        serial_seconds=0.5 * pairs,  # every rank does all of the cleaning
        exchanges=30 * pairs,
        mesh=mesh,
        file_bytes=12 * count,
    )


def _drop(task: Task, run: Run) -> Cost:
    count = run["particles"] ** 3
    freed = len(task.settings["snapshots"]) * (_SNAPSHOT_BYTES * count + _HEADER_BYTES)
    if "initial" in task.sources:
        freed += _INITIAL_BYTES * count + _HEADER_BYTES
    return Cost(0, 0, -freed)


_MODELS: dict[str, Callable[[Task, Run], Cost]] = {
    "tables": lambda task, _: Cost(45 if HEAVY_NEUTRINOS in task.corrections else 15, 300e6, 1.2e6),
    "linear": lambda task, _: Cost(0, 0, 3.8e4),
    "initial": _initial,
    "evolve": _evolve,
    "power": _power,
    "health": _health,
    "halos": _find_halos,
    "mass_function": _mass_function,
    "shapes": _shapes,
    "alignments": _alignments,
    "correlation": _correlation,
    "response": lambda task, _: Cost(4 + len(task.needs), 100e6, 1.4e4),
    "drop": _drop,
    "figure": lambda task, _: Cost(3 + 0.005 * len(task.needs), 150e6 + 5e4 * len(task.needs), 2.2e5),
}

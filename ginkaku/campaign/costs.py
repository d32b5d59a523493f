"""The cost model: the time, memory and disk of each task, fitted to runs like those of `benchmarks/costs.yaml`.

Times are for one core of the machine in docs/performance.md, and beyond 256^3 particles they are extrapolated.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ginkaku.campaign.tasks import Task

_START_SECONDS = 1.0
_INTERPRETER_BYTES = 245e6  # of each rank
_MANY_RANKS = 1.2  # memory over that of one rank: ghosts, the margins of patches, and uneven shares
_HALOS_A_PARTICLE = 0.005  # at z = 0, for a spacing up to 2 Mpc/h


class Cost(NamedTuple):
    core_seconds: float
    data_bytes: float  # in memory at the peak, if one rank does it all
    disk_bytes: float

    def peak_bytes(self, ranks: int) -> float:
        """Of all ranks together."""
        return ranks * _INTERPRETER_BYTES + self.data_bytes * (_MANY_RANKS if ranks > 1 else 1)


def cost_of(task: Task) -> Cost:
    """A task that drops snapshots has a negative cost in disk."""
    seconds, memory, disk = _MODELS[task.stage](task, task.labels.get("parameters", {}))
    return Cost(_START_SECONDS + seconds, memory, disk)


def _initial(task: Task, run: Mapping[str, Any]) -> tuple[float, float, float]:
    third, lattice = task.settings["order"] == 3, "lattice" in task.settings
    seconds = 3 * lattice + task.particles * 1e-6 * (0.6 + 0.6 * third + 2 * lattice)
    return seconds, task.particles * (56 + 70 * third + 8 * lattice), 32 * task.particles


def _evolve(task: Task, run: Mapping[str, Any]) -> tuple[float, float, float]:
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
    seconds = count * (short_range + mesh_steps * 1e-9 * (60 + 28 * cells))
    return seconds, _force_bytes(count, run), 20 * count * len(run["redshifts"])


def _force_bytes(count: int, run: Mapping[str, Any]) -> float:
    """The meshes, or the trees if that is more."""
    return count * max(70 + 12.5 * run["mesh_factor"] ** 3, 118)


def _correlation(task: Task, run: Mapping[str, Any]) -> tuple[float, float, float]:
    cells = (task.settings["mesh_cb_cb"] or 2 / 3 * run["particles"]) ** 3
    pairs = task.particles**2 / 2 * min(4 * math.pi / 3 * 10**3 / cells, 0.52)
    return 8e-10 * pairs + 4e-7 * (cells + task.particles), 50e6 + 50 * task.particles + 24 * cells, 2e5


def _drop(task: Task, run: Mapping[str, Any]) -> tuple[float, float, float]:
    return 0, 0, -(run["particles"] ** 3) * (20 * len(task.settings["snapshots"]) + 32 * ("initial" in task.sources))


def _halo_rows(run: Mapping[str, Any]) -> float:
    return float(_HALOS_A_PARTICLE * run["particles"] ** 3 / max(run["size"] / run["particles"] / 2, 1) ** 2)


_MODELS: dict[str, Callable[[Task, Mapping[str, Any]], tuple[float, float, float]]] = {
    "tables": lambda task, _: (15, 300e6, 2e6),
    "linear": lambda task, _: (0, 0, 4e4),
    "initial": _initial,
    "evolve": _evolve,
    "power": lambda task, _: (1.2e-6 * task.particles, 20 * task.particles + 12.5 * task.settings["mesh"] ** 3, 3e4),
    "health": lambda task, run: (1.5e-6 * task.particles, 30e6 + _force_bytes(task.particles, run), 3e5),
    "halos": lambda task, run: (1.4e-6 * task.particles, 10e6 + 102 * task.particles, 5e4 + 450 * _halo_rows(run)),
    "mass_function": lambda task, run: (4e-5 * _halo_rows(run), 50e6 + 1800 * _halo_rows(run), 3e4),
    "shapes": lambda task, run: (
        1.2e-6 * task.particles,
        60 * task.particles + 12_000 * _halo_rows(run),
        3e4 + 1200 * _halo_rows(run),
    ),
    "alignments": lambda task, run: (5e-5 * _halo_rows(run), 3000 * _halo_rows(run), 1e5),
    "correlation": _correlation,
    "response": lambda task, _: (4 + len(task.needs), 100e6, 3e4),
    "drop": _drop,
    "figure": lambda task, _: (3 + 0.005 * len(task.needs), 150e6 + 5e4 * len(task.needs), 2e5),
}

"""About how many haloes a snapshot will have, for the cost model, in the form of Sheth & Tormen (1999)."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.settings import control_lattice
from ginkaku.cosmology.estimates import RADII, RoughCosmology
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.tasks import Task
from ginkaku.trust.halos import mass_shares

HALO_BYTES = 300  # in memory, while samples are chosen
_HEAVIEST_GROUP = 5e15  # Msun/h
# Fitted to the catalogues of benchmarks/disk.yaml. A halo has more members than the particles of its virial mass.
_FOUND_SHARE, _MEMBERS_AT_LIMIT, _MEMBERS = 0.9, 1.76, 1.44


class ExpectedHalos(NamedTuple):
    """The haloes that a snapshot is expected to have."""

    count: float  # type: ignore[assignment]
    members: float
    ellipsoids: float  # that have enough particles to be measured
    largest: float  # particles


def _halos_by_size(model: RoughCosmology, redshift: float, spacing: float) -> tuple[Array, Array]:
    """Return bins of a halo's number of particles, and the haloes in each bin per particle of the box."""
    sizes = 4 * np.pi / 3 * (np.sqrt(RADII[1:] * RADII[:-1]) / spacing) ** 3
    return sizes, mass_shares(model.sigma(redshift)) / sizes


def halos_of(task: Task) -> ExpectedHalos:
    """Estimate the haloes of a task's snapshot."""
    run, least = task.run, {"halos": 20, "shapes": 30}
    for each in (task, *task.needs):
        if "min_particles" in each.settings:
            least["shapes" if each.kind == "shapes" else "halos"] = each.settings["min_particles"]
    return _halos(
        RoughCosmology.of(run), task.redshift or 0, run["size"], run["particles"], least["halos"], least["shapes"]
    )


def sample_size(task: Task, sample: dict[str, Any]) -> float:
    """Estimate the number of objects in a sample. Galaxies count as a fifth more than the haloes above M_min."""
    run = task.run
    if density := _density_of(sample):
        return min(density * run["size"] ** 3, halos_of(task).count)
    mass, share = (np.min(sample["mass"]), 1) if sample["mass"] else (10 ** _end(sample["hod"], "logM_min", 0), 1.2)
    model, spacing = RoughCosmology.of(run), run["size"] / run["particles"]
    sizes, counts = _halos_by_size(model, task.redshift or 0, spacing)
    above = run["particles"] ** 3 * float(counts[sizes * model.particle_mass(spacing) > mass].sum())
    return share * min(above, halos_of(task).count)


def _density_of(sample: dict[str, Any]) -> float | None:
    return sample["density"] or _end(sample.get("hod", {}), "n_gal", 1)


def _end(hod: dict[str, Any], key: str, end: int) -> Any:
    """Return a parameter of an occupation model, or the lower (0) or the upper (1) end of its range."""
    return hod.get("ranges", {}).get(key, [hod.get(key)] * 2)[end]


def unfit_samples(task: Task) -> list[str]:
    """Return the names of the samples for which a task's haloes will clearly be too few or too poorly resolved."""
    run, unfit = task.run, []
    particle_mass = RoughCosmology.of(run).particle_mass(run["size"] / run["particles"])
    for name, sample in task.settings["samples"].items():
        lightest = next(need.settings["min_particles"] for need in task.needs if need.kind == "halos") * particle_mass
        if density := _density_of(sample):
            is_unfit = density * run["size"] ** 3 > 2 * halos_of(task).count
        else:
            hod = sample.get("hod")
            is_unfit = (
                10 ** (_end(hod, "logM_min", 0) - _end(hod, "sigma_logM", 1)) if hod else np.min(sample["mass"])
            ) < lightest
        if is_unfit:
            unfit.append(name)
    return unfit


@lru_cache(maxsize=65_536)
def _halos(
    model: RoughCosmology, redshift: float, box: float, side: int, least: int, least_inside: int
) -> ExpectedHalos:
    sizes, counts = _halos_by_size(model, redshift, box / side)
    width = math.log(sizes[1] / sizes[0])

    def above(limit: float) -> np.ndarray:
        return side**3 * counts * np.clip(np.log(sizes / limit) / width + 0.5, 0, 1)

    found = _FOUND_SHARE * above(least / _MEMBERS_AT_LIMIT)
    ellipsoids = 3 * sum(above(max(least_inside * 20 / step, least)).sum() for step in range(1, 21))
    ellipsoids *= 1.04 * (box / side) ** -0.08  # finer runs resolve more subhaloes
    largest = min(_HEAVIEST_GROUP / model.particle_mass(box / side), 0.05 * side**3)
    return ExpectedHalos(float(found.sum()), _MEMBERS * float(found @ sizes), float(ellipsoids), largest)


def sample_warnings(task: Task) -> list[str]:
    """Return a warning for each sample that a task's haloes will not be able to fill."""
    return [
        f"there will be too few haloes for the sample '{name}', so its rows will not be trusted"
        for name in unfit_samples(task)
    ]


def sample_sizes(task: Task) -> list[float]:
    return [sample_size(task, sample) for sample in task.settings["samples"].values()]


def particles_read(task: Task) -> float:
    """Return the number of particles in a task's snapshot, or in the subsample that takes its place."""
    shares = [need.settings["fraction"] for need in task.needs if need.kind == "subsample"]
    return task.run["particles"] ** 3 * math.prod(shares)


def control_seconds(task: Task, fields: int) -> float:
    """Estimate the time that the control variates take, with so many Zel'dovich fields."""
    return (1e-6 + 3e-7 * fields) * control_lattice(task.run["size"], task.run["particles"]) ** 3


def spectra_cost(task: Task, mesh: int, fields: int, held: int, curves: int) -> Cost:
    """Estimate the cost of multipoles, with `fields` meshes made for each axis, and `held` in memory at a time."""
    count, halos = particles_read(task), halos_of(task).count
    return Cost(
        5e-7 * count + 3 * 3.5e-8 * fields * mesh**3 + 4e-6 * halos,
        (SNAPSHOT_BYTES + 32) * count + 4.1 * (held + 2) * mesh**3 + HALO_BYTES * halos,
        3e4 + 55 * curves * mesh,
        exchanges=30 * fields,
        mesh=mesh,
        snapshot_bytes=SNAPSHOT_BYTES * count,
    )

"""The finder's steps in order: groups, subgroups, seeds, unbinding."""

from collections.abc import Callable

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import kernel
from ginkaku.halos.builtin.binding import CANDIDATE, physics_of, weigh
from ginkaku.halos.builtin.groups import Groups, find_groups
from ginkaku.halos.builtin.seeds import Scales, grow_seeds
from ginkaku.halos.builtin.subgroups import find_subgroups
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.found import STRUCTURE, Found
from ginkaku.halos.settings import HaloSettings
from ginkaku.spatial.delivery import first_row
from ginkaku.spatial.particles import Particles, to_fixed

_MAJOR_MERGER = 0.3  # a halo with this share of its parent's particles is bound by the parent's gravity too
_BOUND_SHARE = 0.5  # of its virial mass, which a halo must exceed to be kept


def find_builtin(comm: Comm, particles: Particles, epoch: Epoch, settings: HaloSettings) -> Found:
    """Find the haloes of a snapshot."""
    rows = first_row(comm, len(particles)) + np.arange(len(particles))
    return find_among(comm, particles.positions, lambda: particles.velocities, rows, epoch, settings)


def find_among(
    comm: Comm, positions: Array, velocities: Callable[[], Array], rows: Array, epoch: Epoch, settings: HaloSettings
) -> Found:
    """Find the haloes of any particles. Their `rows` may be any distinct numbers below 2^63, such as their IDs."""
    batches = find_groups(
        comm, positions, velocities, rows, epoch, settings.linking_length * epoch.spacing, settings.min_particles
    )
    structures, owners, members, energies = zip(
        *(_halos_of(groups, epoch, settings) for groups in batches), strict=True
    )
    for first, own in zip(np.cumsum([0, *map(len, structures)]), owners, strict=False):
        own += first
    return Found(
        np.concatenate(structures), np.concatenate(owners), np.concatenate(members), {}, np.concatenate(energies)
    )


def _halos_of(groups: Groups, epoch: Epoch, settings: HaloSettings) -> tuple[Array, Array, Array, Array]:
    """Divide some groups into haloes. Return the haloes, and the owner, row and energy of each member."""
    hierarchy = find_subgroups(groups)
    physics = physics_of(epoch)
    seeds, owners = grow_seeds(groups, hierarchy, Scales(physics.virial, epoch.softening))

    # Parents are larger than their children, so in this order they come first.
    living = np.flatnonzero(seeds["count"])
    living = living[np.argsort(-seeds["radius"][living], kind="stable")]
    number = np.full(len(seeds) + 1, -1)
    number[living] = np.arange(len(living))
    parents, counts = number[seeds["parent"][living]], seeds["count"][living].astype(np.int64)
    firsts, totals = np.empty_like(counts), counts.copy()
    _nest(parents, counts, firsts, totals, np.empty_like(counts))
    owners = number[owners]
    order = np.argsort(firsts[owners], kind="stable")
    owners, order = owners[order], hierarchy.order[order]

    large = np.flatnonzero(counts >= settings.min_particles)
    pulling = np.where((parents >= 0) & (totals > _MAJOR_MERGER * totals[parents]), parents, np.arange(len(parents)))
    stretches = np.column_stack([firsts, firsts + totals])
    candidates = np.zeros(len(large), CANDIDATE)
    candidates["position"], candidates["is_subhalo"] = seeds["core"][living[large], :3], parents[large] >= 0
    candidates["own"], candidates["sources"] = stretches[large], stretches[pulling[large]]
    candidates["alone"] = counts[large]
    energies = weigh(candidates, groups.phase[order], physics)

    real = candidates["bound_virial"] > np.maximum(_BOUND_SHARE * candidates["within_virial"], 1)
    kept = candidates[real]
    heirs = np.full(len(parents), -1)
    heirs[large[real]] = np.arange(len(kept))
    energies[heirs[owners] < 0] = 0  # those were measured in a seed that is no halo
    _inherit(parents, heirs)
    owners, rows = heirs[owners], groups.rows[order]

    structures = np.zeros(len(kept), STRUCTURE)
    origins = groups.origins[np.searchsorted(groups.edges, order[kept["own"][:, 0]], side="right") - 1]
    structures["position"] = origins + to_fixed(kept["position"].astype(np.float64) / epoch.box)
    for name in ("velocity", "r_vmax", "turning", "bound_virial", "bound_200m"):
        structures[name] = kept[name]
    structures["vmax"] = np.sqrt(physics.strength * kept["deepest"])
    structures["v_rms"] = np.sqrt(np.maximum(kept["variance"], 0))
    return structures, owners[owners >= 0].astype(np.int32), rows[owners >= 0], energies[owners >= 0]


@kernel
def _nest(parents: Array, counts: Array, firsts: Array, totals: Array, cursors: Array) -> None:
    """Give each seed a stretch for its own particles, followed by the stretches of its children."""
    for seed in range(len(parents) - 1, -1, -1):
        if parents[seed] >= 0:
            totals[parents[seed]] += totals[seed]
    end = 0
    for seed, parent in enumerate(parents):
        if parent < 0:
            firsts[seed], end = end, end + totals[seed]
        else:
            firsts[seed] = cursors[parent]
            cursors[parent] += totals[seed]
        cursors[seed] = firsts[seed] + counts[seed]


@kernel
def _inherit(parents: Array, heirs: Array) -> None:
    """The particles of a seed that is no halo go to the nearest halo above it, in which they would leave a hole."""
    for seed, parent in enumerate(parents):
        if heirs[seed] < 0 and parent >= 0:
            heirs[seed] = heirs[parent]

"""The haloes of one output as the trees take them, from a running simulation or from a stored catalogue."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import mix
from ginkaku.compute.comm import Comm
from ginkaku.compute.memory import release_freed_memory
from ginkaku.compute.messages import largest, share_of, shared_errors
from ginkaku.dynamics.observing import Moment
from ginkaku.halos import vicinity
from ginkaku.halos.assembly import InMassOrder
from ginkaku.halos.builtin.dense import in_dense_regions
from ginkaku.halos.builtin.finder import find_among
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.masses import corrected, overdensity_masses, split
from ginkaku.halos.profiles import ProfileCounter
from ginkaku.halos.settings import HaloSettings, MassDefinition
from ginkaku.halos.stored import StoredHalos
from ginkaku.spatial.delivery import first_row
from ginkaku.spatial.particles import Particles, to_fixed, to_length
from ginkaku.spatial.ranking import falling
from ginkaku.spatial.sorting import take
from ginkaku.trees.rows import HALO, TRACERS

_FIRM = 0.7
_CORE = 0.3  # the most bound share of a large halo's particles, over which its tracers are spread
_SHELLS_A_DECADE = 24  # of the profiles that give the masses


class Output(NamedTuple):
    """One rank's stretch of an output's haloes, which are numbered in order of falling M_vir."""

    epoch: Epoch
    halos: Array  # HALO, with each host's number in `host_id`
    tracers: Array  # (haloes, TRACERS) int64: particle IDs, the most bound first, and -1 where there are too few
    member_ids: Array  # int64, of any haloes
    member_owners: Array  # the number of each member's halo, or -1
    particles: Particles | None = None  # those in dense regions, among which orphans are looked for

    def without_loose(self, comm: Comm, min_particles: int) -> "Output":
        """Leave out the last haloes, which have under 70% of `min_particles` in their virial radius.

        Those are loose groups, whose centres and masses jump about. A branch begins later, or bridges them as a gap.
        """
        count = int((self.halos["M_vir"] > (_FIRM * min_particles - 0.5) * self.epoch.particle_mass).sum())
        owners = np.where(self.member_owners < comm.allreduce(count), self.member_owners, -1)
        return self._replace(halos=self.halos[:count], tracers=self.tracers[:count], member_owners=owners)


def output_of_run(comm: Comm, moment: Moment, epoch: Epoch, settings: HaloSettings) -> Output:
    """Find the haloes of a running simulation."""
    release_freed_memory()
    positions = moment.positions()
    chosen = in_dense_regions(comm, positions, epoch.box / epoch.spacing)
    positions = take(positions, chosen)
    ids, velocities = moment.paths.ids[chosen], partial(take, moment.paths.velocities, chosen)
    release_freed_memory()
    found = find_among(comm, positions, velocities, ids, epoch, settings)
    assert found.energies is not None
    release_freed_memory()
    ordered = InMassOrder(comm, found.structures)
    structures = ordered(found.structures)
    tracers = ordered(
        _tracers(found.owners, found.rows, falling(np.maximum(-found.energies, 0)), len(found.structures))
    )

    halos = np.zeros(len(structures), HALO)
    for name in ("position", "vmax", "r_vmax", "v_rms"):
        halos[name] = structures[name]
    halos["velocity"] = structures["velocity"] * moment.flow_factor
    halos["J"] = structures["turning"] * (epoch.a * epoch.particle_mass)
    halos["M_vir"] = mass = structures["bound_virial"] * epoch.particle_mass
    halos["R_vir"] = radius = epoch.sphere_radius(mass, epoch.Delta_vir)
    centres = to_length(structures["position"], epoch.box)
    halos["host_id"] = vicinity.hosts_of(comm, centres, radius, epoch.box)

    outermost = min(3 * largest(comm, radius.max(initial=epoch.spacing))[0], epoch.box / 2)
    shells = max(math.ceil(_SHELLS_A_DECADE * math.log10(outermost / (0.04 * epoch.spacing))), 2)
    radii = 0.04 * epoch.spacing * 10 ** (np.arange(shells) / _SHELLS_A_DECADE)
    profiles = ProfileCounter(comm, positions, radii / epoch.box).around(structures["position"].copy())
    raw, critical = (overdensity_masses(profiles, radii, epoch, delta) for delta in (200, epoch.over_mean("200c")))
    table = dict(zip("xyz", centres.T, strict=True)) | {"vmax": structures["vmax"].astype(np.float64)}
    masses = split(table, raw, epoch, MassDefinition(), radii[-1], partial(vicinity.outranked, comm))
    bound = structures["bound_200m"] * epoch.particle_mass
    _set_masses(halos, epoch, {"M200m": masses.mass, "central_200m": masses.central, "M200m_bound": bound}, critical)
    return Output(
        epoch, halos, tracers, found.rows, ordered.numbers[found.owners], Particles(positions, velocities(), ids)
    )


def output_of_catalogue(comm: Comm, stored: StoredHalos) -> Output:
    """Read a stored catalogue. It does not say which members are most bound, so the tracers are drawn at random."""
    rows, epoch = share_of(comm, stored.rows), stored.epoch
    with shared_errors(comm):
        table, (critical,) = stored.read(stored.columns, rows), stored.raw_masses(["200c"], rows)
    halos = np.zeros(len(critical), HALO)
    for name in ("host_id", "M_vir", "R_vir", "vmax", "r_vmax", "v_rms"):
        halos[name] = table[name]
    halos["position"] = to_fixed(np.column_stack([table[axis] for axis in "xyz"]) / epoch.box)
    halos["velocity"], halos["J"] = np.column_stack([table[f"v{axis}"] for axis in "xyz"]), np.nan
    _set_masses(halos, epoch, table, critical)
    ids, owners = members_of(comm, stored, table["members"])
    tracers = _tracers(owners, ids, mix(ids.view(np.uint64)).astype(np.uint32), len(halos))
    return Output(epoch, halos, tracers, ids, rows.start + owners)


def members_of(comm: Comm, stored: StoredHalos, counts: Array) -> tuple[Array, Array]:
    """Read the IDs of the members of this rank's stretch of a catalogue, and return each one's row in the stretch."""
    first = first_row(comm, int(counts.sum()))
    with shared_errors(comm):
        ids = stored.array("member_ids", slice(first, first + counts.sum())).astype(np.int64)
    return ids, np.repeat(np.arange(len(counts)), counts)


def _set_masses(halos: Array, epoch: Epoch, table: Mapping[str, Array], raw_200c: Array) -> None:
    """Give centrals the masses of all particles. A satellite's would be its host's, so it gets its bound mass."""
    is_own = table["central_200m"] & (halos["host_id"] < 0) & np.isfinite(table["M200m"])
    halos["M200m"] = np.maximum(np.where(is_own, table["M200m"], 0), table["M200m_bound"])
    halos["M200c"] = np.fmin(corrected(raw_200c, epoch.particle_mass, "dq2"), halos["M200m"])


def _tracers(owners: Array, ids: Array, keys: Array, count: int) -> Array:
    """Choose each halo's tracers: its very most bound particles, and then ever fewer out to the edge of its core.

    The 32-bit `keys` put the most bound first. A finder may split off the very centre of a large halo, and the
    halo's link must not depend on that.
    """
    order = np.argsort(owners.astype(np.uint64) << np.uint64(32) | keys, kind="stable")
    sizes, places = np.bincount(owners, minlength=count)[:, None], np.arange(TRACERS)
    ranks = places + ((places / TRACERS) ** 2 * np.maximum(_CORE * sizes - TRACERS, 0)).astype(np.int64)
    tracers, exists = np.full(ranks.shape, -1), ranks < sizes
    tracers[exists] = ids[order[(sizes.cumsum(axis=0) - sizes + ranks)[exists]]]
    return tracers

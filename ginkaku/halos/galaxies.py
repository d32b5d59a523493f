"""Galaxies in haloes, by an occupation model. It needs no MPI, and serves both the stages and `ginkaku.Halos`.

A central has its halo's position and velocity. Satellites follow the halo's own profile of all matter, within the
radius of its mass, and have the halo's own velocity dispersion, which varies with radius as the Jeans equation says. A
halo's random numbers come from its tag and the seed. So they are the same on any rank and for any parameters, and
mostly the same in cosmologies that share their phases.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import hash_of_rows, mix, uniform
from ginkaku.base.units import GRAVITY
from ginkaku.clustering.occupation import Occupation
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.masses import Masses
from ginkaku.halos.occupation import drawn_counts
from ginkaku.halos.stored import StoredHalos
from ginkaku.spatial.particles import to_fixed, to_length

OF_SAMPLES = (  # the columns that samples are chosen and drawn from
    *("id", "x", "y", "z", "vx", "vy", "vz", "vmax", "v_rms", "M_vir", "R_vir"),
    *("M200m", "R200m", "central_200m", "M200m_raw", "M200m_bound"),
)
_PRESSURE_RADIUS = 3.0  # of a halo's own: the matter within bears on it
_SMOOTHING = 12  # shells to either side, or 0.15 dex, over which pressure and density are averaged


class Hosts(NamedTuple):
    """Central haloes, in order of id."""

    ids: Array
    masses: Array
    radii: Array
    positions: Array  # fixed-point
    velocities: Array
    dispersions: Array  # in three dimensions, within the virial radii; NaN or 0 where they are not known
    virial_radii: Array
    tags: Array  # rows of whole numbers, from which their random numbers follow
    signs: Array  # for assembly bias: 1 above the median of a property at their mass, and -1 below it

    def only(self, rows: Array) -> "Hosts":
        return Hosts(*(column[rows] for column in self))


class Placed(NamedTuple):
    """Galaxies before any velocity bias."""

    rows: Array  # of their hosts
    central: Array
    positions: Array  # fixed-point
    flows: Array  # the mean peculiar velocity of their hosts' matter at those places
    motions: Array  # random ones, with the dispersion of that matter

    def velocities(self, model: Occupation) -> Array:
        biases = np.where(self.central, model.v_bias_cen, model.v_bias_sat)
        return (self.flows + biases[:, None] * self.motions).astype(np.float32)


class Objects(NamedTuple):
    """Haloes or galaxies."""

    positions: Array  # fixed-point
    velocities: Array  # peculiar, in km/s
    halo_ids: Array
    central: Array  # whether each is at the centre of that halo


def objects_at(table: Mapping[str, Array], rows: Array, box: float) -> Objects:
    """Some rows of a catalogue."""
    positions = to_fixed(np.column_stack([table[axis][rows] for axis in "xyz"]) / box)
    velocities = np.column_stack([table[f"v{axis}"][rows] for axis in "xyz"]).astype(np.float32)
    return Objects(positions, velocities, table["id"][rows], np.ones(len(positions), np.bool_))


def hosts_among(halos: StoredHalos, table: Mapping[str, Array], masses: Masses, delta: float | str) -> Hosts:
    """`table` is a stretch of the catalogue, and `masses` are its rows' at the overdensity `delta`."""
    halos.check_ends(masses, delta)
    rows = np.flatnonzero(masses.central & (masses.mass > 0))
    found, radii = objects_at(table, rows, halos.epoch.box), np.minimum(masses.radius[rows], halos.radii[-1])
    virial = table["v_rms"][rows], table["R_vir"][rows]
    tags = _tags(halos, found)
    return Hosts(found.halo_ids, masses.mass[rows], radii, found.positions, found.velocities, *virial, tags, 0.0 * rows)


def _tags(halos: StoredHalos, found: Objects) -> Array:
    """Tag each halo by its run's phases and by the member particle whose ID has the least hash.

    Two haloes then have one tag as often as a particle of either is in both (Broder 1997). Where the IDs are not known
    to be those of our lattice, the position serves.
    """
    if not halos.simulated.knows_phases:
        return found.positions
    initial, least = halos.simulated.initial, hash_of_rows(found.positions)
    for ids, starts, members in halos.members_in_batches(found.halo_ids):
        least[np.searchsorted(found.halo_ids, ids)] = np.minimum.reduceat(mix(members.astype(np.uint64)), starts)
    phases = np.array([initial.seed, initial.realization, initial.flipped], np.uint64)
    return np.column_stack([np.broadcast_to(phases, (len(least), 3)), least])


def directions(words: Array) -> Array:
    """Return a random unit vector for each satellite's word."""
    cosines, angles = 2 * uniform(words, 1) - 1, 2 * np.pi * uniform(words, 2)
    sines = np.sqrt(1 - cosines**2)
    return np.column_stack([sines * np.cos(angles), sines * np.sin(angles), cosines])


def normals(words: Array) -> Array:
    """Return three Gaussian numbers for each satellite's word."""
    return ndtri(np.column_stack([uniform(words, draw) for draw in (3, 4, 5)]))


def populate(model: Occupation, hosts: Hosts, halos: StoredHalos, kept: dict[int, Array] | None = None) -> Objects:
    """Draw galaxies, in order of halo and with its central first. Profiles that are read go in `kept`, if given."""
    words = hash_of_rows(hosts.tags, model.seed)
    centrals, counts = drawn_counts(model, hosts.masses, words, halos.epoch.particle_mass, hosts.signs)
    placed = place(hosts, centrals, counts, words, halos, kept)
    order = np.argsort(placed.rows, kind="stable")
    return Objects(
        placed.positions[order], placed.velocities(model)[order], hosts.ids[placed.rows[order]], placed.central[order]
    )


def place(
    hosts: Hosts, centrals: Array, counts: Array, words: Array, halos: StoredHalos, kept: dict[int, Array] | None = None
) -> Placed:
    """Put a central in some hosts, and then a number of satellites in each. `words` are the hosts' random numbers."""
    epoch, spreads = halos.epoch, np.nan_to_num(hosts.dispersions[centrals, None]) / np.sqrt(3)
    parts = [(centrals, hosts.positions[centrals], hosts.velocities[centrals], spreads * normals(words[centrals]))]
    occupied, done = np.flatnonzero(counts), 0
    for profiles in halos.profiles_of(hosts.ids[occupied], kept):
        rows = occupied[done : done + len(profiles)]
        done += len(profiles)
        owners = np.repeat(np.arange(len(rows)), counts[rows])
        numbers = np.arange(len(owners)) - np.searchsorted(owners, owners)
        own_words = mix(words[rows[owners]] + numbers.astype(np.uint64))
        offsets, motions = _satellites(profiles, halos.radii, hosts.only(rows), owners, own_words, epoch)
        rows = rows[owners]
        # A halo does not expand, so its matter's peculiar velocities cancel the Hubble flow.
        flows = hosts.velocities[rows] - epoch.a * epoch.hubble * offsets
        parts.append((rows, hosts.positions[rows] + to_fixed(offsets / epoch.box), flows, motions))
    rows, *rest = map(np.concatenate, zip(*parts, strict=True))
    return Placed(rows, np.arange(len(rows)) < len(centrals), *rest)


def galaxy_columns(galaxies: Objects, box: float) -> dict[str, Array]:
    return {
        **{axis: to_length(galaxies.positions[:, place], box) for place, axis in enumerate("xyz")},
        **{f"v{axis}": galaxies.velocities[:, place] for place, axis in enumerate("xyz")},
        "halo_id": galaxies.halo_ids,
        "central": galaxies.central,
    }


def _satellites(
    profiles: Array, shells: Array, hosts: Hosts, owners: Array, words: Array, epoch: Epoch
) -> tuple[Array, Array]:
    """Draw the satellites' offsets in Mpc/h and km/s. `owners` has each one's row of the profiles and the hosts."""
    radii = hosts.radii
    edges, enclosed, rows = np.append(0, shells), profiles.cumsum(axis=1, dtype=np.int64), np.arange(len(profiles))
    # A shell's particles are spread evenly over its width, so the halo's edge cuts the last one in proportion.
    last = np.minimum(np.searchsorted(shells, radii), len(shells) - 1)
    inside = enclosed[rows, last] - profiles[rows, last] * (edges[last + 1] - radii) / np.diff(edges)[last]
    ranks, stride = uniform(words, 0) * inside[owners], enclosed.max() + 1
    places = np.searchsorted((enclosed + stride * rows[:, None]).ravel(), ranks.astype(int) + stride * owners, "right")
    shell = places - owners * len(shells)
    distances = edges[shell + 1] - (enclosed[owners, shell] - ranks) / profiles[owners, shell] * np.diff(edges)[shell]

    offsets = distances[:, None] * directions(words)
    support = np.pad(_pressures(profiles, enclosed, edges, radii, epoch).cumsum(axis=1), ((0, 0), (1, 0)))
    enclosed = np.pad(enclosed, ((0, 0), (1, 0)))
    inner, outer = np.maximum(shell - _SMOOTHING, 0), np.minimum(shell + _SMOOTHING + 1, len(shells))
    variances = (support[owners, outer] - support[owners, inner]) / (enclosed[owners, outer] - enclosed[owners, inner])
    # Real haloes are neither spherical nor at rest, so the Jeans equation gives only the shape of sigma(r).
    edge = np.minimum(np.searchsorted(edges, hosts.virial_radii), len(shells))
    expected = 3 * support[rows, edge] / np.maximum(enclosed[rows, edge], 1)
    is_known = (hosts.dispersions > 0) & (expected > 0)
    variances *= np.divide(hosts.dispersions**2, expected, out=np.ones(len(rows)), where=is_known)[owners]
    return offsets, np.sqrt(variances)[:, None] * normals(words)


def _pressures(profiles: Array, enclosed: Array, edges: Array, radii: Array, epoch: Epoch) -> Array:
    """The particles in each shell times their sigma^2, by the isotropic Jeans equation: n sigma^2 = integral n g dr."""
    middles = (edges[:-1] + edges[1:]) / 2
    pulls = GRAVITY * epoch.particle_mass / epoch.a * middles / np.maximum(middles, epoch.softening) ** 3
    weights = profiles * (enclosed - (profiles + 1) / 2) * (pulls / (4 * np.pi * middles**2))
    weights *= middles < _PRESSURE_RADIUS * radii[:, None]
    return (weights[:, ::-1].cumsum(axis=1)[:, ::-1] - weights / 2) * (4 * np.pi / 3 * np.diff(edges**3))

"""Spherical-overdensity masses, the split into centrals and satellites, and stacks: all from stored profiles.

A profile has the particles within the first of its radii, and then those in each shell between two of them.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.halos import neighbours
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.settings import MassDefinition

SHELLS, DECADES = 320, 4
_GROWN = 10  # particles; a sphere with fewer goes on growing, since it may fall below the threshold by chance
_DQ1_EXCESS = 1.3  # of the mass of all particles over the bound mass, beyond which DQ1 takes a halo for substructure
_BATCH = 512  # profiles at a time, which keeps the temporary arrays in the cache
_CORRECTIONS = {"dq2": (0.55, -0.6), "dq1": (1.0, -0.55), "none": (0.0, 0.0)}


class Masses(NamedTuple):
    raw: Array  # Msun/h
    mass: Array  # corrected
    radius: Array  # of the corrected mass, in Mpc/h
    central: Array


def stored_masses(table: Mapping[str, Array]) -> Masses:
    """Those that a catalogue has as columns, at 200 times the mean density."""
    return Masses(table["M200m_raw"], table["M200m"], table["R200m"], table["central_200m"])


def profile_radii(outermost: float, box: float) -> Array:
    return min(outermost, box / 2) * np.logspace(-DECADES, 0, SHELLS + 1)


def overdensity_masses(profiles: Array, radii: Array, epoch: Epoch, delta: float) -> Array:
    """The mass within the radius at which a growing sphere falls to `delta` times the mean density of all matter.

    It is 0 if the sphere is never that dense, and NaN if it still is where the profile ends.
    """
    masses, needed = np.empty(len(profiles)), epoch.sphere_mass(radii, delta) / epoch.particle_mass
    edges = np.arange(len(radii))
    for start in range(0, len(profiles), _BATCH):
        enclosed = profiles[start : start + _BATCH].cumsum(axis=1)
        dense = enclosed >= needed
        ended = ~dense & (enclosed >= _GROWN)
        end = np.where(ended.any(axis=1), ended.argmax(axis=1), len(radii))
        last = np.where(dense & (edges < end[:, None]), edges, -1).max(axis=1)
        inner, rows = np.clip(last, 0, len(radii) - 2), np.arange(len(last))
        # Between two radii the density is taken for a power law.
        above, below = (np.log(np.maximum(enclosed[rows, edge], 1e-30) / needed[edge]) for edge in (inner, inner + 1))
        share = np.divide(above, above - below, out=np.zeros_like(above), where=last == inner)
        mass = epoch.sphere_mass(radii[inner] * (radii[inner + 1] / radii[inner]) ** share, delta)
        masses[start : start + _BATCH] = np.select([last < 0, last > inner], [0, np.nan], mass)
    return masses


def corrected(masses: Array, particle_mass: float, correction: str) -> Array:
    """(1 + 0.55 n^-0.6) M for DQ2, and (1 + n^-0.55) M for DQ1, where n is the number of particles in M."""
    amplitude, power = _CORRECTIONS[correction]
    return masses * (1 + amplitude * np.where(masses > 0, masses / particle_mass, 1) ** power)


def split_columns(satellites: str) -> list[str]:
    """Those of a catalogue that `split` needs for a rule."""
    return ["x", "y", "z", *(("M200m_raw", "M200m_bound") if satellites == "dq1" else ("vmax",))]


def split(
    halos: Mapping[str, Array],
    raw: Array,
    epoch: Epoch,
    definition: MassDefinition,
    outermost: float,
    outranked: Callable[[Array, Array, Array, float], Array] = neighbours.outranked,
) -> Masses:
    """Correct the `raw` masses, and tell centrals from satellites. `outermost` is where the profiles end.

    DQ2: a satellite lies within the corrected radius of a halo with a higher V_max. DQ1: of a halo with more mass,
    after those have been set aside whose M200m is over 1.3 times their bound one. For haloes that are spread over
    ranks, give the `outranked` of `vicinity`.
    """
    mass = corrected(raw, epoch.particle_mass, definition.correction)
    radius = epoch.sphere_radius(mass, epoch.over_mean(definition.delta))
    positions, reach = np.column_stack([halos[axis] for axis in "xyz"]), np.nan_to_num(radius, nan=outermost)
    if definition.satellites == "dq1":
        central, strength = ~np.asarray(halos["M200m_raw"] > _DQ1_EXCESS * halos["M200m_bound"]), reach
    else:
        central, strength = np.ones(len(mass), np.bool_), np.asarray(halos["vmax"])
    central[central] = ~outranked(positions[central], reach[central], strength[central], epoch.box)
    return Masses(raw, mass, radius, central)


def stack(batches: Iterable[Array], radii: Array, epoch: Epoch) -> dict[str, Array]:
    """Of batches of profiles: the mean density in (Msun/h) / (Mpc/h)^3, its standard error, and d ln density / d ln r.

    The slope is from the paper's Savitzky-Golay filter, of fifth order over 31 shells. It is NaN near an empty shell.
    """
    from scipy.signal import savgol_filter  # slow to import

    per_particle = epoch.particle_mass / (4 * np.pi / 3 * np.diff(radii**3))
    count, mean, squares = 0, np.zeros(len(radii) - 1), np.zeros(len(radii) - 1)
    for profiles in batches:  # the squares are about the running mean (Chan, Golub & LeVeque 1979)
        shift, share = profiles[:, 1:].mean(axis=0) - mean, len(profiles) / (count + len(profiles))
        squares += len(profiles) * profiles[:, 1:].var(axis=0) + shift**2 * count * share
        count, mean = count + len(profiles), mean + shift * share
    density, spread = mean * per_particle, np.sqrt(squares / (count - 1)) if count > 1 else np.nan
    step = np.log(radii[1] / radii[0])
    slope = savgol_filter(np.log(np.where(density > 0, density, 1)), 31, 5, deriv=1, delta=step)
    slope[np.convolve(density == 0, np.ones(31), "same") > 0] = np.nan
    for end, window in ((slice(None, 15), density[:31]), (slice(-15, None), density[-31:])):  # these share one fit
        slope[end] = slope[end] if window.all() else np.nan
    shells = {"r_lo": radii[:-1], "r_hi": radii[1:], "r": np.sqrt(radii[:-1] * radii[1:])}
    return shells | {"density": density, "error": spread * per_particle / np.sqrt(count), "slope": slope}

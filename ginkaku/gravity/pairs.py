"""The pair kernel: the short-range pull of a list of point masses on one particle."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd
from ginkaku.compute.kernels import inlined
from ginkaku.compute.memory import sparse_room
from ginkaku.compute.simd import LANES
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.split import CUT_OFF, SPLITS

X, Y, Z, MASS = range(4)  # the rows of a list of sources
_FAR = 1e3  # from any target
# In particle spacings. Nearer neighbours add no more to a particle's crowding than one at this distance, or each
# passing particle would shorten its step for a moment, which heats haloes.
_CROWDING_CORE = 0.15


class PairLaw(NamedTuple):
    """The constants of the kernel, in its precision and with lengths in units of r_s / 2."""

    # The softened distance is given by s^2 = d^2 + plummer + max(core - slope d^2, 0)^2.
    plummer: float
    core: float
    slope: float
    polynomial: tuple[float, ...]  # of the split
    most_crowding: float  # that one source can add


def pair_law(law: ForceLaw) -> PairLaw:
    real, scale = law.dtype, CUT_OFF / law.cut_off
    e, h = (length * scale for length in law.softening_lengths)
    polynomial = SPLITS[law.split].polynomial
    nearest = min(max(e, h, _CROWDING_CORE * law.spacing * scale), CUT_OFF)
    most_crowding = nearest**-3 + np.polyval(polynomial, nearest**2)
    slope = 1 / (2 * h) if h else 0
    return PairLaw(real(e**2), real(h / 2), real(slope), tuple(map(real, polynomial)), real(most_crowding))


def empty_sources(capacity: int, dtype: type) -> Array:
    """Room for a list of sources: monopoles first, and then particles, which need no MASS. Lengths are in r_s / 2."""
    # Rows a multiple of 4096 bytes apart would compete for the same lines of the cache.
    columns = -(-(capacity + 2 * LANES) // 1024) * 1024 + 17 * LANES
    return sparse_room(4 * columns, dtype).reshape(4, columns)


@inlined
def pad(sources: Array, monopoles: int, length: int) -> None:
    """Add sources out of range after the first `length`, and unit masses, so that the kernel can read whole vectors."""
    for row in (X, Y, Z):
        simd.store(sources[row], length, simd.full(sources, _FAR, LANES))
    simd.store(sources[MASS], monopoles, simd.full(sources, 1, LANES))


@inlined
def pull(sources: Array, monopoles: int, length: int, x: float, y: float, z: float, law: PairLaw) -> tuple:
    """The acceleration, sum of m d g(s) / s^3 where d points to a source, and the crowding, sum of m g(s) / s^3.

    A particle is among its own sources. It adds nothing to the first sum, since its d is zero, and is taken off the
    second.
    """
    zero = simd.full(sources, 0, LANES)
    sums, weighted = (zero, zero, zero, zero), -(-monopoles // LANES) * LANES
    for start in range(0, weighted, LANES):
        sums = _added(sums, _offsets(sources, start, x, y, z), simd.load(sources[MASS], start, LANES), law)
    for start in range(weighted, length, LANES):
        sums = _added(sums, _offsets(sources, start, x, y, z), 1, law)
    total = simd.totals(sums)
    return simd.lane(total, 0), simd.lane(total, 1), simd.lane(total, 2), simd.lane(total, 3) - law.most_crowding


@inlined
def _added(sums: tuple, offsets: tuple, mass: simd.Vector, law: PairLaw) -> tuple:
    dx, dy, dz = offsets
    squared = law.plummer + dx * dx + dy * dy + dz * dz
    inside = simd.maximum(law.core - law.slope * squared, 0)
    factor = _short_range_factor(squared + inside * inside, law.polynomial)
    weight, crowding = mass * factor, mass * simd.minimum(factor, law.most_crowding)
    return sums[0] + weight * dx, sums[1] + weight * dy, sums[2] + weight * dz, sums[3] + crowding


@inlined
def _offsets(sources: Array, start: int, x: float, y: float, z: float) -> tuple[simd.Vector, simd.Vector, simd.Vector]:
    dx = simd.load(sources[X], start, LANES) - x
    dy = simd.load(sources[Y], start, LANES) - y
    dz = simd.load(sources[Z], start, LANES) - z
    return dx, dy, dz


@inlined
def _short_range_factor(squared: simd.Vector, polynomial: tuple[float, ...]) -> simd.Vector:
    """g(xi) / xi^3 from xi^2.

    Beyond the cut-off it must be exactly zero. Which far sources a list holds depends on the group, and their rounding
    errors would pull coherently on particles that are still very near their lattice.
    """
    smooth = polynomial[0] * squared + polynomial[1]
    for power in range(2, len(polynomial)):
        smooth = smooth * squared + polynomial[power]
    inverse = simd.inverse_sqrt(squared)
    return simd.keep(inverse * inverse * inverse + smooth, squared < CUT_OFF**2)

"""Particles, and the fixed-point coordinates that they live in.

A coordinate is an unsigned 32-bit integer in units of box / 2^32. It is equally precise everywhere, can never leave the
box, and the difference of two, read as a signed integer, is the separation from the nearest periodic image.
"""

from dataclasses import dataclass

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd
from ginkaku.compute.kernels import inlined
from ginkaku.compute.simd import LANES

BOX = 1 << 32  # the side of the box in fixed-point units


@dataclass
class Particles:
    """One rank's share of the particles, which all have the same mass."""

    positions: Array  # (n, 3) uint32, in units of box / 2^32
    velocities: Array  # (n, 3) float32, u = a^2 dx/dt = a v_peculiar in km/s
    ids: Array  # (n,) uint64

    def __len__(self) -> int:
        return len(self.ids)


def to_fixed(fractions: Array) -> Array:
    """Fixed-point coordinates from positions in units of the box, which may lie outside [0, 1)."""
    return np.rint(np.asarray(fractions, np.float64) * BOX).astype(np.int64).astype(np.uint32)


def to_length(fixed: Array, box: float, dtype: type = np.float64) -> Array:
    """Positions in [0, box) from fixed-point coordinates. One that rounds up to the box's side wraps to zero."""
    lengths: Array = (fixed * (box / BOX)).astype(dtype)
    lengths[lengths >= min(float(dtype(box)), np.float64(box))] = 0
    return lengths


@inlined
def separation(to: int, start: int) -> np.int32:
    """`to - start` for the nearest image, in fixed-point units."""
    return np.int32(np.int64(to) - np.int64(start))


@inlined
def point(rows: Array, i: int) -> simd.Vector:
    """Row i of an (n, 3) array."""
    return simd.load(rows, 3 * np.int64(i), 3)


@inlined
def column(rows: Array, place: int) -> simd.Vector:
    """One point of an array that has a row for each axis."""
    return simd.pack((rows[0, np.uint64(place)], rows[1, np.uint64(place)], rows[2, np.uint64(place)]))


@inlined
def points_at(rows: Array, start: int) -> tuple:
    """The vectors of x, y and z from `start` on, of an array that has a row for each axis."""
    x, y, z = rows[0], rows[1], rows[2]
    return simd.load(x, start, LANES), simd.load(y, start, LANES), simd.load(z, start, LANES)


@inlined
def as_tuple(vector: simd.Vector) -> tuple:
    """The three lanes of a point."""
    return simd.lane(vector, 0), simd.lane(vector, 1), simd.lane(vector, 2)


@inlined
def travelled(velocity: simd.Vector, drift: float) -> simd.Vector:
    """velocity * drift in whole fixed-point units, for moves of less than half the box."""
    return simd.rounded(velocity * drift)


@inlined
def moved(position: int, distance: float) -> np.uint32:
    """A coordinate after a move by `distance` fixed-point units."""
    return np.uint32(np.int64(position) + np.int64(np.rint(distance)))

"""The pair kernel: the short-range pull of a list of point masses on one particle."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd
from ginkaku.compute.kernels import inlined
from ginkaku.compute.simd import LANES
from ginkaku.gravity.split import short_range_factor

X, Y, Z, MASS = range(4)  # the rows of a list of sources


def empty_sources(capacity: int, dtype: type) -> Array:
    """Room for a list of sources. Lengths in it are in units of r_s / 2, and masses in particles."""
    # Rows a multiple of 4096 bytes apart would compete for the same lines of the cache.
    columns = -(-(capacity + 2 * LANES) // 1024) * 1024 + 17 * LANES
    spare: Array = np.empty(4 * columns + LANES, dtype)
    aligned = -spare.ctypes.data % 64 // spare.itemsize
    return spare[aligned : aligned + 4 * columns].reshape(4, columns)


@inlined
def pad(sources: Array, length: int) -> None:
    """Add massless sources after the first `length`, so that the kernel can read whole vectors."""
    for row in range(4):
        simd.store(sources[row], length, simd.full(sources, 0, LANES))


@inlined
def pull(sources: Array, length: int, x: float, y: float, z: float, softening: float) -> tuple[float, float, float]:
    """The sum of m d g(s) / s^3, where d points to a source and s^2 = d^2 + softening^2.

    This is Plummer's force less the mesh's share. A particle may be among its own sources, since its d is zero.
    """
    along_x = along_y = along_z = simd.full(sources, 0, LANES)
    for start in range(0, length, LANES):
        dx = simd.load(sources[X], start, LANES) - x
        dy = simd.load(sources[Y], start, LANES) - y
        dz = simd.load(sources[Z], start, LANES) - z
        squared = softening * softening + dx * dx + dy * dy + dz * dz
        weight = simd.load(sources[MASS], start, LANES) * short_range_factor(squared)
        along_x += weight * dx
        along_y += weight * dy
        along_z += weight * dz
    return simd.total(along_x), simd.total(along_y), simd.total(along_z)

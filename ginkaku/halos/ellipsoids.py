"""Halo shapes: the ellipsoid that holds a given number of particles and has the shape of their own mass tensor.

The iteration needs no axes. With the tensor T scaled to unit determinant, a particle's squared ellipsoidal radius is
x^T T^-1 x, and only the last tensor is diagonalised.
"""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import called, inlined, kernel
from ginkaku.compute.order import kth_smallest
from ginkaku.compute.simd import LANES

TENSORS = ("unweighted", "spherical", "ellipsoidal")  # the weights 1, 1 / |x|^2 and 1 / R_e^2
FRACTIONS = np.arange(1, 21) / 20  # of the virial mass
SHAPES_A_HALO = len(TENSORS) * len(FRACTIONS)

_TOLERANCE = 1e-3  # of the changes in one step: of the axes, and of the centre over the size
_MOST_STEPS = 100
_FLATTEST = 1e-9  # determinant over the cube of the mean eigenvalue, below which the particles lie in a plane

Symmetric = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, yz, zx
Point = tuple[float, float, float]

FIT = np.dtype(
    [("tensor", np.float32, 6), ("centre", np.float32, 3), ("size", np.float32), ("converged", np.bool_)], align=True
)


class Clouds(NamedTuple):
    """The particles of each halo."""

    offsets: Array  # (3, particles + LANES) float32: from its centre, in Mpc/h
    edges: Array  # (haloes + 1,) int64


class Ellipsoids(NamedTuple):
    """Indexed [halo, tensor, fraction], and NaN where there were too few particles."""

    lengths: Array  # (..., 3) the semi-axes in Mpc/h, from the shortest
    directions: Array  # (..., 3, 3) the unit vector along each, with its largest component positive
    centres: Array  # (..., 3) from the halo's
    converged: Array


def fit_ellipsoids(clouds: Clouds, wanted: Array, least: int) -> Ellipsoids:
    """`wanted` is the number of particles inside, by halo and fraction."""
    sizes = np.diff(clouds.edges)
    fits = np.zeros((len(sizes), len(TENSORS), wanted.shape[1]), FIT)
    wanted = np.where((wanted >= least) & (wanted <= sizes[:, None]), wanted, 0)
    spare = [np.empty((2, sizes.max(initial=0) + 2 * LANES), np.float32) for _ in range(threads.count())]
    threads.share(_fit_all, fits.size // wanted.shape[1], clouds, wanted, fits, own=spare)

    measured = fits["size"] > 0
    squares, vectors = np.linalg.eigh(fits["tensor"][measured][:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]].astype(np.float64))
    vectors = vectors.swapaxes(1, 2)
    lengths, directions, centres, _ = unmeasured(fits.shape)
    lengths[measured] = np.sqrt(abs(squares)) * fits["size"][measured][:, None]
    directions[measured] = vectors * np.sign(np.take_along_axis(vectors, abs(vectors).argmax(axis=2)[..., None], 2))
    centres[measured] = fits["centre"][measured]
    return Ellipsoids(lengths, directions, centres, fits["converged"])


def unmeasured(shape: tuple[int, ...]) -> Ellipsoids:
    lengths, directions, centres = (np.full((*shape, *row), np.nan, np.float32) for row in ((3,), (3, 3), (3,)))
    return Ellipsoids(lengths, directions, centres, np.zeros(shape, np.bool_))


def ellipticity(lengths: Array) -> Array:
    """(A_3 - A_1) / (2 (A_1 + A_2 + A_3))."""
    return (lengths[..., 2] - lengths[..., 0]) / (2 * lengths.sum(axis=-1))


@kernel
def _fit_all(queue: threads.Queue, clouds: Clouds, wanted: Array, fits: Array, spare: Array) -> None:
    """Each halo and tensor goes to one thread."""
    while True:
        task = threads.claim(queue)
        if task < 0:
            return
        halo, kind = divmod(task, fits.shape[1])
        for fraction, inside in enumerate(wanted[halo]):
            if inside:
                _iterate(
                    clouds.offsets,
                    clouds.edges[halo],
                    clouds.edges[halo + 1],
                    inside,
                    kind,
                    spare,
                    fits[halo, kind, fraction],
                )


@called
def _iterate(offsets: Array, start: int, stop: int, inside: int, kind: int, spare: Array, fit: np.void) -> None:
    """From a sphere around the halo's centre. The size stays 0 if the ellipsoid collapses."""
    tensor = metric = (1.0, 1.0, 1.0, 0.0, 0.0, 0.0)
    centre, radii, settled, steps = (0.0, 0.0, 0.0), spare[0], False, 0
    while True:
        for first in range(start, stop, LANES):
            simd.store(radii, first - start, _form(metric, _around(offsets, first, centre)))
        limit = kth_smallest(radii, stop - start, inside - 1, spare[1])
        if settled or steps == _MOST_STEPS:
            break
        tensor, shift = _moments(offsets, start, stop, centre, radii, limit, kind)
        determinant = _determinant(tensor)
        if not determinant > _FLATTEST * ((tensor[0] + tensor[1] + tensor[2]) / 3) ** 3:
            return
        tensor = _scaled(tensor, 1 / np.cbrt(determinant))
        # Both have unit determinant, so the trace of their product exceeds 3 by twice the squared changes of ln A.
        change = (_inner(metric, tensor) - 3) / 2
        settled = change < _TOLERANCE**2 and _form(metric, shift) < _TOLERANCE**2 * limit
        metric, centre, steps = (
            _adjugate(tensor),
            (centre[0] + shift[0], centre[1] + shift[1], centre[2] + shift[2]),
            steps + 1,
        )
    fit["size"], fit["converged"] = np.sqrt(limit), settled
    for index, value in enumerate(tensor):
        fit["tensor"][index] = value
    for index, value in enumerate(centre):
        fit["centre"][index] = value


@inlined
def _around(offsets: Array, first: int, centre: Point) -> tuple:
    x, y, z = (
        simd.load(offsets[0], first, LANES),
        simd.load(offsets[1], first, LANES),
        simd.load(offsets[2], first, LANES),
    )
    return x - centre[0], y - centre[1], z - centre[2]


@inlined
def _moments(
    offsets: Array, start: int, stop: int, centre: Point, radii: Array, limit: float, kind: int
) -> tuple[Symmetric, Point]:
    """The weighted tensor of the particles within the ellipsoid, and their unweighted mean offset."""
    xx = yy = zz = xy = yz = zx = along_x = along_y = along_z = simd.zeros(LANES)
    count = 0
    for first in range(start, stop, LANES):
        squared = simd.load(radii, first - start, LANES)
        within = (simd.arange(LANES) < stop - first) & ~(squared > limit)
        x, y, z = _around(offsets, first, centre)
        x, y, z, count = simd.keep(x, within), simd.keep(y, within), simd.keep(z, within), count + simd.count(within)
        along_x, along_y, along_z = along_x + x, along_y + y, along_z + z
        if kind:
            root = simd.inverse_sqrt(simd.maximum(x * x + y * y + z * z if kind == 1 else squared, 1e-20))
            x, y, z = x * root, y * root, z * root
        xx, yy, zz, xy, yz, zx = xx + x * x, yy + y * y, zz + z * z, xy + x * y, yz + y * z, zx + z * x
    tensor = _sum(xx), _sum(yy), _sum(zz), _sum(xy), _sum(yz), _sum(zx)
    return tensor, (_sum(along_x) / count, _sum(along_y) / count, _sum(along_z) / count)


@inlined
def _sum(vector: simd.Vector) -> float:
    return np.float64(simd.total(vector))


@inlined
def _form(m: Symmetric, point: tuple) -> simd.Vector:
    """x^T m x, for one point or a vector of them."""
    x, y, z = point
    return x * (x * m[0] + y * (2 * m[3]) + z * (2 * m[5])) + y * (y * m[1] + z * (2 * m[4])) + z * (z * m[2])


@inlined
def _scaled(t: Symmetric, factor: float) -> Symmetric:
    return t[0] * factor, t[1] * factor, t[2] * factor, t[3] * factor, t[4] * factor, t[5] * factor


@inlined
def _adjugate(t: Symmetric) -> Symmetric:
    xx, yy, zz, xy, yz, zx = t
    return yy * zz - yz**2, zz * xx - zx**2, xx * yy - xy**2, yz * zx - xy * zz, zx * xy - yz * xx, xy * yz - zx * yy


@inlined
def _inner(a: Symmetric, b: Symmetric) -> float:
    """The trace of their product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + 2 * (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@inlined
def _determinant(t: Symmetric) -> float:
    return _inner(t, _adjugate(t)) / 3

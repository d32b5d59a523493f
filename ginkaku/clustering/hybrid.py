"""The raw correlation function: pair counts below x_1, and a mesh above. Every value is a mean over a whole shell."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ginkaku.base.arrays import Array
from ginkaku.clustering.pairs import Points
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute import messages

_FADING = 0.6, 0.14  # the middle and the width of the fade, in Nyquist wavenumbers of the mesh

Enclosed = Callable[[Array], Array]  # gives the integral of xi over the sphere of each radius


class Raw(NamedTuple):
    """Sums within each radius, whose differences give any bins."""

    radii: Array  # Mpc/h
    x_1: float
    pairs: Array  # counted, and so closer than x_1 too
    enclosed: Array  # the integral of xi over the sphere, in (Mpc/h)^3
    from_mesh: Array  # the same from the mesh alone


def sphere_volume(radii: Array) -> Array:
    return 4 * np.pi / 3 * radii**3


def shell_means(enclosed: Array, edges: Array) -> Array:
    return np.diff(enclosed) / np.diff(sphere_volume(edges))


def enclosed_by_spectrum(mesh: InterlacedMesh, sums: Array, count: int, radii: Array) -> Array:
    """Integrate xi over the sphere of each radius, from the `power_sums` of `count` points.

    The modes fade out towards the Nyquist wavenumber. A sharp cut would let the pairs within haloes ring far out.
    """
    comm, shells = mesh.fft.comm, mesh.shells
    own = np.flatnonzero(shells.copies)[1:][comm.rank :: comm.size]
    k, nyquist = shells.wavenumbers[own], np.pi * mesh.fft.side / mesh.box
    fading = ndtr((_FADING[0] - k / nyquist) / _FADING[1])
    variances = fading * (sums[own] / mesh.box**3 - shells.copies[own] / count)
    # Every point pairs with itself in the mean mode too, where the density contrast is zero by construction.
    means = messages.total(comm, np.array([variances @ _top_hat(k * radius) for radius in radii])) - 1 / count
    return sphere_volume(radii) * means


def _top_hat(x: Array) -> Array:
    x = np.maximum(x, 1e-3)
    return 3 * (np.sin(x) - x * np.cos(x)) / x**3


def measure_raw(from_mesh: Enclosed, box: float, first: Points, second: Points | None, radii: Array, x_1: float) -> Raw:
    """Join the pair counts of one set of points, or between two, to a mesh's integrals of xi over spheres.

    The result is NaN if the points are too few to make a pair.
    """
    x_1 = min(x_1, radii[-1])
    counted, places = np.unique(np.minimum(radii, x_1), return_inverse=True)
    pairs = first.pairs_below(counted / box, second)[places]
    possible = first.count * second.count if second else first.count * (first.count - 1) // 2
    if possible == 0:
        return Raw(radii, x_1, pairs, *np.full((2, len(radii)), np.nan))
    ends = np.append(x_1, radii)
    on_mesh = from_mesh(ends)
    if second is None:  # the mesh compares with N^2 pairs, where there are N (N - 1)
        on_mesh = (on_mesh + sphere_volume(ends)) * first.count / (first.count - 1) - sphere_volume(ends)
    within = pairs * (box**3 / possible) - sphere_volume(counted[places])
    return Raw(radii, x_1, pairs, within + np.where(radii > x_1, on_mesh[1:] - on_mesh[0], 0), on_mesh[1:])

"""The raw correlation function: pair counts below x_1, and a mesh above. Every value is a mean over a whole shell."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.meshes import Mesh
from ginkaku.clustering.pairs import Points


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


def measure_raw(
    mesh: Mesh, fields: tuple[Array, Array], first: Points, second: Points | None, radii: Array, x_1: float
) -> Raw:
    """Of one set of points, or between two. It is NaN if they are too few to make a pair."""
    x_1, volume = min(x_1, radii[-1]), mesh.box**3
    counted, places = np.unique(np.minimum(radii, x_1), return_inverse=True)
    pairs = first.pairs_below(counted / mesh.box, second)[places]
    possible = first.count * second.count if second else first.count * (first.count - 1) // 2
    if possible == 0:
        return Raw(radii, x_1, pairs, *np.full((2, len(radii)), np.nan))
    ends = np.append(x_1, radii)
    on_mesh = mesh.enclosed(*fields, ends)
    if second is None:  # the mesh compares with N^2 pairs, where there are N (N - 1)
        on_mesh = (on_mesh + sphere_volume(ends)) * first.count / (first.count - 1) - sphere_volume(ends)
    within = pairs * (volume / possible) - sphere_volume(counted[places])
    return Raw(radii, x_1, pairs, within + np.where(radii > x_1, on_mesh[1:] - on_mesh[0], 0), on_mesh[1:])

"""Which haloes lie within which, among those that one process holds."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ginkaku.base.arrays import Array

_BATCH = 4096  # spheres at a time, which bounds the memory of their lists


def enclosed_pairs(positions: Array, radii: Array, box: float) -> Iterator[tuple[Array, Array]]:
    """Batches of (outer, inner): the centre of `inner` lies in the periodic sphere of `outer`, which may be itself."""
    tree = cKDTree(positions, boxsize=box, balanced_tree=False)
    for start in range(0, len(positions), _BATCH):
        outer = tree.indices[start : start + _BATCH]  # in this order, neighbours find the same nodes in the cache
        lists = tree.query_ball_point(positions[outer], radii[outer], return_sorted=False)
        yield np.repeat(outer, list(map(len, lists))), np.fromiter(itertools.chain.from_iterable(lists), np.int64)


def hosts_of(positions: Array, radii: Array, box: float) -> Array:
    """For haloes in order of falling mass, the least massive earlier one that encloses each, or -1."""
    hosts = np.full(len(positions), -1)
    for outer, inner in enclosed_pairs(positions, radii, box):
        np.maximum.at(hosts, inner[outer < inner], outer[outer < inner])
    return hosts


def outranked(positions: Array, radii: Array, strength: Array, box: float) -> Array:
    """Whether each halo lies within a stronger one. Of two equals, the earlier counts as stronger."""
    result = np.zeros(len(positions), np.bool_)
    for outer, inner in enclosed_pairs(positions, radii, box):
        equal = (strength[outer] == strength[inner]) & (outer < inner)
        result[inner[(strength[outer] > strength[inner]) | equal]] = True
    return result


def wrapped(offsets: Array, box: float) -> Array:
    """To the nearest periodic image."""
    return offsets - box * np.rint(offsets / box)

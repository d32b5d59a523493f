"""Counting all particles in thin spherical shells around each halo."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.domains import Migration, balance, owners_of
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.kdtree import KdTree, build_tree, new_stack, push_children, range_to, to_point
from ginkaku.spatial.particles import BOX, point

_LEAF = 64
_COARSE = 18  # low bits of a float that a cell of the guide spans: 3% of r^2 at most, where a shell is 6%
_TILE_BITS = 5


class _Shells(NamedTuple):
    limits: Array  # float32: the squared radii in fixed-point units, and then one that is never reached
    guide: Array  # by the high bits of a squared distance, how many limits lie below all that have those bits


class ProfileCounter:
    """Each rank counts around the centres in its own domain, whichever rank asks. `radii` are in units of the box."""

    def __init__(self, comm: Comm, positions: Array, radii: Array) -> None:
        self._comm, self._domains = comm, balance(comm, positions)
        positions = Migration(comm, self._domains, positions, 1)(positions)
        ghosts = Ghosts(comm, self._domains, positions, int(radii[-1] * BOX * 1.001) + 2)
        self._tree = build_tree(positions, ghosts.fetch(positions), leaf=_LEAF)
        limits = np.append((radii * BOX) ** 2, 1e38).astype(np.float32)
        cells = np.arange(int(np.float32(1e37).view(np.int32)) >> _COARSE, dtype=np.int32)
        self._shells = _Shells(limits, np.searchsorted(limits, (cells << _COARSE).view(np.float32)).astype(np.uint16))

    def around(self, centres: Array) -> Array:
        """The profile of each of this rank's fixed-point centres. All ranks must ask together."""
        ask = Delivery(self._comm, owners_of(self._domains, centres))
        centres = ask(centres)
        order = np.lexsort((centres >> np.uint32(32 - _TILE_BITS)).T)  # neighbours find the same nodes in the cache
        counts = np.zeros((len(centres), len(self._shells.limits)), np.uint32)
        stacks = [new_stack() for _ in range(threads.count())]
        threads.share(_count_shells, len(centres), self._tree, centres[order], self._shells, counts, own=stacks)
        return ask.answer(counts[np.argsort(order), :-1])


@inlined
def _shell(shells: _Shells, squared: float) -> int:
    below = shells.guide[np.float32(squared).view(np.uint32) >> _COARSE]
    return np.uint64(below + (squared > shells.limits[below]))  # type: ignore[return-value]


@kernel
def _count_shells(
    queue: threads.Queue, tree: KdTree, centres: Array, shells: _Shells, counts: Array, stack: Array
) -> None:
    """Each halo goes to one thread. The last of its counts takes what lies beyond the profile."""
    while True:
        halo = threads.claim(queue)
        if halo < 0:
            return
        own, stack[0], waiting = counts[halo], 0, min(len(tree.nodes), 1)
        while waiting:
            waiting -= 1
            node = tree.nodes[stack[waiting]]
            nearest, furthest = range_to(node, point(centres, halo), simd.zeros(3))
            if _shell(shells, nearest) == _shell(shells, furthest):
                own[_shell(shells, nearest)] += node.count
            elif node.child:
                waiting = push_children(node, stack, waiting)
            else:
                for start in range(node.start, node.start + node.count, LANES):
                    squared = to_point(tree, start, centres[halo])
                    for lane in range(min(LANES, node.start + node.count - start)):
                        own[_shell(shells, simd.lane(squared, lane))] += 1

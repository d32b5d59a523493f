"""Exact periodic pair counts over all ranks. Every point must lie in its rank's domain."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.pair_kernel import LARGEST_LEAF, count_below
from ginkaku.compute import messages
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.kdtree import KdTree, build_tree
from ginkaku.spatial.particles import BOX

_NEIGHBOURS_A_TARGET = 100  # a leaf is worth walking as one if it is this much smaller than the sphere around it


class Points:
    """One set of points, ready to be paired up to the separation `reach`. Lengths are in units of the box."""

    def __init__(self, comm: MPI.Comm, domains: Domains, positions: Array, reach: float) -> None:
        self.positions, self.count = positions, comm.allreduce(len(positions))
        self._comm, self._domains, self._reach = comm, domains, reach
        self._leaf = int(np.clip(self.count * 4 * np.pi / 3 * reach**3 / _NEIGHBOURS_A_TARGET, 4, LARGEST_LEAF))

    def pairs_below(self, radii: Array, other: "Points | None" = None) -> Array:
        """How many pairs of two of these points, or of one of these and one of `other`, are closer than each radius."""
        limits, sources = (radii * BOX) ** 2, other or self
        own, lent = (count_below(self._tree, tree, limits) for tree in (sources._tree, sources._ghosts))
        if other is None:  # a pair across a boundary is seen from both sides
            return messages.total(self._comm, 2 * own + lent) // 2
        return messages.total(self._comm, own + lent)

    @cached_property
    def _tree(self) -> KdTree:
        return build_tree(self.positions, leaf=self._leaf)

    @cached_property
    def _ghosts(self) -> KdTree:
        ghosts = Ghosts(self._comm, self._domains, self.positions, int(self._reach * BOX) + 2)
        return build_tree(ghosts.fetch(self.positions), leaf=LARGEST_LEAF)

"""Exact periodic pair counts over all ranks. Lengths are in units of the box."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.angle_kernel import count_by_angle
from ginkaku.clustering.pair_kernel import LARGEST_LEAF, count_below
from ginkaku.compute import messages
from ginkaku.spatial.domains import Domains, Migration, balance
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.kdtree import KdTree, build_tree
from ginkaku.spatial.particles import BOX

THROUGH_THE_BOX = 0.5  # a depth that leaves no pair out
_NEIGHBOURS_A_TARGET = 100  # a leaf is worth walking as one if it is this much smaller than the sphere around it


class Points:
    """One set of points, each in its rank's domain, ready to be paired up to the separation `reach`.

    With a `depth`, separations are those across the last axis, and only pairs that are closer than the depth along it
    count. So a sphere becomes a cylinder.
    """

    def __init__(self, comm: MPI.Comm, domains: Domains, positions: Array, reach: float, depth: float = 0.0) -> None:
        self.positions, self.count = positions, comm.allreduce(len(positions))
        self._comm, self._domains, self._reach, self._depth = comm, domains, reach, depth
        self._cut = depth if depth < THROUGH_THE_BOX else 0.0  # flattened points need none
        neighbours = self.count * np.pi * reach**2 * (2 * depth or 4 / 3 * reach)
        self._leaf = int(np.clip(neighbours / _NEIGHBOURS_A_TARGET, 16 if self._cut else 4, LARGEST_LEAF))

    @classmethod
    def spread(
        cls, comm: MPI.Comm, positions: Array, reach: float, depth: float = 0.0, domains: Domains | None = None
    ) -> Self:
        """From fixed-point positions on any ranks."""
        is_flat = depth >= THROUGH_THE_BOX
        if is_flat:
            positions = positions * np.array([1, 1, 0], np.uint32)
        domains = domains or balance(comm, positions, flat=is_flat)
        return cls(comm, domains, Migration(comm, domains, positions, 1)(positions), reach, depth)

    def beside(self, positions: Array) -> Self:
        """Other points, from any ranks, to pair with these."""
        return self.spread(self._comm, positions, self._reach, self._depth, self._domains)

    def pairs_below(self, radii: Array, other: "Points | None" = None) -> Array:
        """How many pairs of two of these points, or of one of these and one of `other`, are closer than each radius."""
        return self._total(partial(count_below, limits=(radii * BOX) ** 2, depth=self._cut * BOX), other)

    def pairs_by_angle(self, edges: Array) -> Array:
        """The pairs of two of these points, by shell and by the cosine of their angle to the last axis."""
        return self._total(partial(count_by_angle, limits=(edges * BOX) ** 2), None)

    def _total(self, count: Callable[[KdTree, KdTree], Array], other: "Points | None") -> Array:
        sources = other or self
        own, lent = count(self._tree, sources._tree), count(self._tree, sources._ghosts)
        if other is None:  # a pair across a boundary is seen from both sides
            return messages.total(self._comm, 2 * own + lent) // 2
        return messages.total(self._comm, own + lent)

    @cached_property
    def _tree(self) -> KdTree:
        return build_tree(self.positions, leaf=self._leaf)

    @cached_property
    def _ghosts(self) -> KdTree:
        ghosts = Ghosts(self._comm, self._domains, self.positions, int(math.hypot(self._reach, self._cut) * BOX) + 2)
        return build_tree(ghosts.fetch(self.positions), leaf=LARGEST_LEAF)

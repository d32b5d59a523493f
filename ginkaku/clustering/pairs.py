"""Exact periodic pair counts over all ranks. Lengths are in units of the box."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.angle_kernel import count_by_angle
from ginkaku.clustering.circle_kernel import Grid, count_in_circles, grid_of
from ginkaku.clustering.pair_kernel import LARGEST_LEAF, count_below
from ginkaku.compute import messages
from ginkaku.compute.comm import Comm
from ginkaku.spatial.domains import Domains, Migration, balance
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.kdtree import KdTree, build_tree
from ginkaku.spatial.particles import BOX

THROUGH_THE_BOX = 0.5  # a depth that leaves no pair out
_NEIGHBOURS_A_TARGET = 6  # a leaf is worth walking as one if it is this much smaller than the sphere around it


class Points:
    """One set of points, each in its rank's domain, ready to be paired up to the separation `reach`.

    With a `depth`, separations are those across the last axis, and only pairs that are closer than the depth along it
    count. So a sphere becomes a cylinder.
    """

    def __init__(
        self,
        comm: Comm,
        domains: Domains,
        positions: Array,
        reach: float,
        depth: float = 0.0,
        weights: Array | None = None,
    ) -> None:
        self.positions, self.weights, self.count = positions, weights, comm.allreduce(len(positions))
        self._comm, self._domains, self._reach, self._depth = comm, domains, reach, depth
        self._cut = depth if depth < THROUGH_THE_BOX else 0.0  # flattened points need none
        neighbours = self.count * np.pi * reach**2 * (2 * depth or 4 / 3 * reach)
        self._leaf = int(np.clip(neighbours / _NEIGHBOURS_A_TARGET, 16 if self._cut else 4, LARGEST_LEAF))

    @classmethod
    def spread(
        cls,
        comm: Comm,
        positions: Array,
        reach: float,
        depth: float = 0.0,
        domains: Domains | None = None,
        weights: Array | None = None,
    ) -> Self:
        """Take fixed-point positions from any ranks. Any `weights` must have a mean of 1."""
        is_flat = depth >= THROUGH_THE_BOX
        if is_flat:
            positions = positions * np.array([1, 1, 0], np.uint32)
        domains = domains or balance(comm, positions, flat=is_flat)
        move = Migration(comm, domains, positions, 1)
        return cls(comm, domains, move(positions), reach, depth, None if weights is None else move(weights))

    def beside(self, positions: Array, weights: Array | None = None) -> Self:
        """Take other points, from any ranks, to pair with these."""
        return self.spread(self._comm, positions, self._reach, self._depth, self._domains, weights)

    def possible_pairs(self, other: "Points | None" = None) -> float:
        """Return the number of all pairs, or the sum of their weights. It is NaN if there are none."""
        if other is not None:
            return float(self.count * other.count) or np.nan
        squares = self.count if self.weights is None else self._comm.allreduce(float(self.weights @ self.weights))
        return (self.count**2 - squares) / 2 if self.count > 1 else np.nan

    def has_weights(self, other: "Points | None") -> bool:
        return self.weights is not None or (other is not None and other.weights is not None)

    def pairs_below(self, radii: Array, other: "Points | None" = None) -> Array:
        """Count the pairs of two of these points, or of one of these and one of `other`, within each radius."""
        if self.has_weights(other):
            return self.weighted_sums(radii, other, by_angle=False)[:, 0].cumsum()
        if other is not None and self._depth >= THROUGH_THE_BOX:
            # These points go to the ranks of the others, since lenses are far fewer than particles.
            centres = np.concatenate([self.positions, self._lenders.fetch(self.positions)])
            return messages.total(self._comm, count_in_circles(centres, other._grid, (radii * BOX) ** 2))
        return self._total(partial(count_below, limits=(radii * BOX) ** 2, depth=self._cut * BOX), other)

    def pairs_by_angle(self, edges: Array, other: "Points | None" = None) -> Array:
        """Count pairs by shell and by the cosine mu of their angle to the last axis. It ignores any weights."""
        return self._total(partial(count_by_angle, limits=(edges * BOX) ** 2), other)

    def weighted_sums(self, radii: Array, other: "Points | None", *, by_angle: bool) -> Array:
        """Sum the pairs' weights times 1, mu^2 and mu^4: within the first radius, and then in each shell."""
        from ginkaku.clustering.weighted_kernel import sum_weights  # no product needs it compiled

        sources, limits = other or self, (radii * BOX) ** 2
        mine, theirs = (
            np.ones(len(each.positions)) if each.weights is None else each.weights for each in (self, sources)
        )
        sums = sum(
            sum_weights(self._tree, tree, (mine, weights), limits, self._cut * BOX, by_angle=by_angle)
            for tree, weights in ((sources._tree, theirs), (sources._ghosts, sources._lenders.fetch(theirs)))
        )
        return messages.total(self._comm, np.asarray(sums)) / (2 if other is None else 1)

    def pairs_by_class(self, edges: Array, other: "Points", count: int) -> Array:
        """Count pairs with `other` by both points' classes and by shell. Here `weights` hold classes below `count`."""
        from ginkaku.clustering.class_kernel import count_by_class  # few campaigns need it compiled

        assert self.weights is not None
        assert other.weights is not None
        counts = sum(
            count_by_class(self._tree, tree, (self.weights, classes), count, (edges * BOX) ** 2, self._cut * BOX)
            for tree, classes in ((other._tree, other.weights), (other._ghosts, other._lenders.fetch(other.weights)))
        )
        return messages.total(self._comm, np.ascontiguousarray(counts))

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
    def _grid(self) -> Grid:
        return grid_of(self.positions, self._domains.lower[self._comm.rank], self._domains.upper[self._comm.rank])

    @cached_property
    def _lenders(self) -> Ghosts:
        return Ghosts(self._comm, self._domains, self.positions, int(math.hypot(self._reach, self._cut) * BOX) + 2)

    @cached_property
    def _ghosts(self) -> KdTree:
        return build_tree(self._lenders.fetch(self.positions), leaf=LARGEST_LEAF)

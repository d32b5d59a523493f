"""Sums of the weights of pairs, by separation, between the points of two k-d trees.

The exact counters' shortcuts rest on all pairs counting the same, so this plainer walk serves weighted points. It
settles every pair from its integer coordinates.
"""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.pair_kernel import PairJob, limits_below, node_range, squared_separation
from ginkaku.compute import threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.spatial.kdtree import KdTree, Node, new_stack, push_children
from ginkaku.spatial.particles import separation

_GROUPS = 256  # of leaves, each with sums of its own, so that the rounding does not depend on the threads


class _Weights(NamedTuple):
    """By slot."""

    targets: Array
    sources: Array
    summed: Array  # of the sources before each slot


def sum_weights(
    targets: KdTree, sources: KdTree, weights: tuple[Array, Array], limits: Array, depth: float, *, by_angle: bool
) -> Array:
    """Sum w_i w_j times 1, mu^2 and mu^4, by the number of limits at or below a pair's squared separation.

    The last two need `by_angle`. If the trees are one, each pair counts twice, and no point is paired with itself.
    """
    sums = np.zeros((_GROUPS, len(limits) + 1, 3))
    if len(targets.nodes) and len(sources.nodes):
        own, other = (
            each[tree.members].astype(np.float64) for each, tree in zip(weights, (targets, sources), strict=True)
        )
        leaves = np.flatnonzero(targets.nodes["child"] == 0)
        leaves = leaves[np.argsort(targets.nodes["start"][leaves])]  # their numbers depend on the threads
        job = PairJob(targets, sources, limits, float(depth), targets is sources)
        by_slot, stacks = (
            _Weights(own, other, np.append(0, other.cumsum())),
            [new_stack() for _ in range(threads.count())],
        )
        threads.share(_sum, _GROUPS, job, by_slot, leaves, by_angle, sums, own=stacks)
    return sums.sum(axis=0)[:-1]


@kernel
def _sum(
    queue: threads.Queue, job: PairJob, weights: _Weights, leaves: Array, by_angle: bool, sums: Array, stack: Array
) -> None:
    """Each group of leaves has its own sums, so threads cannot collide."""
    while True:
        group = threads.claim(queue)
        if group < 0:
            return
        for place in range(len(leaves) * group // len(sums), len(leaves) * (group + 1) // len(sums)):
            leaf = job.targets.nodes[leaves[place]]
            own = 0.0
            for target in range(leaf.start, leaf.start + leaf.count):
                own += weights.targets[target]
            stack[0], waiting = 0, 1
            while waiting:
                waiting -= 1
                node = job.sources.nodes[stack[waiting]]
                nearest, furthest = node_range(job, leaf, node)
                inner = limits_below(job.limits, nearest)
                if inner == len(job.limits):
                    continue
                if furthest < job.limits[inner] and nearest > 0 and not by_angle:
                    sums[group, inner, 0] += own * (
                        weights.summed[node.start + node.count] - weights.summed[node.start]
                    )
                elif node.child:
                    waiting = push_children(node, stack, waiting)
                else:
                    _add_pairs(job, weights, leaf, node, by_angle, sums[group])


@inlined
def _add_pairs(job: PairJob, weights: _Weights, leaf: Node, node: Node, by_angle: bool, sums: Array) -> None:
    for target in range(leaf.start, leaf.start + leaf.count):
        for source in range(node.start, node.start + node.count):
            if job.same and source == target:
                continue
            squared, weight = squared_separation(job, target, source), weights.targets[target] * weights.sources[source]
            shell = limits_below(job.limits, squared)
            sums[shell, 0] += weight
            if by_angle:
                along = np.float64(separation(job.sources.coordinates[2, source], job.targets.coordinates[2, target]))
                cosine_squared = along**2 / max(squared, 1.0)
                sums[shell, 1] += weight * cosine_squared
                sums[shell, 2] += weight * cosine_squared**2

"""Exact counts of the pairs closer than each of some limits, between the points of two k-d trees.

Each leaf of the targets walks the tree of sources. A node that lies between two limits from all of the leaf is counted
whole. The others' points go to a pool, whose squared separations from the leaf's points are listed. That list is sieved
by one limit after another, from the outermost inwards. The sieve is in single precision, and a limit at which it leaves
any pair in doubt is tested again in double.

In a cylinder the limits are on the separation across the last axis, and a pair must be closer than its depth along it.
"""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import called, inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.spatial.kdtree import SLACK, KdTree, Node, new_stack, offsets_to, push_children
from ginkaku.spatial.particles import as_tuple, column, points_at, separation

LARGEST_LEAF = 48
_STREAMED = 96  # the points of a node with no more are read straight through
_POOL = 96  # sources at a time, whose squared separations stay in the first cache
_DOUBT = 4e-7  # of a squared separation: above the worst rounding in single precision
_BEYOND = 1e37  # a squared separation that no limit reaches
_Z = 2


class _Scratch(NamedTuple):
    """One thread's."""

    # (2, limits + 1) int64: the pairs that have 0, 1, ... limits at or below their squared separation. The second row
    # is of a leaf with itself, where each pair counts twice and each point is its own partner.
    counts: Array
    stack: Array
    pool: Array  # (3, room) uint32: coordinates
    squares: Array  # float32


class PairJob(NamedTuple):
    targets: KdTree
    sources: KdTree
    limits: Array  # float64: rising squared separations, in fixed-point units
    depth: float  # of a cylinder to either side, in fixed-point units, or 0 for a sphere
    same: bool  # then each pair counts once


def count_below(targets: KdTree, sources: KdTree, limits: Array, depth: float = 0.0) -> Array:
    """The pairs whose squared separation is below each limit. If the trees are one, each pair counts once."""
    room = _POOL + 3 * LANES
    scratch = [
        _Scratch(
            np.zeros((2, len(limits) + 1), np.int64),
            new_stack(),
            np.zeros((3, room), np.uint32),
            np.zeros(room * LARGEST_LEAF, np.float32),
        )
        for _ in range(threads.count())
    ]
    if len(sources.nodes):
        job = PairJob(targets, sources, limits, float(depth), targets is sources)
        threads.share(_count, len(targets.nodes), job, own=scratch)
    once, twice = np.sum([own.counts for own in scratch], axis=0).cumsum(axis=1)[:, :-1]
    return once + (twice - len(targets.members) * (targets is sources) * (limits > 0)) // 2


@inlined
def limits_below(limits: Array, squared: float) -> int:
    """How many limits are at or below it. Most pairs are near the last."""
    found = len(limits)
    while found > 0 and squared < limits[found - 1]:
        found -= 1
    return found


@inlined
def squared_separation(job: PairJob, target: int, source: int) -> float:
    own, other = job.targets.coordinates, job.sources.coordinates
    x, y = separation(other[0, source], own[0, target]), separation(other[1, source], own[1, target])
    across, along = np.float64(x) ** 2 + np.float64(y) ** 2, np.float64(separation(other[2, source], own[2, target]))
    if job.depth:
        return across if abs(along) < job.depth else _BEYOND
    return across + along**2


@inlined
def node_range(job: PairJob, leaf: Node, node: Node) -> tuple[float, float]:
    """Safe bounds on the squared separations between two nodes."""
    near, far = offsets_to(node, simd.load(leaf.centre, 0, 3), simd.load(leaf.half, 0, 3))
    if not job.depth:
        return simd.total(near * near) / SLACK, simd.total(far * far) * SLACK
    across = simd.arange(3) < _Z
    nearest, furthest = simd.total(simd.keep(near * near, across)), simd.total(simd.keep(far * far, across))
    return (
        nearest / SLACK if simd.lane(near, _Z) < job.depth * SLACK else _BEYOND,
        furthest * SLACK if simd.lane(far, _Z) * SLACK < job.depth else _BEYOND,
    )


@kernel
def _count(queue: threads.Queue, job: PairJob, scratch: _Scratch) -> None:
    """Each thread has counts of its own."""
    while True:
        task = threads.claim(queue)
        if task < 0:
            return
        leaf = job.targets.nodes[task]
        if leaf.child:
            continue
        if job.same:
            _drain(job, leaf, scratch, _pool(job, leaf, leaf.start, leaf.start + leaf.count, scratch.pool, 0), 1)
        _walk(job, leaf, scratch)


@inlined
def _walk(job: PairJob, leaf: Node, scratch: _Scratch) -> None:
    stack, limits, first = scratch.stack, job.limits, leaf.start + leaf.count if job.same else 0
    stack[0], waiting, pooled = 0, 1, 0
    while waiting:
        waiting -= 1
        node = job.sources.nodes[stack[waiting]]
        start, stop = max(node.start, first), node.start + node.count
        if start >= stop:
            continue
        nearest, furthest = node_range(job, leaf, node)
        inner = limits_below(limits, nearest)
        if inner == len(limits) or furthest < limits[inner]:
            scratch.counts[0, inner] += np.int64(stop - start) * leaf.count
        elif node.child and node.count > _STREAMED:
            waiting = push_children(node, stack, waiting)
        else:
            for slot in range(start, stop, LANES):
                pooled = _pool(job, leaf, slot, min(slot + LANES, stop), scratch.pool, pooled)
                if pooled >= _POOL:
                    _drain(job, leaf, scratch, pooled, 0)
                    pooled = 0
    _drain(job, leaf, scratch, pooled, 0)


@inlined
def _pool(job: PairJob, leaf: Node, start: int, stop: int, pool: Array, pooled: int) -> int:
    """Add the sources of the slots [start, stop) that are in reach of the leaf. Return the new size of the pool."""
    for slot in range(start, stop, LANES):
        source = points_at(job.sources.coordinates, slot)
        x = simd.maximum(simd.absolute(simd.to_single(source[0] - leaf.centre[0])) - leaf.half[0], 0)
        y = simd.maximum(simd.absolute(simd.to_single(source[1] - leaf.centre[1])) - leaf.half[1], 0)
        z = simd.maximum(simd.absolute(simd.to_single(source[2] - leaf.centre[2])) - leaf.half[2], 0)
        if job.depth:
            wanted = (x * x + y * y < job.limits[-1] * SLACK) & (z < job.depth * SLACK)
        else:
            wanted = x * x + y * y + z * z < job.limits[-1] * SLACK
        wanted = wanted & (simd.arange(LANES) < stop - slot)
        for axis, values in enumerate(source):
            simd.append(pool[axis], pooled, values, wanted)
        pooled += simd.count(wanted)
    return pooled


@inlined
def _squares(job: PairJob, source: tuple, target: int, present: simd.Vector, like: Array) -> tuple:
    """Return the squared separations of some sources from a target, in the type of `like`, and which of them count."""
    own = as_tuple(column(job.targets.coordinates, target))
    x, y, along = simd.to_float(source[0] - own[0], like), simd.to_float(source[1] - own[1], like), source[2] - own[2]
    if job.depth:
        most = np.int64(np.ceil(job.depth)) - 1
        return x * x + y * y, present & ~(along > most) & ~(along < -most)
    z = simd.to_float(along, like)
    return x * x + y * y + z * z, present


@called
def _drain(job: PairJob, leaf: Node, scratch: _Scratch, pooled: int, row: int) -> None:
    """Add the pairs of the pool and the leaf to a row of the counts."""
    squares, outermost, listed, highest = scratch.squares, job.limits[-1] * (1 + _DOUBT), 0, simd.zeros(LANES)
    for start in range(0, pooled, LANES):
        source, present = points_at(scratch.pool, start), simd.arange(LANES) < pooled - start
        for target in range(leaf.start, leaf.start + leaf.count):
            squared, counted = _squares(job, source, target, present, squares)
            wanted = counted & (squared < outermost)
            simd.append(squares, listed, squared, wanted)
            listed, highest = listed + simd.count(wanted), simd.maximum(highest, simd.keep(squared, wanted))
    edge, uncounted = limits_below(job.limits, simd.highest(highest) * (1 + _DOUBT)), listed
    while edge > 0 and uncounted > 0:
        listed, below = _sieve(squares, listed, job.limits[edge - 1])
        if below < listed:
            below = _exactly_below(job, leaf, scratch.pool, pooled, job.limits[edge - 1])
        scratch.counts[row, edge] += uncounted - below
        edge, uncounted = edge - 1, below
    scratch.counts[row, edge] += uncounted


@inlined
def _sieve(squares: Array, listed: int, limit: float) -> tuple[int, int]:
    """Keep the squares that may be below a limit. Return their number, and how many surely are."""
    simd.store(squares, listed, simd.full(squares, _BEYOND, LANES))
    kept = sure = 0
    for start in range(0, listed, LANES):
        squared = simd.load(squares, start, LANES)
        possible = squared < limit * (1 + _DOUBT)
        simd.append(squares, kept, squared, possible)
        kept, sure = kept + simd.count(possible), sure + simd.count(squared < limit * (1 - _DOUBT))
    return kept, sure


@inlined
def _exactly_below(job: PairJob, leaf: Node, pool: Array, pooled: int, limit: float) -> int:
    below = 0
    for start in range(0, pooled, LANES):
        source, present = points_at(pool, start), simd.arange(LANES) < pooled - start
        for target in range(leaf.start, leaf.start + leaf.count):
            squared, counted = _squares(job, source, target, present, job.limits)
            below += simd.count(counted & (squared < limit))
    return below

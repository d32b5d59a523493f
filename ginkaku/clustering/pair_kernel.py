"""Exact counts of the pairs closer than each of some limits, between the points of two k-d trees.

Each leaf of the targets walks the tree of sources. A node that lies between two limits from all of the leaf is counted
whole. The others' points go to a pool, and are tested only against the limits that pass through the leaf. That test is
in single precision, and the few pairs that it leaves in doubt are settled from their integer coordinates.

In a cylinder the limits are on the separation across the last axis, and a pair must be closer than its depth along it.
"""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import called, inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.spatial.kdtree import SLACK, KdTree, Node, new_stack, offsets_to, push_children
from ginkaku.spatial.particles import BOX, separation

LARGEST_LEAF = 48
_STREAMED = 96  # the points of a node with no more are read straight through
_POOL = 384  # sources at a time, which stay in the first cache
_DOUBT = 1e-6  # of the squared reach: about twice the worst rounding of the fast test
_BEYOND = 1e37  # a squared separation that no limit reaches
_X, _Y, _Z, _NEAR, _FAR = range(5)


class _Scratch(NamedTuple):
    """One thread's. Offsets count from the centre of the leaf."""

    counts: Array  # int64: the pairs that have 0, 1, ... limits at or below their squared separation
    stack: Array
    targets: Array  # (LARGEST_LEAF, 4) float32: -2 x, -2 y, -2 z and the squared length
    pool: Array  # (5, room) float32: offsets, and the least and greatest squared distance to the leaf's box
    shell: Array  # (3, room) float32: the offsets of those that one limit passes through
    slots: Array  # (2, room) int32: of the pool, and of the shell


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
            np.zeros(len(limits) + 1, np.int64),
            new_stack(),
            np.zeros((LARGEST_LEAF, 4), np.float32),
            np.zeros((5, room), np.float32),
            np.zeros((3, room), np.float32),
            np.zeros((2, room), np.int32),
        )
        for _ in range(threads.count())
    ]
    if len(sources.nodes):
        job = PairJob(targets, sources, limits, float(depth), targets is sources)
        threads.share(_count, len(targets.nodes), job, own=scratch)
    return np.sum([own.counts for own in scratch], axis=0).cumsum()[:-1]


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
        for target in range(leaf.count):
            squared = 0.0
            for axis in range(3):
                offset = np.float64(separation(job.targets.coordinates[axis, leaf.start + target], leaf.centre[axis]))
                scratch.targets[target, axis] = -2 * offset
                if axis < _Z or not job.depth:
                    squared += offset**2
            scratch.targets[target, 3] = squared
            for source in range(target if job.same else 0):
                scratch.counts[
                    limits_below(job.limits, squared_separation(job, leaf.start + target, leaf.start + source))
                ] += 1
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
            scratch.counts[inner] += np.int64(stop - start) * leaf.count
        elif node.child and node.count > _STREAMED:
            waiting = push_children(node, stack, waiting)
        else:
            for slot in range(start, stop, LANES):
                pooled = _pool(job, leaf, slot, stop, scratch, pooled)
                if pooled >= _POOL:
                    _drain(job, leaf, scratch, pooled)
                    pooled = 0
    _drain(job, leaf, scratch, pooled)


@inlined
def _pool(job: PairJob, leaf: Node, slot: int, stop: int, scratch: _Scratch, pooled: int) -> int:
    """Add the sources in reach among the LANES from `slot` on. Gives the new size of the pool."""
    coordinates, near, far, widest = job.sources.coordinates, simd.zeros(LANES), simd.zeros(LANES), simd.zeros(LANES)
    offsets = (
        simd.to_single(simd.load(coordinates[0], slot, LANES) - leaf.centre[0]),
        simd.to_single(simd.load(coordinates[1], slot, LANES) - leaf.centre[1]),
        simd.to_single(simd.load(coordinates[2], slot, LANES) - leaf.centre[2]),
    )
    for axis, offset in enumerate(offsets):
        least, most = simd.maximum(simd.absolute(offset) - leaf.half[axis], 0), simd.absolute(offset) + leaf.half[axis]
        widest = simd.maximum(widest, most)
        if axis == _Z and job.depth:
            beyond = simd.zeros(LANES) + _BEYOND
            near = simd.select(least < job.depth * SLACK, near, beyond)
            far = simd.select(most < job.depth / SLACK, far, beyond)
        else:
            near, far = near + least * least, far + most * most
    near, far = near * (1 / SLACK), far * SLACK
    reached, one_image = (simd.arange(LANES) < stop - slot) & (near < job.limits[-1]), widest < BOX / 2 / SLACK
    # Half a box away, the targets may not agree on which image of a source is the nearest.
    wrapping, wanted = simd.bits(reached & ~one_image), reached & one_image
    while wrapping:
        for target in range(leaf.start, leaf.start + leaf.count):
            scratch.counts[
                limits_below(job.limits, squared_separation(job, target, slot + simd.first_lane(wrapping)))
            ] += 1
        wrapping &= wrapping - 1
    for row, values in enumerate((offsets[0], offsets[1], offsets[2], near, far)):
        simd.append(scratch.pool[row], pooled, values, wanted)
    simd.append(scratch.slots[0], pooled, simd.arange(LANES) + slot, wanted)
    return pooled + simd.count(wanted)


@called
def _drain(job: PairJob, leaf: Node, scratch: _Scratch, pooled: int) -> None:
    """Count the pool's pairs, from the outermost limit inwards."""
    pool, shell, slots, outside = scratch.pool, scratch.shell, scratch.slots, 0
    for row in (_NEAR, _FAR):
        simd.store(pool[row], pooled, simd.full(pool, _BEYOND, LANES))
    for edge in range(len(job.limits) - 1, -1, -1):
        limit, inside, crossed = np.float32(job.limits[edge]), 0, 0
        for start in range(0, pooled, LANES):
            whole = simd.load(pool[_FAR], start, LANES) < limit
            wanted = (simd.load(pool[_NEAR], start, LANES) < limit) & ~whole
            inside += simd.count(whole)
            if simd.bits(wanted):
                for axis in range(3):
                    simd.append(shell[axis], crossed, simd.load(pool[axis], start, LANES), wanted)
                simd.append(slots[1], crossed, simd.load(slots[0], start, LANES), wanted)
                crossed += simd.count(wanted)
        below = inside * leaf.count + _test_shell(job, leaf, scratch, crossed, job.limits[edge])
        scratch.counts[edge + 1] += pooled * leaf.count - below - outside
        outside = pooled * leaf.count - below
        if below == 0:
            return
    scratch.counts[0] += pooled * leaf.count - outside


@inlined
def _test_shell(job: PairJob, leaf: Node, scratch: _Scratch, crossed: int, limit: float) -> int:
    """The pairs below a limit, by |s|^2 - 2 s.t + |t|^2: three fused multiply-adds for 16 pairs."""
    half, targets, one = simd.load(leaf.half, 0, 3), scratch.targets, simd.full(scratch.pool, 1, LANES)
    doubt = _DOUBT * (np.sqrt(limit) + 2 * np.sqrt(simd.total(half * half))) ** 2
    width, total, settled = np.float32(2 * doubt), simd.zeros(LANES), 0
    # How far a pair is beyond the end of a cylinder is scaled so that it has the same doubtful range.
    slope = doubt / (_DOUBT * (job.depth + 2 * simd.lane(half, _Z)))
    end = np.float32(slope * job.depth - doubt)
    for start in range(0, crossed, LANES):
        x = simd.load(scratch.shell[_X], start, LANES)
        y = simd.load(scratch.shell[_Y], start, LANES)
        z = simd.load(scratch.shell[_Z], start, LANES)
        # Measured from the inner end of the doubtful range. Spare lanes are put far beyond it.
        squared = x * x + y * y if job.depth else x * x + y * y + z * z
        base = simd.select(simd.arange(LANES) < crossed - start, squared - (limit - doubt), one * _BEYOND)
        sure = possible = simd.zeros(LANES)
        for target in targets[: leaf.count]:
            excess = base + target[3] + x * target[0] + y * target[1]
            if job.depth:
                excess = simd.maximum(excess, simd.absolute(z + one * target[2] * 0.5) * slope - end)
            else:
                excess += z * target[2]
            sure, possible = (
                simd.select(excess < 0, sure + one, sure),
                simd.select(excess < width, possible + one, possible),
            )
        doubtful = simd.bits(possible > sure)
        total += simd.keep(sure, ~(possible > sure))
        while doubtful:
            source = scratch.slots[1, start + simd.first_lane(doubtful)]
            for slot in range(leaf.start, leaf.start + leaf.count):
                settled += squared_separation(job, slot, source) < limit
            doubtful &= doubtful - 1
    return np.int64(simd.total(total)) + settled  # type: ignore[return-value]

"""Counts of pairs by their separation and by mu, the cosine of its angle to the last axis, between two k-d trees.

Each leaf of the targets walks the tree of sources, and every pair in reach is looked at. The high bits of its squared
separation lead to its shell. Where they cannot, because an edge is too near, its integer coordinates settle that.
"""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.pair_kernel import LARGEST_LEAF, limits_below
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.spatial.kdtree import SLACK, KdTree, Node, new_stack, push_children, range_to, to_box
from ginkaku.spatial.particles import separation

ANGLE_BINS = 1024  # from mu = 0 to 1. With a hundred, fingers of God would put xi_4 off by some percent.
_COARSE = 12  # low bits of a float that a cell of the guide spans: 1/2048 of an octave
_FIRST_CELL = int(np.float32(1).view(np.int32)) >> _COARSE  # no squared separation counts for less than 1
_ROUNDING = 1e-6  # of a squared separation in single precision: over twice the worst
_STREAMED = 64  # the points of a node with no more are read straight through


class _Job(NamedTuple):
    targets: KdTree
    sources: KdTree
    limits: Array  # float64: rising squared separations, in fixed-point units
    guide: Array  # int16: for each cell, how many limits lie below all of it, or -1 if one passes through it
    same: bool  # then each pair counts once


class _Scratch(NamedTuple):
    """One thread's. The last two list the pairs between a leaf and one vector of sources."""

    counts: Array  # int64, by the number of limits below a pair and then by its bin of mu
    stack: Array
    squares: Array  # float32
    codes: Array  # int32: (target * LANES + source) * ANGLE_BINS + the bin of mu


def count_by_angle(targets: KdTree, sources: KdTree, limits: Array) -> Array:
    """By shell between two limits, and bin of mu. If the trees are one, each pair counts once."""
    if len(sources.nodes) == 0:
        return np.zeros((len(limits) - 1, ANGLE_BINS), np.int64)
    job = _Job(targets, sources, limits, _guide(limits), targets is sources)
    room = (LARGEST_LEAF + 1) * LANES
    scratch = [
        _Scratch(
            np.zeros((len(limits) + 1) * ANGLE_BINS, np.int64),
            new_stack(),
            np.empty(room, np.float32),
            np.empty(room, np.int32),
        )
        for _ in range(threads.count())
    ]
    threads.share(_count, len(targets.nodes), job, own=scratch)
    return np.sum([own.counts for own in scratch], axis=0).reshape(-1, ANGLE_BINS)[1:-1]


def _guide(limits: Array) -> Array:
    def cells(squared: Array) -> Array:
        return (np.maximum(squared, 1).astype(np.float32).view(np.int32) >> _COARSE) - _FIRST_CELL

    firsts, lasts = cells(limits * (1 - _ROUNDING)), cells(limits * (1 + _ROUNDING))
    lengths = np.diff(firsts, prepend=0, append=cells(limits * 1.01)[-1] + 2)
    guide = np.repeat(np.arange(len(limits) + 1, dtype=np.int16), lengths)
    for first, last in zip(firsts, lasts, strict=True):
        guide[first : last + 1] = -1
    return guide


@kernel
def _count(queue: threads.Queue, job: _Job, scratch: _Scratch) -> None:
    """Each thread has counts of its own."""
    stack, reach = scratch.stack, np.float32(max(job.limits[-1], 1) * SLACK)
    while True:
        task = threads.claim(queue)
        if task < 0:
            return
        leaf = job.targets.nodes[task]
        first = leaf.start if job.same else 0
        stack[0], waiting = 0, 0 if leaf.child else 1
        while waiting:
            waiting -= 1
            node = job.sources.nodes[stack[waiting]]
            start, stop = max(node.start, first), node.start + node.count
            if start >= stop or range_to(node, simd.load(leaf.centre, 0, 3), simd.load(leaf.half, 0, 3))[0] > reach:
                continue
            if node.child and node.count > _STREAMED:
                waiting = push_children(node, stack, waiting)
                continue
            for slot in range(start, stop, LANES):
                near = (simd.arange(LANES) < stop - slot) & (to_box(job.sources, slot, leaf) < reach * SLACK)
                if simd.bits(near):
                    _tally(job, leaf, slot, scratch, _list_pairs(job, leaf, slot, near, reach, scratch))


@inlined
def _list_pairs(job: _Job, leaf: Node, slot: int, near: simd.Vector, reach: float, scratch: _Scratch) -> int:
    """Those in reach, between a leaf and the `near` sources from `slot` on. Gives their number."""
    own, other, listed = job.targets.coordinates, job.sources.coordinates, 0
    xs, ys, zs = simd.load(other[0], slot, LANES), simd.load(other[1], slot, LANES), simd.load(other[2], slot, LANES)
    codes = simd.arange(LANES) * ANGLE_BINS
    for target in range(leaf.start, leaf.start + leaf.count):
        x, y = simd.to_single(xs - own[0, target]), simd.to_single(ys - own[1, target])
        z = simd.to_single(zs - own[2, target])
        squared = simd.maximum(x * x + y * y + z * z, 1)
        wanted = near & (squared < reach) & (simd.arange(LANES) > (target - slot if job.same else -1))
        bins = simd.minimum(simd.absolute(z) * simd.inverse_sqrt(squared) * ANGLE_BINS - 0.5, ANGLE_BINS - 1)
        simd.append(scratch.squares, listed, squared, wanted)
        simd.append(scratch.codes, listed, codes + simd.rounded(bins), wanted)
        listed, codes = listed + simd.count(wanted), codes + LANES * ANGLE_BINS
    return listed


@inlined
def _tally(job: _Job, leaf: Node, slot: int, scratch: _Scratch, listed: int) -> None:
    for entry in range(listed):
        code, cell = np.uint64(scratch.codes[entry]), np.float32(scratch.squares[entry]).view(np.int32) >> _COARSE
        shell = np.int64(job.guide[np.uint64(cell - _FIRST_CELL)])
        if shell < 0:
            target, source = divmod(np.int64(code) // ANGLE_BINS, LANES)
            squared = 0.0
            for axis in range(3):
                to, start = job.sources.coordinates[axis, slot + source], job.targets.coordinates[axis]
                squared += np.float64(separation(to, start[leaf.start + target])) ** 2
            shell = limits_below(job.limits, squared)
        scratch.codes[entry] = shell * ANGLE_BINS + np.int64(code % np.uint64(ANGLE_BINS))
    # Counting is a pass of its own, a vector at a time, or each load would wait for the address of the last store.
    simd.store(scratch.codes, listed, simd.arange(8))  # spare lanes count below the first limit
    for start in range(0, listed, 8):
        places = simd.load(scratch.codes, start, 8)
        for lane in range(8):
            scratch.counts[np.uint32(simd.lane(places, lane))] += 1

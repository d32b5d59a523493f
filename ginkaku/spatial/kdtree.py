"""A k-d tree of fixed-point coordinates, in three dimensions or six, for all that looks for neighbours.

Differences wrap, so the tree is periodic. (Gravity has trees of its own, which follow particles as they move.)
"""

from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.spatial.particles import moved, separation

AXES = 8  # lanes in a node's box; those that the points do not have are zero
SLACK = np.float32(1 + 1e-5)  # on a squared distance to a box, so that rounding never hides a point in it
_DEEPEST = 1024  # every cut takes a quarter off a side, so six axes of 32 bits end within 500 levels

NODE = np.dtype(
    [
        ("centre", np.uint32, AXES),  # of a box around its points
        ("half", np.float32, AXES),  # half of that box's sides
        ("mean", np.uint32, 6),
        ("start", np.int32),  # its points are in the slots [start, start + count)
        ("count", np.int32),
        ("child", np.int64),  # the first of two adjacent children, or 0 in a leaf
    ]
)
Node = Any


class KdTree(NamedTuple):
    """Points sit in *slots*, in the order of the tree. Node 0 is the root."""

    coordinates: Array  # (axes, room + LANES) uint32
    members: Array  # (room,) int32: the point in each slot
    nodes: Array  # NODE; there is room for the worst case, but only the pages that get used take up memory
    used: Array  # (1,) int64: how many nodes there are


def empty_tree(axes: int, room: int) -> KdTree:
    coordinates = np.empty((axes, room + LANES), np.uint32)
    return KdTree(coordinates, np.empty(room, np.int32), np.empty(2 * room + 1, NODE), np.zeros(1, np.int64))


def new_stack() -> Array:
    """Room for the nodes that one walk has yet to visit."""
    return np.empty(_DEEPEST, np.int64)


def build_tree(*positions: Array, leaf: int = LANES) -> KdTree:
    """A tree of some arrays of positions, which are numbered in turn. No leaf holds more than `leaf` of them."""
    count = sum(map(len, positions))
    tree = empty_tree(3, count)
    np.concatenate([part.T for part in positions], axis=1, out=tree.coordinates[:, :count])
    tree.members[:] = np.arange(count, dtype=np.int32)
    plant(tree, count, max(count // (8 * threads.count()), leaf), new_stack())
    tips = np.flatnonzero(tree.nodes["child"][: tree.used[0]] == 0) if count else np.empty(0, np.int64)
    threads.share(_grow_tips, len(tips), tree, tips, leaf, own=[new_stack() for _ in range(threads.count())])
    return tree._replace(nodes=tree.nodes[: tree.used[0]])


@kernel
def plant(tree: KdTree, count: int, leaf: int, stack: Array) -> None:
    """Make the nodes for the first `count` slots, whose coordinates and members are set. With none there is no root."""
    tree.used[0] = count > 0
    if count > 0:
        tree.nodes[0].start, tree.nodes[0].count = 0, count
        _grow(tree, np.int64(0), leaf, stack)


@inlined
def to_point(tree: KdTree, start: int, point: Array) -> simd.Vector:
    """The squared distances of the LANES slots from `start` on to a point."""
    squared = simd.zeros(LANES)
    for axis in range(len(tree.coordinates)):
        offsets = simd.to_single(simd.load(tree.coordinates[axis], start, LANES) - point[axis])
        squared += offsets * offsets
    return squared


@inlined
def to_box(tree: KdTree, start: int, node: Node) -> simd.Vector:
    """The squared distances of the LANES slots from `start` on to a node's box."""
    squared = simd.zeros(LANES)
    for axis in range(len(tree.coordinates)):
        offsets = simd.to_single(simd.load(tree.coordinates[axis], start, LANES) - node.centre[axis])
        gaps = simd.maximum(simd.absolute(offsets) - node.half[axis], 0)
        squared += gaps * gaps
    return squared


@inlined
def range_to(node: Node, centre: simd.Vector, half: simd.Vector) -> tuple[float, float]:
    """Safe bounds on the squared distance between the points of a node and those of a box in three dimensions."""
    near, far = offsets_to(node, centre, half)
    return simd.total(near * near) / SLACK, simd.total(far * far) * SLACK


@inlined
def offsets_to(node: Node, centre: simd.Vector, half: simd.Vector) -> tuple[simd.Vector, simd.Vector]:
    """Along each of the three axes, the least and the greatest distance between those points."""
    apart = simd.absolute(simd.to_single(simd.load(node.centre, 0, 3) - centre))
    widths = simd.load(node.half, 0, 3) + half
    return simd.maximum(apart - widths, 0), apart + widths


@inlined
def push_children(node: Node, stack: Array, waiting: int) -> int:
    """Gives the new number of waiting nodes."""
    stack[waiting], stack[waiting + 1] = node.child + 1, node.child
    return waiting + 2


@kernel
def _grow_tips(queue: threads.Queue, tree: KdTree, tips: Array, leaf: int, stack: Array) -> None:
    """Branches share no slots, and take their nodes from an atomic counter, so threads cannot collide."""
    while True:
        tip = threads.claim(queue)
        if tip < 0:
            return
        _grow(tree, tips[tip], leaf, stack)


@kernel
def _grow(tree: KdTree, top: int, leaf: int, stack: Array) -> None:
    stack[0], waiting = top, 1
    while waiting:
        waiting -= 1
        node = tree.nodes[stack[waiting]]
        widest = _fit(node, tree.coordinates)
        node.child = 0
        if node.count > leaf:
            left = _partition(tree, node, widest)
            if not 0 < left < node.count:  # the points coincide
                left = node.count // 2
            node.child = threads.post_increment(tree.used, 2)
            first, second = tree.nodes[node.child], tree.nodes[node.child + 1]
            first.start, first.count, second.start, second.count = (
                node.start,
                left,
                node.start + left,
                node.count - left,
            )
            waiting = push_children(node, stack, waiting)


@inlined
def _fit(node: Node, coordinates: Array) -> int:
    """Set a node's box and mean, from offsets to its first point. Gives the widest axis."""
    stop, widest = node.start + node.count, 0
    simd.store(node.centre, 0, simd.full(node.centre, 0, AXES))
    simd.store(node.half, 0, simd.zeros(AXES))
    for axis in range(len(coordinates)):
        origin = coordinates[axis, node.start]
        least = most = summed = simd.zeros(LANES)
        for slot in range(node.start, stop, LANES):
            present = simd.arange(LANES) < stop - slot
            offsets = simd.keep(simd.to_single(simd.load(coordinates[axis], slot, LANES) - origin), present)
            least, most, summed = simd.minimum(least, offsets), simd.maximum(most, offsets), summed + offsets
        low, high = simd.lowest(least), simd.highest(most)
        node.centre[axis], node.half[axis] = moved(origin, (high + low) / 2), (high - low) / 2 * (1 + 1e-6) + 1
        node.mean[axis] = moved(origin, simd.total(summed) / node.count)
        widest = axis if node.half[axis] > node.half[widest] else widest
    return widest


@inlined
def _partition(tree: KdTree, node: Node, along: int) -> int:
    """Cut half way from the centre to the mean, which keeps boxes compact and leaves full. Gives the number below."""
    centre, front = node.centre[along], np.uint64(node.start)
    cut = separation(node.mean[along], centre) // 2
    for slot in range(np.uint64(node.start), np.uint64(node.start + node.count)):
        below = separation(tree.coordinates[along, slot], centre) < cut
        for row in tree.coordinates:
            row[slot], row[front] = row[front], row[slot]
        tree.members[slot], tree.members[front] = tree.members[front], tree.members[slot]
        front += np.uint64(below)
    return np.int64(front) - node.start

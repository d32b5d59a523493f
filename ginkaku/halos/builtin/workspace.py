"""What one thread needs to work on one group at a time."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import threads
from ginkaku.compute.kernels import called
from ginkaku.compute.simd import LANES
from ginkaku.halos.builtin.links import Links, empty_links
from ginkaku.spatial.kdtree import KdTree, empty_tree, new_stack, plant

_SPAN = 2.0**29  # coordinates stay within this of the first point's, so no difference wraps


class Workspace(NamedTuple):
    tree: KdTree
    links: Links
    stack: Array
    floats: Array  # (2, room) float32
    integers: Array  # (room,) int64


def workspaces(axes: int, room: int) -> list[Workspace]:
    """One for each thread, for up to `room` particles."""
    return [
        Workspace(
            tree, empty_links(tree), new_stack(), np.empty((2, room + LANES), np.float32), np.empty(room, np.int64)
        )
        for tree in (empty_tree(axes, room) for _ in range(threads.count()))
    ]


@called
def plant_particles(space: Workspace, phase: Array, chosen: Array, length: float, speed: float) -> float:
    """Build the tree of some particles, in units of a length and a speed. Gives that unit in the tree's coordinates."""
    tree, first, widest = space.tree, phase[chosen[0]], 1e-30
    for axis in range(len(tree.coordinates)):
        furthest = np.float32(0)
        for i in chosen:
            furthest = max(furthest, abs(phase[np.uint32(i), axis] - first[axis]))
        widest = max(widest, float(furthest) / (length if axis < 3 else speed))
    for axis in range(len(tree.coordinates)):
        scale = _SPAN / widest / (length if axis < 3 else speed)
        for slot, i in enumerate(chosen):
            tree.coordinates[axis, slot] = np.int64((phase[np.uint32(i), axis] - first[axis]) * scale)
    for slot, i in enumerate(chosen):
        tree.members[slot] = i
    plant(tree, len(chosen), np.int64(LANES), space.stack)
    return _SPAN / widest

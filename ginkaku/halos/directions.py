"""The angle between a halo's axes and the directions to other haloes, against their separation."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.kdtree import KdTree, new_stack, push_children, range_to
from ginkaku.spatial.particles import BOX, point, separation

_GRAIN = 2.0**32  # each cos^2 is rounded to its inverse, so that a halo's sum is exact in any order


def direction_sums(others: KdTree, positions: Array, axes: Array, edges: Array) -> tuple[Array, Array]:
    """For each halo, axis and bin the sum of cos^2 over the `others`, and for each halo and bin their number.

    Positions are fixed-point, and `edges` are in units of the box. `axes` are unit vectors by halo and kind.
    """
    sums, counts = np.zeros((*axes.shape[:2], len(edges) - 1)), np.zeros((len(axes), len(edges) - 1))
    limits, stacks = (edges * BOX) ** 2, [new_stack() for _ in range(threads.count())]
    threads.share(_sum, len(positions), others, positions, axes.astype(np.float64), limits, sums, counts, own=stacks)
    return sums / _GRAIN, counts


@kernel
def _sum(
    queue: threads.Queue,
    tree: KdTree,
    positions: Array,
    axes: Array,
    limits: Array,
    sums: Array,
    counts: Array,
    stack: Array,
) -> None:
    """Each halo goes to one thread."""
    while True:
        halo = threads.claim(queue)
        if halo < 0:
            return
        stack[0], waiting = 0, 1
        while waiting:
            waiting -= 1
            node = tree.nodes[stack[waiting]]
            if range_to(node, point(positions, halo), simd.zeros(3))[0] > limits[-1]:
                continue
            if node.child:
                waiting = push_children(node, stack, waiting)
                continue
            for slot in range(node.start, node.start + node.count):
                x = np.float64(separation(tree.coordinates[0, slot], positions[halo, 0]))
                y = np.float64(separation(tree.coordinates[1, slot], positions[halo, 1]))
                z = np.float64(separation(tree.coordinates[2, slot], positions[halo, 2]))
                squared, shell = x * x + y * y + z * z, len(limits) - 2
                if limits[0] <= squared < limits[-1]:
                    while squared < limits[shell]:
                        shell -= 1
                    counts[halo, shell] += 1
                    for kind, axis in enumerate(axes[halo]):
                        along = x * axis[0] + y * axis[1] + z * axis[2]
                        sums[halo, kind, shell] += np.rint(along**2 / squared * _GRAIN)

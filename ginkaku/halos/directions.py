"""The angle between a halo's axes and the directions to other haloes, against their separation."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.kdtree import KdTree, build_tree, new_stack, push_children, range_to
from ginkaku.spatial.particles import BOX, point, separation, to_fixed


def direction_sums(positions: Array, axes: Array, edges: Array) -> tuple[Array, Array]:
    """For each halo, axis and bin the sum of cos^2 over the other haloes, and for each halo and bin their number.

    Lengths are in units of the box. `axes` are unit vectors by halo and kind. A halo with only zeros is skipped.
    """
    sums, counts = np.zeros((*axes.shape[:2], len(edges) - 1)), np.zeros((len(axes), len(edges) - 1))
    fixed, stacks = to_fixed(positions), [new_stack() for _ in range(threads.count())]
    chosen, limits = np.flatnonzero(axes.any(axis=(1, 2))), (edges * BOX) ** 2
    threads.share(
        _sum, len(chosen), build_tree(fixed), fixed, chosen, axes.astype(np.float64), limits, sums, counts, own=stacks
    )
    return sums, counts


@kernel
def _sum(
    queue: threads.Queue,
    tree: KdTree,
    positions: Array,
    chosen: Array,
    axes: Array,
    limits: Array,
    sums: Array,
    counts: Array,
    stack: Array,
) -> None:
    """Each halo goes to one thread."""
    while True:
        task = threads.claim(queue)
        if task < 0:
            return
        halo, stack[0], waiting = chosen[task], 0, 1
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
                        sums[halo, kind, shell] += (x * axis[0] + y * axis[1] + z * axis[2]) ** 2 / squared

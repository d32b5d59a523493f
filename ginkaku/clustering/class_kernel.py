"""Counts of pairs by the classes of their two points and by separation, between the points of two k-d trees."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.pair_kernel import PairJob, limits_below, node_range, squared_separation
from ginkaku.compute import threads
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.kdtree import KdTree, new_stack, push_children


def count_by_class(
    targets: KdTree, sources: KdTree, classes: tuple[Array, Array], count: int, limits: Array, depth: float
) -> Array:
    """Count the pairs between each two squared `limits`, as [the target's class, the source's class, shell]."""
    own = [(np.zeros((count, count, len(limits) + 1), np.int64), new_stack()) for _ in range(threads.count())]
    if len(targets.nodes) and len(sources.nodes):
        leaves, job = (
            np.flatnonzero(targets.nodes["child"] == 0),
            PairJob(targets, sources, limits, float(depth), False),
        )
        by_slot = classes[0][targets.members].astype(np.int32), classes[1][sources.members].astype(np.int32)
        threads.share(_count, len(leaves), job, by_slot, leaves, own=own)
    return np.sum([counts for counts, _ in own], axis=0)[..., 1:-1]


@kernel
def _count(queue: threads.Queue, job: PairJob, classes: tuple, leaves: Array, own: tuple) -> None:
    """Each thread has its own counts."""
    counts, stack = own
    while True:
        place = threads.claim(queue)
        if place < 0:
            return
        leaf, stack[0], waiting = job.targets.nodes[leaves[place]], 0, 1
        while waiting:
            waiting -= 1
            node = job.sources.nodes[stack[waiting]]
            if node_range(job, leaf, node)[0] >= job.limits[-1]:
                continue
            if node.child:
                waiting = push_children(node, stack, waiting)
                continue
            for target in range(leaf.start, leaf.start + leaf.count):
                row = counts[classes[0][target]]
                for source in range(node.start, node.start + node.count):
                    squared = squared_separation(job, target, source)
                    if squared < job.limits[-1]:
                        row[classes[1][source], limits_below(job.limits, squared)] += 1

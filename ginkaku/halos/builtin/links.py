"""Friends-of-friends in a k-d tree of any dimension, and the distances to nearest neighbours that set its length."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import called, inlined, kernel
from ginkaku.compute.order import kth_smallest
from ginkaku.compute.simd import LANES
from ginkaku.spatial.kdtree import SLACK, KdTree, Node, new_stack, push_children, to_box, to_point

_FAR = np.float32(1e30)  # beyond any squared fixed-point distance


class Links(NamedTuple):
    """Disjoint sets of slots. A set goes by its lowest slot, so the result does not depend on the order of joins."""

    parents: Array  # (slots,) int32
    whole: Array  # (nodes,) bool: all points of the node are known to be in one set


def empty_links(tree: KdTree) -> Links:
    return Links(np.empty(len(tree.members), np.int32), np.empty(len(tree.nodes), np.bool_))


def friends_in(tree: KdTree, length: float) -> Array:
    """For each point, a number that it shares with all that chains of steps up to `length` reach."""
    links, limit = empty_links(tree), np.float32(length**2)
    threads.split(link_within_leaves, len(tree.nodes), tree, limit, links)
    threads.split(lambda *span: link_between_leaves(*span, tree, limit, links, new_stack()), len(tree.nodes))
    sets = np.empty_like(tree.members)
    threads.split(_name_sets, len(sets), tree.members, links.parents, sets)
    return sets


@inlined
def set_of(parents: Array, slot: int) -> int:
    """Shortens the path on the way. Any ancestor is a valid parent, so threads may do that at once."""
    here = np.uint32(slot)
    while parents[here] != here:
        above = parents[np.uint32(parents[here])]
        parents[here], here = above, np.uint32(above)
    return here  # type: ignore[return-value]


@inlined
def _join(parents: Array, first: int, second: int) -> None:
    """A set is hung below another only if no thread has done so meanwhile, so no join is lost."""
    while True:
        one, other = set_of(parents, first), set_of(parents, second)
        if one == other or threads.replace_if(parents, max(one, other), max(one, other), min(one, other)):
            return


@called
def _link(tree: KdTree, leaf: Node, is_whole: bool, other: Node, limit: float, parents: Array) -> None:
    for slot in range(other.start, other.start + other.count):
        earlier = simd.arange(LANES) < (slot - leaf.start if leaf.start == other.start else leaf.count)
        near = simd.bits(earlier & ~(to_point(tree, leaf.start, tree.coordinates[:, slot]) > limit))
        while near:
            _join(parents, leaf.start + simd.first_lane(near), slot)
            near = 0 if is_whole else near & (near - 1)


@kernel
def link_within_leaves(start: int, stop: int, tree: KdTree, limit: float, links: Links) -> None:
    """The first pass over the nodes [start, stop). `limit` is the squared linking length."""
    for index in range(start, stop):
        leaf = tree.nodes[index]
        links.whole[index] = leaf.child == 0
        if leaf.child == 0:
            for slot in range(leaf.start, leaf.start + leaf.count):
                links.parents[slot] = slot
            _link(tree, leaf, np.bool_(False), leaf, limit, links.parents)
            for slot in range(leaf.start, leaf.start + leaf.count):
                links.whole[index] &= set_of(links.parents, slot) == leaf.start


@kernel
def link_between_leaves(start: int, stop: int, tree: KdTree, limit: float, links: Links, stack: Array) -> None:
    """The second pass. Inside a halo nearly every node is soon whole and joined, and is then passed over."""
    nodes, (parents, whole) = tree.nodes, links
    for index in range(start, stop):
        leaf = nodes[index]
        present = simd.arange(LANES) < leaf.count
        stack[0], waiting = 0, int(leaf.child == 0)
        while waiting:
            waiting -= 1
            visited = stack[waiting]
            node = nodes[visited]
            if node.start >= leaf.start or not simd.bits(present & (to_box(tree, leaf.start, node) < limit * SLACK)):
                continue
            if node.child and not whole[visited] and whole[node.child] and whole[node.child + 1]:
                whole[visited] = set_of(parents, node.start) == set_of(parents, nodes[node.child + 1].start)
            if whole[visited] and whole[index] and set_of(parents, node.start) == set_of(parents, leaf.start):
                continue
            if node.child:
                waiting = push_children(node, stack, waiting)
            else:
                _link(tree, leaf, whole[index], node, limit, parents)


@kernel
def _name_sets(start: int, stop: int, members: Array, parents: Array, sets: Array) -> None:
    for slot in range(start, stop):
        sets[members[slot]] = set_of(parents, slot)


@inlined
def _closer(tree: KdTree, leaf: Node, other: Node, best: simd.Vector) -> simd.Vector:
    for slot in range(other.start, other.start + other.count):
        squared = to_point(tree, leaf.start, tree.coordinates[:, slot])
        best = simd.select(squared > 0, simd.minimum(best, squared), best)
    return best


@inlined
def _note(distances: Array, leaf: Node, best: simd.Vector) -> None:
    others = simd.load(distances, leaf.start, LANES)
    simd.store(distances, leaf.start, simd.select(simd.arange(LANES) < leaf.count, best, others))


@kernel
def neighbour_quantile(tree: KdTree, fraction: float, distances: Array, spare: Array, stack: Array) -> float:
    """The squared distance within which this fraction of the points have another that is not in the same place."""
    nodes, count = tree.nodes[: tree.used[0]], np.int64(tree.nodes[0].count)
    for leaf in nodes:
        if leaf.child == 0:
            _note(distances, leaf, _closer(tree, leaf, leaf, simd.full(distances, _FAR, LANES)))
    # Neighbours within the leaves bound the answer, so no search need go further.
    bound = kth_smallest(distances, count, int(fraction * count), spare)
    for leaf in nodes:
        if leaf.child == 0:
            present = simd.arange(LANES) < leaf.count
            best = simd.keep(simd.minimum(simd.load(distances, leaf.start, LANES), bound), present)
            stack[0], waiting = 0, 1
            while waiting:
                waiting -= 1
                node = nodes[stack[waiting]]
                if not simd.bits(to_box(tree, leaf.start, node) < best * SLACK):
                    continue
                if node.child:
                    waiting = push_children(node, stack, waiting)
                elif node.start != leaf.start:
                    best = _closer(tree, leaf, node, best)
            _note(distances, leaf, best)
    return kth_smallest(distances, count, int(fraction * count), spare)

"""The tree walk: one list of sources for each group, and the pair kernel over it for each of the group's particles."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.gravity.groups import Groups
from ginkaku.gravity.pairs import LANES, MASS, X, Y, Z, empty_sources, pad, pull
from ginkaku.gravity.split import CUT_OFF
from ginkaku.gravity.trees import Forest, root_of, width_of
from ginkaku.spatial.particles import moved, separation
from ginkaku.spatial.tiles import tiles_near

_BATCH = 4  # groups to a task
_NODE_COST = 40  # what visiting a node costs, in pair interactions
_TARGET_COST = 100  # what each active particle costs beyond its list, likewise


class Walk(NamedTuple):
    """The constants of a walk. Lengths are in fixed-point units."""

    cut_off: float
    reach: float  # the cut-off, and the furthest that a particle may have strayed from its tile
    softening: float
    theta: float
    strength: float  # G m / (r_s / 2)^2, in (km/s)^2 / (Mpc/h)


class Forces(NamedTuple):
    """Short-range accelerations of some of a rank's particles."""

    targets: Array  # (n,) int32: which particles
    accelerations: Array  # (n, 3) float32, in (km/s)^2 / (Mpc/h)


class Scratch(NamedTuple):
    """One thread's lists. They have room for the whole forest, but only the pages that get used take up memory."""

    sources: Array
    frontier: Array  # nodes to visit
    leaves: Array  # opened leaves
    interactions: Array  # (1,) int64: a running count


def make_scratch(forest: Forest, dtype: type) -> Scratch:
    nodes = len(forest.nodes) + 2
    lists = empty_sources(len(forest.members), dtype), np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    return Scratch(*lists, np.zeros(1, np.int64))


def walk_groups(forest: Forest, groups: Groups, walk: Walk, scratch: list[Scratch], work: Array) -> Forces:
    """The forces on all groups. What each particle cost, in pair interactions, is added to its `work`."""
    forces = Forces(np.empty(len(groups.slots), np.int32), np.empty((len(groups.slots), 3), np.float32))
    tasks = -(-(len(groups.edges) - 1) // _BATCH)
    queue = threads.task_queue(tasks)
    threads.on_each(
        lambda thread: _walk_groups(queue, forest, groups, walk, scratch[thread], forces, work), threads.worth(tasks, 2)
    )
    return forces


@kernel
def _walk_groups(
    queue: Array, forest: Forest, groups: Groups, walk: Walk, scratch: Scratch, forces: Forces, work: Array
) -> None:
    """A particle is in one group and a group goes to one thread, so threads cannot collide."""
    sources, real = scratch.sources, scratch.sources.dtype.type
    scale = real(CUT_OFF / walk.cut_off)
    softening = real(walk.softening) * scale
    for batch in threads.claim(queue):
        for group in range(batch * _BATCH, min((batch + 1) * _BATCH, len(groups.edges) - 1)):
            first, stop = groups.edges[group], groups.edges[group + 1]
            centre, half = _bounding_box(forest.coordinates, groups.slots[first:stop])
            length, leaves, visits = _open_nodes(forest, centre, half, walk, scratch)
            length = _add_leaves(forest, scratch.leaves[:leaves], centre, half, scale, sources, length)
            pad(sources, length)
            for target in range(first, stop):
                slot = groups.slots[target]
                x = real(separation(forest.coordinates[0, slot], centre[0])) * scale
                y = real(separation(forest.coordinates[1, slot], centre[1])) * scale
                z = real(separation(forest.coordinates[2, slot], centre[2])) * scale
                pulled = pull(sources, length, x, y, z, softening)
                for axis in range(3):
                    forces.accelerations[target, axis] = real(walk.strength) * pulled[axis]
                forces.targets[target] = forest.members[slot]
                work[forest.members[slot]] += length + _TARGET_COST + _NODE_COST * visits / (stop - first)
            scratch.interactions[0] += length * (stop - first)


@inlined
def _bounding_box(coordinates: Array, slots: Array) -> tuple[tuple, tuple]:
    x, y, z = _extent(coordinates[0], slots), _extent(coordinates[1], slots), _extent(coordinates[2], slots)
    return (x[0], y[0], z[0]), (x[1], y[1], z[1])


@inlined
def _extent(coordinates: Array, slots: Array) -> tuple[np.uint32, np.float32]:
    origin, low, high = coordinates[slots[0]], 0, 0
    for slot in slots:
        offset = separation(coordinates[np.uint32(slot)], origin)
        low, high = min(low, offset), max(high, offset)
    return moved(origin, (high + low) / 2), np.float32((high - low) / 2)


@inlined
def _open_nodes(forest: Forest, centre: tuple, half: tuple, walk: Walk, scratch: Scratch) -> tuple[int, int, int]:
    """Visit the nodes in reach, breadth first. Gives the numbers of monopoles listed, leaves opened and nodes visited.

    A node stands in for its particles if width < theta * distance, with the distance from the group's box to its centre
    of mass counted up to the cut-off. Each outcome is written and then kept or not, as a branch could not be predicted.
    """
    sources, frontier, real = scratch.sources, scratch.frontier, scratch.sources.dtype.type
    scale, limit, zero = real(CUT_OFF / walk.cut_off), np.float32(walk.cut_off**2), np.float32(0)
    end = length = leaves = visit = 0
    for near in range(tiles_near(forest.tiles, centre, half, walk.reach, frontier)):
        tile = frontier[near]
        frontier[end] = root_of(forest, tile)
        end += forest.starts[tile] < forest.starts[tile + 1]
    while visit < end:
        index = frontier[np.uint64(visit)]
        node = forest.nodes[np.uint32(index)]
        gap = distance = zero  # both squared
        for axis in range(3):
            apart = abs(np.float32(separation(node.centre[axis], centre[axis]))) - half[axis] - node.half[axis]
            gap += max(apart, zero) * max(apart, zero)
            offset = separation(node.centre_of_mass[axis], centre[axis])
            apart = max(abs(np.float32(offset)) - half[axis], zero)
            distance += apart * apart
            sources[axis, np.uint64(length)] = real(offset) * scale
        sources[MASS, np.uint64(length)] = node.count
        small = (width_of(node) * width_of(node) < np.float32(walk.theta**2) * min(distance, limit)) & (gap > 0)
        opened = (gap < limit) & ~small
        length += small & (distance < limit)
        scratch.leaves[np.uint64(leaves)] = index
        leaves += opened & (node.child == 0)
        frontier[np.uint64(end)], frontier[np.uint64(end + 1)] = node.child, node.child + 1
        end += 2 * (opened & (node.child != 0))
        visit += 1
    return length, leaves, visit


@inlined
def _add_leaves(
    forest: Forest, leaves: Array, centre: tuple, half: tuple, scale: float, sources: Array, length: int
) -> int:
    """List those particles of the opened leaves that are within the cut-off of the group's box. Gives the new length."""
    for leaf in leaves:
        node = forest.nodes[np.uint32(leaf)]
        stop = node.start + node.count
        for slot in range(node.start, stop, LANES):
            x = simd.to_float(simd.load(forest.coordinates[0], slot, LANES) - centre[0], sources) * scale
            y = simd.to_float(simd.load(forest.coordinates[1], slot, LANES) - centre[1], sources) * scale
            z = simd.to_float(simd.load(forest.coordinates[2], slot, LANES) - centre[2], sources) * scale
            squared = _beyond(x, half[0] * scale) + _beyond(y, half[1] * scale) + _beyond(z, half[2] * scale)
            wanted = (squared < CUT_OFF**2) & (simd.arange(LANES) < stop - slot)
            simd.store(sources[X], length, simd.compress(x, wanted))
            simd.store(sources[Y], length, simd.compress(y, wanted))
            simd.store(sources[Z], length, simd.compress(z, wanted))
            simd.store(sources[MASS], length, simd.full(sources, 1, LANES))
            length += simd.count(wanted)
    return length


@inlined
def _beyond(offsets: simd.Vector, half: float) -> simd.Vector:
    """The squared distance along one axis from a box's side."""
    outside = simd.maximum(simd.absolute(offsets) - half, 0)
    return outside * outside

"""The tree walk: one list of sources for each group, and the pair kernel over it for each of the group's particles."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.gravity.groups import Groups
from ginkaku.gravity.pairs import MASS, X, Y, Z, empty_sources, pad, pull
from ginkaku.gravity.split import CUT_OFF
from ginkaku.gravity.trees import Forest, root_of
from ginkaku.spatial.particles import moved, separation
from ginkaku.spatial.tiles import tiles_near

_BATCH = 4  # groups to a task
_NODE_COST = 10  # what visiting a node costs, in pair interactions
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
    leaves: Array  # (2, nodes): the first slot and the count of each opened leaf
    interactions: Array  # (1,) int64: a running count


def make_scratch(forest: Forest, dtype: type) -> Scratch:
    nodes = len(forest.nodes) + 2 * LANES
    lists = empty_sources(len(forest.members), dtype), np.empty(nodes, np.int32), np.empty((2, nodes), np.int32)
    return Scratch(*lists, np.zeros(1, np.int64))


def walk_groups(forest: Forest, groups: Groups, walk: Walk, scratch: list[Scratch], work: Array) -> Forces:
    """The forces on all groups. What each particle cost, in pair interactions, is added to its `work`."""
    forces = Forces(np.empty(len(groups.slots), np.int32), np.empty((len(groups.slots), 3), np.float32))
    tasks = -(-(len(groups.edges) - 1) // _BATCH)
    threads.share(_walk_groups, tasks, forest, groups, walk, forces, work, grain=6, own=scratch)
    return forces


@kernel
def _walk_groups(
    queue: threads.Queue, forest: Forest, groups: Groups, walk: Walk, forces: Forces, work: Array, scratch: Scratch
) -> None:
    """A particle is in one group and a group goes to one thread, so threads cannot collide."""
    sources, real = scratch.sources, scratch.sources.dtype.type
    scale = real(CUT_OFF / walk.cut_off)
    softening = real(walk.softening) * scale
    while True:
        batch = threads.claim(queue)
        if batch < 0:
            return
        for group in range(batch * _BATCH, min((batch + 1) * _BATCH, len(groups.edges) - 1)):
            first, stop = groups.edges[group], groups.edges[group + 1]
            centre, half = _bounding_box(forest.coordinates, groups.slots[first:stop])
            length, leaves, visits = _open_nodes(forest, centre, half, walk, scratch)
            length = _add_leaves(forest, leaves, centre, half, walk, scratch, length)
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
    """Visit the nodes in reach, 16 at a time. Gives the numbers of monopoles listed, leaves opened and nodes visited.

    A node stands in for its particles if width < theta * distance, with the distance from the group's box to its centre
    of mass counted up to the cut-off.
    """
    sources, frontier = scratch.sources, scratch.frontier
    scale, limit = CUT_OFF / walk.cut_off, walk.cut_off**2
    end = length = leaves = visited = 0
    for near in range(tiles_near(forest.tiles, centre, half, walk.reach, frontier)):
        tile = frontier[near]
        frontier[end] = root_of(forest, tile)
        end += forest.starts[tile] < forest.starts[tile + 1]
    while visited < end:
        present, first, visited = simd.arange(LANES) < end - visited, visited, min(visited + LANES, end)
        simd.store(frontier, end, simd.full(frontier, 0, LANES))  # so that the spare lanes read a node that exists
        box_x, box_y, box_z, start = simd.load_columns(forest.node_table, frontier, first, 0)
        half_x, half_y, half_z, child = simd.load_columns(forest.node_table, frontier, first, 4)
        mass_x, mass_y, mass_z, count = simd.load_columns(forest.node_table, frontier, first, 8)
        halves = simd.to_single(half_x), simd.to_single(half_y), simd.to_single(half_z)
        boxes = box_x - centre[0], box_y - centre[1], box_z - centre[2]
        gap = _squared_distance(boxes, (halves[0] + half[0], halves[1] + half[1], halves[2] + half[2]))
        offsets = mass_x - centre[0], mass_y - centre[1], mass_z - centre[2]
        distance = _squared_distance(offsets, half)
        width = 2 * simd.maximum(halves[0], simd.maximum(halves[1], halves[2]))
        small = (width * width < walk.theta**2 * simd.minimum(distance, limit)) & (gap > 0)

        listed = present & small & (distance < limit)
        simd.store(sources[MASS], length, simd.to_float(simd.compress(count, listed), sources))
        length = _append(sources, length, offsets, scale, listed)

        opened = present & (gap < limit) & ~small
        leaf, parent = opened & (child < 1), opened & (child > 0)
        simd.store(scratch.leaves[0], leaves, simd.compress(start, leaf))
        simd.store(scratch.leaves[1], leaves, simd.compress(count, leaf))
        leaves += simd.count(leaf)
        children = simd.compress(child, parent)
        for sibling in range(2):
            simd.store(frontier, end, children + sibling)
            end += simd.count(parent)
    return length, leaves, visited


@inlined
def _add_leaves(
    forest: Forest, leaves: int, centre: tuple, half: tuple, walk: Walk, scratch: Scratch, length: int
) -> int:
    """List the opened leaves' particles that are within the cut-off of the group's box. Gives the new length."""
    sources, coordinates, monopoles = scratch.sources, forest.coordinates, length
    scale, limit = CUT_OFF / walk.cut_off, walk.cut_off**2
    for leaf in range(np.uint64(leaves)):
        slot = np.int64(scratch.leaves[0, leaf])
        stop = slot + scratch.leaves[1, leaf]
        while slot < stop:
            offsets = (
                simd.load(coordinates[0], slot, LANES) - centre[0],
                simd.load(coordinates[1], slot, LANES) - centre[1],
                simd.load(coordinates[2], slot, LANES) - centre[2],
            )
            wanted = (_squared_distance(offsets, half) < limit) & (simd.arange(LANES) < stop - slot)
            length = _append(sources, length, offsets, scale, wanted)
            slot += LANES
    for start in range(monopoles, length, LANES):
        simd.store(sources[MASS], start, simd.full(sources, 1, LANES))
    return length


@inlined
def _append(sources: Array, length: int, offsets: tuple, scale: float, wanted: simd.Vector) -> int:
    simd.store(sources[X], length, simd.to_float(simd.compress(offsets[0], wanted), sources) * scale)
    simd.store(sources[Y], length, simd.to_float(simd.compress(offsets[1], wanted), sources) * scale)
    simd.store(sources[Z], length, simd.to_float(simd.compress(offsets[2], wanted), sources) * scale)
    return length + simd.count(wanted)


@inlined
def _squared_distance(offsets: tuple, half: tuple) -> simd.Vector:
    """From a box around the origin to points at fixed-point offsets."""
    x = simd.maximum(simd.absolute(simd.to_single(offsets[0])) - half[0], 0)
    y = simd.maximum(simd.absolute(simd.to_single(offsets[1])) - half[1], 0)
    z = simd.maximum(simd.absolute(simd.to_single(offsets[2])) - half[2], 0)
    return x * x + y * y + z * z

"""The tree walk: one list of sources for each group, and the pair kernel over it for each of the group's particles."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.gravity.groups import Groups
from ginkaku.gravity.pairs import MASS, PairLaw, X, Y, Z, empty_sources, pad, pull
from ginkaku.gravity.split import CUT_OFF
from ginkaku.gravity.trees import Forest, root_of
from ginkaku.spatial.particles import moved, separation
from ginkaku.spatial.tiles import tiles_near

_FEW = 48  # particles; a node with fewer counts as a leaf, unless it is narrow enough to hold monopoles
_BATCH = 4  # groups to a task
_NODE_COST = 10  # what visiting a node costs, in pair interactions
_TARGET_COST = 100  # what each active particle costs beyond its list, likewise


class Walk(NamedTuple):
    """The constants of a walk. Lengths are in fixed-point units."""

    cut_off: float
    reach: float  # the cut-off, and the furthest that a particle may have strayed from its tile
    pairs: PairLaw
    theta: float
    widest: float  # node that may stand in for its particles
    strength: float  # G m / (r_s / 2)^2, in (km/s)^2 / (Mpc/h)
    tide: float  # G m / (r_s / 2)^3, in (km/s)^2 / (Mpc/h)^2


class Forces(NamedTuple):
    """Short-range accelerations of some of a rank's particles."""

    targets: Array  # (n,) int32: which particles
    accelerations: Array  # (n, 3) float32, in (km/s)^2 / (Mpc/h)
    crowding: Array  # (n,) float32: the sum of G m g / s^3 over neighbours, a squared rate of free fall


class Scratch(NamedTuple):
    """One thread's lists. They have room for the whole forest, but only the pages that get used take up memory."""

    sources: Array
    frontier: Array  # nodes to visit
    leaves: Array  # the opened ones
    interactions: Array  # (1,) int64: a running count


def make_scratch(forest: Forest, dtype: type) -> Scratch:
    nodes = len(forest.nodes) + 2 * LANES
    lists = empty_sources(len(forest.members), dtype), np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    return Scratch(*lists, np.zeros(1, np.int64))


def walk_groups(forest: Forest, groups: Groups, walk: Walk, scratch: list[Scratch], work: Array) -> Forces:
    """The forces on all groups. What each particle cost, in pair interactions, is added to its `work`."""
    count = len(groups.slots)
    forces = Forces(np.empty(count, np.int32), np.empty((count, 3), np.float32), np.empty(count, np.float32))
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
    while True:
        batch = threads.claim(queue)
        if batch < 0:
            return
        for group in range(batch * _BATCH, min((batch + 1) * _BATCH, len(groups.edges) - 1)):
            first, stop = groups.edges[group], groups.edges[group + 1]
            centre, half = _bounding_box(forest.coordinates, groups.slots[first:stop])
            monopoles, leaves, visits = _open_nodes(forest, centre, half, walk, scratch)
            length = _add_leaves(forest, leaves, centre, half, walk, scratch, monopoles)
            pad(sources, monopoles, length)
            cost = np.float32(length + _TARGET_COST + _NODE_COST * visits / (stop - first))
            for target in range(np.uint64(first), np.uint64(stop)):
                slot = np.uint32(groups.slots[target])
                x = real(separation(forest.coordinates[0, slot], centre[0])) * scale
                y = real(separation(forest.coordinates[1, slot], centre[1])) * scale
                z = real(separation(forest.coordinates[2, slot], centre[2])) * scale
                pulled = pull(sources, monopoles, length, x, y, z, walk.pairs)
                for axis in range(3):
                    forces.accelerations[target, axis] = real(walk.strength) * pulled[axis]
                forces.crowding[target] = real(walk.tide) * pulled[3]
                forces.targets[target] = forest.members[slot]
                work[np.uint32(forest.members[slot])] += cost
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

    A node stands in for its particles if width < theta * distance, from the group's box to its centre of mass, and if
    it is not too wide for the cut-off.
    """
    sources, frontier = scratch.sources, scratch.frontier
    scale, limit = CUT_OFF / walk.cut_off, walk.cut_off**2
    end = length = leaves = visited = 0
    for near in range(np.uint64(tiles_near(forest.tiles, centre, half, walk.reach, frontier))):
        tile = np.uint32(frontier[near])
        frontier[np.uint64(end)] = root_of(forest, tile)
        end += forest.starts[tile] < forest.starts[tile + 1]
    while visited < end:
        present, first, visited = simd.arange(LANES) < end - visited, visited, min(visited + LANES, end)
        simd.store(frontier, end, simd.full(frontier, 0, LANES))  # so that the spare lanes read a node that exists
        nodes = simd.load(frontier, first, LANES)
        box_x, box_y, box_z, count = simd.load_columns(forest.node_table, frontier, first, 0)
        half_x, half_y, half_z, child = simd.load_columns(forest.node_table, frontier, first, 4)
        halves = simd.to_single(half_x), simd.to_single(half_y), simd.to_single(half_z)
        boxes = _offsets(box_x, box_y, box_z, centre)
        gap = _squared_distance(boxes, (halves[0] + half[0], halves[1] + half[1], halves[2] + half[2]))
        width = 2 * simd.maximum(halves[0], simd.maximum(halves[1], halves[2]))
        opened = present & (gap < limit)

        narrow = opened & (width < walk.widest) & (gap > 0)
        if simd.bits(narrow):  # only in haloes
            x, y, z, _ = simd.load_columns(forest.node_table, frontier, first, 8)
            distance = _squared_distance(_offsets(x, y, z, centre), half)
            small = narrow & (width * width < walk.theta**2 * distance)
            listed, opened = small & (distance < limit), opened & ~small
            simd.append(sources[MASS], length, simd.to_float(count, sources), listed)
            length = _append(sources, length, _scaled(x, y, z, centre, scale, sources), listed)

        parent = opened & (child > 0) & ~((count < _FEW) & (width > 2 * walk.widest))
        leaf = opened & ~parent
        simd.append(scratch.leaves, leaves, nodes, leaf)
        leaves += simd.count(leaf)
        for sibling in range(2):
            simd.append(frontier, end, child + sibling, parent)
            end += simd.count(parent)
    return length, leaves, visited


@inlined
def _add_leaves(
    forest: Forest, leaves: int, centre: tuple, half: tuple, walk: Walk, scratch: Scratch, length: int
) -> int:
    """List the opened leaves' particles that are within the cut-off of the group's box. Gives the new length."""
    sources, coordinates, scale = scratch.sources, forest.coordinates, CUT_OFF / walk.cut_off
    scaled_half = half[0] * scale, half[1] * scale, half[2] * scale
    for index in scratch.leaves[:leaves]:
        leaf = forest.nodes[np.uint32(index)]
        slot, left = np.int64(leaf.start), np.int64(leaf.count)
        while left > 0:
            x = simd.load(coordinates[0], slot, LANES)
            y = simd.load(coordinates[1], slot, LANES)
            z = simd.load(coordinates[2], slot, LANES)
            offsets = _scaled(x, y, z, centre, scale, sources)
            wanted = (_squared_distance(offsets, scaled_half) < CUT_OFF**2) & (simd.arange(LANES) < left)
            length = _append(sources, length, offsets, wanted)
            slot, left = slot + LANES, left - LANES
    return length


@inlined
def _offsets(x: simd.Vector, y: simd.Vector, z: simd.Vector, centre: tuple) -> tuple:
    """Of fixed-point coordinates from the group's centre, in single precision."""
    return simd.to_single(x - centre[0]), simd.to_single(y - centre[1]), simd.to_single(z - centre[2])


@inlined
def _scaled(x: simd.Vector, y: simd.Vector, z: simd.Vector, centre: tuple, scale: float, sources: Array) -> tuple:
    """The same in the precision and the unit of the pair kernel."""
    return (
        simd.to_float(x - centre[0], sources) * scale,
        simd.to_float(y - centre[1], sources) * scale,
        simd.to_float(z - centre[2], sources) * scale,
    )


@inlined
def _append(sources: Array, length: int, offsets: tuple, wanted: simd.Vector) -> int:
    simd.append(sources[X], length, offsets[0], wanted)
    simd.append(sources[Y], length, offsets[1], wanted)
    simd.append(sources[Z], length, offsets[2], wanted)
    return length + simd.count(wanted)


@inlined
def _squared_distance(offsets: tuple, half: tuple) -> simd.Vector:
    """From a box around the origin to points at these offsets."""
    x = simd.maximum(simd.absolute(offsets[0]) - half[0], 0)
    y = simd.maximum(simd.absolute(offsets[1]) - half[1], 0)
    z = simd.maximum(simd.absolute(offsets[2]) - half[2], 0)
    return x * x + y * y + z * z

"""The tree walk: one list of sources for each group, and the pair kernel over it for each of the group's particles."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.memory import sparse_room
from ginkaku.compute.simd import LANES
from ginkaku.gravity.groups import Groups
from ginkaku.gravity.pairs import MASS, PairLaw, X, Y, Z, empty_sources, pad, pull
from ginkaku.gravity.split import CUT_OFF
from ginkaku.gravity.trees import Forest, prefetch_nodes, prefetch_slots, root_of
from ginkaku.spatial.particles import as_tuple, column, points_at
from ginkaku.spatial.tiles import tiles_near

_FEW = 48  # particles; a node with fewer counts as a leaf, unless it is narrow enough to hold monopoles
_BATCH = 4  # groups to a task
SHARING = 32  # neighbours share a count of their work, since one for each would add to the peak of memory
_CACHED = 1 << 20  # interactions for which a tile is taken to stay in the cache
# In pair interactions: what it costs to visit a node, to read a stretch of a leaf, and to be an active particle.
_NODE_COST, _STRETCH_COST, _TARGET_COST = 10, 10, 100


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

    targets: Array  # the offsets of a group's particles from its centre
    candidates: Array  # and those of the particles within the cut-off of the group
    sources: Array  # the group's monopoles, and the candidates within the cut-off of one bunch
    frontier: Array  # nodes to visit
    stretches: Array  # (2, room): the first slot and the length of each vector of the opened leaves
    fetched: Array  # (tiles,) int64: the count of interactions when each tile was last prefetched
    interactions: Array  # (1,) int64: a running count


def make_scratch(forest: Forest, dtype: type) -> Scratch:
    room = len(forest.nodes) + len(forest.members) // LANES + 2 * LANES
    targets, candidates, sources = (empty_sources(len(forest.members), dtype) for _ in range(3))
    lists = sparse_room(room, np.int32), sparse_room(2 * room, np.int32).reshape(2, room)
    return Scratch(targets, candidates, sources, *lists, np.full(forest.tiles.size, -_CACHED), np.zeros(1, np.int64))


def walk_groups(forest: Forest, groups: Groups, walk: Walk, scratch: list[Scratch], work: Array) -> Forces:
    """The forces on all groups. Their cost in pair interactions is added to the `work` of each SHARING slots."""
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
    while True:
        batch = threads.claim(queue)
        if batch < 0:
            return
        for group in range(batch * _BATCH, min((batch + 1) * _BATCH, len(groups.edges) - 1)):
            first, stop = groups.edges[group], groups.edges[group + 1]
            for target in range(np.uint64(first), np.uint64(stop)):
                forces.targets[target] = forest.members[np.uint32(groups.slots[target])]
            centre, half = _place_targets(forest.coordinates, groups.slots[first:stop], walk, scratch.targets)
            monopoles, stretches, visits = _open_nodes(forest, centre, half, walk, scratch)
            overhead = _TARGET_COST + (_NODE_COST * visits + _STRETCH_COST * stretches) // (stop - first)
            start, end = first, _end_of_bunch(groups.leads, first)
            is_one_bunch = end == stop  # then all candidates are its sources
            listed, into = (monopoles, scratch.sources) if is_one_bunch else (0, scratch.candidates)
            candidates = length = _list_candidates(forest, stretches, centre, half, walk, scratch, into, listed)
            while start < stop:
                if not is_one_bunch:
                    length = _list_sources(scratch, start - first, end - first, monopoles, candidates)
                pad(scratch.sources, monopoles, length)
                for target in range(start, end):
                    _pull_on(target, target - first, monopoles, length, walk, scratch, forces)
                scratch.interactions[0] += length * (end - start)
                threads.post_increment(work[groups.slots[start] // SHARING :], (length + overhead) * (end - start))
                start, end = end, _end_of_bunch(groups.leads, min(end, stop - 1))


@inlined
def _end_of_bunch(leads: Array, start: int) -> int:
    end = start + 1
    while not leads[np.uint64(end)]:
        end += 1
    return end


@inlined
def _pull_on(target: int, place: int, monopoles: int, length: int, walk: Walk, scratch: Scratch, out: Forces) -> None:
    x, y, z = as_tuple(column(scratch.targets, place))
    pulled, real = pull(scratch.sources, monopoles, length, x, y, z, walk.pairs), scratch.sources.dtype.type
    for axis in range(3):
        out.accelerations[np.uint64(target), axis] = real(walk.strength) * pulled[axis]
    out.crowding[np.uint64(target)] = real(walk.tide) * pulled[3]


@inlined
def _place_targets(coordinates: Array, slots: Array, walk: Walk, targets: Array) -> tuple[tuple, tuple]:
    """Store a group's offsets from the centre of its box. Return that centre and half the box's sides."""
    origin, low, high = column(coordinates, slots[0]), simd.zeros(3), simd.zeros(3)
    for slot in slots:
        offset = simd.to_single(column(coordinates, slot) - origin)
        low, high = simd.minimum(low, offset), simd.maximum(high, offset)
    centre = origin + simd.rounded((high + low) * 0.5)
    for place, slot in enumerate(slots):
        offset = simd.to_float(column(coordinates, slot) - centre, targets) * (CUT_OFF / walk.cut_off)
        for axis in range(3):
            targets[axis, np.uint64(place)] = simd.lane(offset, axis)
    return as_tuple(centre), as_tuple((high - low) * 0.5)


@inlined
def _open_nodes(forest: Forest, centre: tuple, half: tuple, walk: Walk, scratch: Scratch) -> tuple[int, int, int]:
    """Visit the nodes in reach, 16 at a time. Gives the numbers of monopoles listed, stretches and nodes visited.

    A node stands in for its particles if width < theta * distance, from the group's box to its centre of mass, and if
    it is not too wide for the cut-off.
    """
    sources, frontier = scratch.sources, scratch.frontier
    scale, limit = CUT_OFF / walk.cut_off, walk.cut_off**2
    end = length = stretches = visited = 0
    for near in range(np.uint64(tiles_near(forest.tiles, centre, half, walk.reach, frontier))):
        tile = np.uint32(frontier[near])
        _prefetch(forest, tile, scratch)
        _prefetch(forest, min(tile + 1, len(scratch.fetched) - 1), scratch)  # for the next group
        frontier[np.uint64(end)] = root_of(forest, tile)
        end += forest.node_counts[tile] > 0  # or it is empty, or near the group's box but none of its particles
    while visited < end:
        present, first, visited = simd.arange(LANES) < end - visited, visited, min(visited + LANES, end)
        simd.store(frontier, end, simd.full(frontier, 0, LANES))  # so that the spare lanes read a node that exists
        box_x, box_y, box_z, count = simd.load_columns(forest.node_table, frontier, first, 0)
        half_x, half_y, half_z, child = simd.load_columns(forest.node_table, frontier, first, 4)
        halves = simd.to_single(half_x), simd.to_single(half_y), simd.to_single(half_z)
        boxes = _offsets(box_x, box_y, box_z, centre)
        gap = _squared_distance(boxes, (halves[0] + half[0], halves[1] + half[1], halves[2] + half[2]))
        width = 2 * simd.maximum(halves[0], simd.maximum(halves[1], halves[2]))
        opened = present & (gap < limit)

        x, y, z, start = simd.load_columns(forest.node_table, frontier, first, 8)
        narrow = opened & (width < walk.widest) & (gap > 0)
        if simd.bits(narrow):  # only in haloes
            distance = _squared_distance(_offsets(x, y, z, centre), half)
            small = narrow & (width * width < walk.theta**2 * distance)
            listed, opened = small & (distance < limit), opened & ~small
            simd.append(sources[MASS], length, simd.to_float(count, sources), listed)
            length = _append(sources, length, _scaled(x, y, z, centre, scale, sources), listed)

        parent = opened & (child > 0) & ~((count < _FEW) & (width > 2 * walk.widest))
        leaf = opened & ~parent
        for sibling in range(2):
            simd.append(frontier, end, child + sibling, parent)
            end += simd.count(parent)
        while simd.bits(leaf):
            simd.append(scratch.stretches[0], stretches, start, leaf)
            simd.append(scratch.stretches[1], stretches, count, leaf)
            stretches += simd.count(leaf)
            start, count, leaf = start + LANES, count - LANES, leaf & (count > LANES)
    return length, stretches, visited


@inlined
def _prefetch(forest: Forest, tile: int, scratch: Scratch) -> None:
    """Ask for all of a tile at once. The walk would otherwise wait for the memory at every level."""
    if scratch.interactions[0] - scratch.fetched[np.uint64(tile)] >= _CACHED:
        scratch.fetched[np.uint64(tile)] = scratch.interactions[0]
        prefetch_nodes(forest, tile)
        for row in forest.coordinates:
            prefetch_slots(forest, tile, row)


@inlined
def _list_candidates(
    forest: Forest, stretches: int, centre: tuple, half: tuple, walk: Walk, scratch: Scratch, into: Array, length: int
) -> int:
    """Append the opened leaves' particles that are within the cut-off of the group's box. Return the new length."""
    scale = CUT_OFF / walk.cut_off
    high = half[0] * scale, half[1] * scale, half[2] * scale
    for stretch in range(np.uint64(stretches)):
        x, y, z = points_at(forest.coordinates, scratch.stretches[0, stretch])
        offsets = _scaled(x, y, z, centre, scale, into)
        near = _is_near(offsets, (-high[0], -high[1], -high[2]), high)
        length = _append(into, length, offsets, near & (simd.arange(LANES) < scratch.stretches[1, stretch]))
    pad(into, length, length)
    return length


@inlined
def _list_sources(scratch: Scratch, first: int, stop: int, monopoles: int, candidates: int) -> int:
    """List the candidates within the cut-off of the box around the targets [first, stop). Return the new length."""
    low = high = column(scratch.targets, first)
    for target in range(first + 1, stop):
        offset = column(scratch.targets, target)
        low, high = simd.minimum(low, offset), simd.maximum(high, offset)
    length = monopoles
    for start in range(0, candidates, LANES):
        offsets = points_at(scratch.candidates, start)
        length = _append(scratch.sources, length, offsets, _is_near(offsets, as_tuple(low), as_tuple(high)))
    return length


@inlined
def _is_near(offsets: tuple, low: tuple, high: tuple) -> simd.Vector:
    """Tell which points are within the cut-off of a box, in the unit of the pair kernel."""
    x = offsets[0] - simd.minimum(simd.maximum(offsets[0], low[0]), high[0])
    y = offsets[1] - simd.minimum(simd.maximum(offsets[1], low[1]), high[1])
    z = offsets[2] - simd.minimum(simd.maximum(offsets[2], low[2]), high[2])
    return x * x + y * y + z * z < CUT_OFF**2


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

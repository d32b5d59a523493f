"""Before a walk: update the trees that the active particles can reach, and part those particles into groups."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.gravity.trees import Forest, prefetch_nodes, prefetch_slots, root_of, update_tree, width_of
from ginkaku.spatial.particles import as_tuple, point, travelled
from ginkaku.spatial.tiles import tiles_near

GROUP = 96  # the most active particles that share one walk, except in a tile that has only a root
_IN_HALOES = 32  # the same for a node that is narrower than the cut-off, whose neighbours can be monopoles
_GROUP_VOLUME = 256  # the most particles, active or not, in a group's node; among them nothing is approximated
_BUNCH_WIDTH = 0.7  # in cut-offs. A wider node that is no leaf is split into bunches
_MOSTLY = 1 / 12  # with more of the particles active, finding the tiles in reach costs more than it saves
_BATCH = 8  # tiles to a task
_SLACK = 4096.0  # fixed-point units that cover the rounding of boxes
NEW_BUNCH, NEW_GROUP = 1, 2


class Paths(NamedTuple):
    """Straight paths: a particle is at origin + velocity * drift, in fixed-point units."""

    origins: Array
    velocities: Array
    ghost_origins: Array
    ghost_velocities: Array
    drift: np.float32


class Groups(NamedTuple):
    """Active particles in the order of the trees. A *group* walks together, and a *bunch* in it shares one list."""

    slots: Array  # (active,) int32
    leads: Array  # (active + 1,) uint8: NEW_GROUP, NEW_BUNCH or 0 for each
    edges: Array  # (groups + 1,) int64, into `slots`


class Runs(NamedTuple):
    """The runs of a rank's own particles that lie in one tile. They are sorted by tile, but for the last few."""

    edges: Array  # (runs + 1,) int32
    tiles: Array  # (runs,) int32

    @classmethod
    def of(cls, keys: Array) -> "Runs":
        starts = np.flatnonzero(np.append(len(keys) > 0, keys[1:] != keys[:-1]))
        return cls(np.append(starts, len(keys)).astype(np.int32), keys[starts])


def update_trees(forest: Forest, paths: Paths, runs: Runs, active: Array | None, reach: float) -> Array:
    """Bring the trees within `reach` of the `active` particles, or of all, up to date. Count those by tile.

    The indices in `active` must rise.
    """
    counts, is_most = (
        np.zeros(forest.tiles.size, np.int64),
        active is None or len(active) > _MOSTLY * len(paths.origins),
    )
    needed = np.full(forest.tiles.size, is_most)
    if is_most:
        edges = runs.edges if active is None else np.searchsorted(active, runs.edges)
        np.add.at(counts, runs.tiles, np.diff(edges).astype(np.int64))
    else:
        found = np.empty(forest.tiles.size, np.int32)
        _mark_in_reach(forest, paths, runs, active, reach + _SLACK, found, counts, needed)
    (tiles,) = needed.nonzero()
    threads.share(_update_tiles, -(-len(tiles) // _BATCH), tiles, forest, paths, grain=4)
    return counts


def batches_of(counts: Array, size: int) -> list[Array]:
    """Part the tiles that have active particles into batches of about `size` of those. There is always one batch."""
    (tiles,) = (counts > 0).nonzero()
    ends = counts[tiles].cumsum()
    if len(tiles) == 0 or ends[-1] <= size:
        return [tiles]
    return np.split(tiles, np.flatnonzero(np.diff((ends - 1) // size)) + 1)


def form_groups(forest: Forest, tiles: Array, counts: Array, flags: Array, cut_off: float, spare: list) -> Groups:
    """Group the particles that `flags` marks in some tiles. Each thread needs a `spare` index for each slot."""
    places = np.zeros(len(tiles) + 1, np.int64)
    counts[tiles].cumsum(out=places[1:])
    slots, leads = np.empty(places[-1], np.int32), np.zeros(places[-1] + 1, np.uint8)
    arguments = tiles, places, forest, flags, np.float32(cut_off), slots, leads
    threads.share(_group_tiles, -(-len(tiles) // _BATCH), *arguments, grain=8, own=spare)
    leads[-1] = NEW_GROUP
    return Groups(slots, leads, (leads == NEW_GROUP).nonzero()[0])


@kernel
def _mark_in_reach(
    forest: Forest, paths: Paths, runs: Runs, active: Array, reach: float, found: Array, counts: Array, needed: Array
) -> None:
    """Count each run's active particles, and mark the tiles near the box around them."""
    run = place = 0
    while place < len(active):
        while runs.edges[np.uint64(run + 1)] <= active[np.uint64(place)]:
            run += 1
        first, origin, low, high = place, _position(paths, active[place]), simd.zeros(3), simd.zeros(3)
        while place < len(active) and active[np.uint64(place)] < runs.edges[np.uint64(run + 1)]:
            offset = simd.to_single(_position(paths, active[np.uint64(place)]) - origin)
            low, high, place = simd.minimum(low, offset), simd.maximum(high, offset), place + 1
        counts[runs.tiles[run]] += place - first
        centre, half = origin + simd.rounded((high + low) * 0.5), (high - low) * 0.5
        for near in range(tiles_near(forest.tiles, as_tuple(centre), as_tuple(half), reach, found)):
            needed[found[near]] = True


@kernel
def _update_tiles(queue: threads.Queue, tiles: Array, forest: Forest, paths: Paths) -> None:
    """A tile's slots and nodes are its own, so threads cannot collide."""
    while True:
        batch = threads.claim(queue)
        if batch < 0:
            return
        for task in range(batch * _BATCH, min((batch + 1) * _BATCH, len(tiles))):
            tile = tiles[task]
            prefetch_slots(forest, tiles[min(task + 3, len(tiles) - 1)], forest.members)
            _prefetch_paths(forest, tiles[min(task + 1, len(tiles) - 1)], paths)
            if forest.starts[tile] < forest.starts[tile + 1]:
                _advance(forest, tile, paths)
                update_tree(forest, tile)


@inlined
def _prefetch_paths(forest: Forest, tile: int, paths: Paths) -> None:
    """Prefetch what an update reads. A tile's own particles lie together in memory, but in another order."""
    prefetch_nodes(forest, tile)
    members = forest.members[forest.starts[tile] : forest.starts[tile + 1]]
    if len(members):
        first = members[0]
        for i in members[:LANES]:
            first = min(first, i)
        for place in range(3 * first - LANES, 3 * (first + min(len(members), 256)), LANES):
            simd.prefetch(paths.origins, place)
            simd.prefetch(paths.velocities, place)


@inlined
def _position(paths: Paths, i: int) -> simd.Vector:
    return point(paths.origins, i) + travelled(point(paths.velocities, i), paths.drift)


@inlined
def _advance(forest: Forest, tile: int, paths: Paths) -> None:
    own = len(paths.origins)
    for slot in range(forest.starts[tile], forest.starts[tile + 1]):
        i = forest.members[np.uint64(slot)]
        if i < own:
            now = _position(paths, i)
        else:
            now = point(paths.ghost_origins, i - own) + travelled(point(paths.ghost_velocities, i - own), paths.drift)
        for axis in range(3):
            forest.coordinates[axis, np.uint64(slot)] = simd.lane(now, axis)


@kernel
def _group_tiles(
    queue: threads.Queue,
    tiles: Array,
    places: Array,
    forest: Forest,
    flags: Array,
    cut_off: float,
    slots: Array,
    leads: Array,
    before: Array,
) -> None:
    """A tile's stretch of `slots` and `leads` is its own, so threads cannot collide."""
    while True:
        batch = threads.claim(queue)
        if batch < 0:
            return
        for task in range(batch * _BATCH, min((batch + 1) * _BATCH, len(tiles))):
            prefetch_slots(forest, tiles[min(task + 2, len(tiles) - 1)], forest.members)
            prefetch_nodes(forest, tiles[min(task + 2, len(tiles) - 1)])
            own = slice(places[task], places[task + 1])
            _list_active(forest, tiles[task], flags, slots[own], before)
            _mark_leads(forest, tiles[task], cut_off, before, leads[own])


@inlined
def _list_active(forest: Forest, tile: int, flags: Array, slots: Array, before: Array) -> None:
    """List a tile's active slots, and note in `before` how many precede each of its slots."""
    start, place, found = forest.starts[tile], 0, 0
    while found < len(slots):
        before[np.uint64(place)], slots[np.uint64(found)] = found, start + place
        found += flags[np.uint32(forest.members[np.uint64(start + place)])]
        place += 1
    before[place : forest.starts[tile + 1] - start + 1] = found


@inlined
def _mark_leads(forest: Forest, tile: int, cut_off: float, before: Array, leads: Array) -> None:
    """Part the active particles between the two children of each node that is too large for a group or a bunch."""
    root, start = root_of(forest, tile), forest.starts[tile]
    for index in range(root, root + forest.node_counts[tile]):
        node = forest.nodes[np.uint64(index)]
        first, stop = before[np.uint64(node.start - start)], before[np.uint64(node.start + node.count - start)]
        second = forest.nodes[np.uint64(node.child + 1 if node.child else root)]  # a leaf marks the tile's first
        middle, width = before[np.uint64(second.start - start)], width_of(node)
        is_large = (stop - first > (GROUP if width > cut_off else _IN_HALOES)) | (node.count > _GROUP_VOLUME)
        is_wide = (stop - first > LANES) | (width > _BUNCH_WIDTH * cut_off)
        place = np.uint64(middle * (middle < stop))
        leads[place] = max(leads[place], NEW_GROUP if is_large else NEW_BUNCH * is_wide)
    if forest.node_counts[tile] == 1:  # the slots are still in the order of its former tree
        for first in before[: forest.starts[tile + 1] - start : LANES]:
            leads[np.uint64(first * (first < len(leads)))] = NEW_BUNCH
    leads[0] = NEW_GROUP

"""Before a walk: update the trees that the active particles can reach, and part those particles into groups."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.gravity.trees import Forest, root_of, update_tree
from ginkaku.spatial.particles import point, separation, travelled
from ginkaku.spatial.tiles import tiles_near

GROUP = 32  # the most active particles that share one list of sources
_GROUP_VOLUME = 8 * GROUP  # the most particles, active or not, in a group's node; among them nothing is approximated
_MOSTLY = 1 / 12  # with more of the particles active, finding the tiles in reach costs more than it saves
_BATCH = 8  # tiles to a task
_SLACK = 4096.0  # fixed-point units that cover the rounding of boxes


class Paths(NamedTuple):
    """Straight paths: a particle is at origin + velocity * drift, in fixed-point units."""

    origins: Array
    velocities: Array
    ghost_origins: Array
    ghost_velocities: Array
    drift: np.float32


class Groups(NamedTuple):
    """The active particles in the order of the trees, and the runs of them that are close enough to walk together."""

    slots: Array  # (active,) int32
    edges: Array  # (groups + 1,) int64, into `slots`

    def batches(self, size: int) -> Iterator["Groups"]:
        """Whole groups, with about `size` particles at a time. There is always one batch, though it may be empty."""
        cuts = np.searchsorted(self.edges, range(0, max(len(self.slots), 1), size)).tolist()
        for first, last in itertools.pairwise([*cuts, len(self.edges) - 1]):
            edges = self.edges[first : last + 1]
            yield Groups(self.slots[edges[0] : edges[-1]], edges - edges[0])


def form_groups(forest: Forest, paths: Paths, keys: Array, active: Array | None, flags: Array, reach: float) -> Groups:
    """`active` lists the particles that `flags` marks, and is None if all are. `keys` gives each one's tile."""
    counts = np.zeros(forest.tiles.size + 1, np.int64)
    needed = np.zeros(forest.tiles.size, np.bool_)
    if active is None or len(active) > _MOSTLY * len(keys):
        needed[:] = True
        counts += sum(threads.split(_count_by_tile, len(keys), keys, flags, len(counts), grain=2**16))
    else:
        spans = np.empty((forest.tiles.size, 3, 3), np.int64)
        _span_by_tile(active, keys, paths, counts, spans)
        _mark_in_reach(forest, counts, spans, reach + _SLACK, np.empty(forest.tiles.size, np.int32), needed)
    tiles, firsts = np.flatnonzero(needed), counts.cumsum()
    slots, leads = np.empty(firsts[-1], np.int32), np.zeros(firsts[-1] + 1, np.bool_)
    threads.share(_prepare_tiles, -(-len(tiles) // _BATCH), tiles, forest, paths, flags, firsts, slots, leads, grain=4)
    leads[-1] = True
    return Groups(slots, np.flatnonzero(leads))


def _count_by_tile(start: int, stop: int, keys: Array, flags: Array, size: int) -> Array:
    counts = np.zeros(size, np.int64)
    _add_counts(keys[start:stop], flags[start:stop], counts)
    return counts


@kernel
def _add_counts(keys: Array, flags: Array, counts: Array) -> None:
    run = 0  # the particles are sorted by tile, but for the last few
    for i in range(len(keys)):
        run += flags[i]
        if i + 1 == len(keys) or keys[i + 1] != keys[i]:
            counts[keys[i] + 1] += run
            run = 0


@kernel
def _span_by_tile(active: Array, keys: Array, paths: Paths, counts: Array, spans: Array) -> None:
    """For each tile and axis: the coordinate of one active particle, and the lowest and highest offset from it."""
    for i in active:
        tile, position = keys[i], point(paths.origins, i) + travelled(point(paths.velocities, i), paths.drift)
        for axis in range(3):
            span, now = spans[tile, axis], np.int64(simd.lane(position, axis))
            if counts[tile + 1] == 0:
                span[0], span[1], span[2] = now, 0, 0
            span[1], span[2] = min(span[1], separation(now, span[0])), max(span[2], separation(now, span[0]))
        counts[tile + 1] += 1


@kernel
def _mark_in_reach(forest: Forest, counts: Array, spans: Array, reach: float, found: Array, needed: Array) -> None:
    for tile in range(len(needed)):
        if counts[tile + 1] > 0:
            x, y, z = spans[tile, 0], spans[tile, 1], spans[tile, 2]
            centre = x[0] + (x[1] + x[2]) / 2, y[0] + (y[1] + y[2]) / 2, z[0] + (z[1] + z[2]) / 2
            half = (x[2] - x[1]) / 2, (y[2] - y[1]) / 2, (z[2] - z[1]) / 2
            for near in range(tiles_near(forest.tiles, centre, half, reach, found)):
                needed[found[near]] = True


@kernel
def _prepare_tiles(
    queue: threads.Queue,
    tiles: Array,
    forest: Forest,
    paths: Paths,
    flags: Array,
    firsts: Array,
    slots: Array,
    leads: Array,
) -> None:
    """A tile's slots, nodes and stretch of `slots` are its own, so threads cannot collide."""
    while True:
        batch = threads.claim(queue)
        if batch < 0:
            return
        for tile in tiles[batch * _BATCH : (batch + 1) * _BATCH]:
            if forest.starts[tile] < forest.starts[tile + 1]:
                _advance(forest, tile, paths)
                update_tree(forest, tile)
            if firsts[tile] < firsts[tile + 1]:
                _group(forest, tile, flags, slots[firsts[tile] : firsts[tile + 1]], leads[firsts[tile] :])


@inlined
def _advance(forest: Forest, tile: int, paths: Paths) -> None:
    own = len(paths.origins)
    for slot in range(forest.starts[tile], forest.starts[tile + 1]):
        i = forest.members[np.uint64(slot)]
        if i < own:
            now = point(paths.origins, i) + travelled(point(paths.velocities, i), paths.drift)
        else:
            now = point(paths.ghost_origins, i - own) + travelled(point(paths.ghost_velocities, i - own), paths.drift)
        for axis in range(3):
            forest.coordinates[axis, np.uint64(slot)] = simd.lane(now, axis)


@inlined
def _group(forest: Forest, tile: int, flags: Array, slots: Array, leads: Array) -> None:
    """List a tile's active slots, and mark the first of each group: of each highest node that is small enough."""
    slot, found = forest.starts[tile], 0
    while found < len(slots):
        slots[np.uint64(found)] = slot
        found += flags[np.uint32(forest.members[np.uint64(slot)])]
        slot += 1
    first = 0
    while first < len(slots):
        node = forest.nodes[root_of(forest, tile)]
        while node.child != 0:
            crowded = first + GROUP < len(slots) and slots[first + GROUP] < node.start + node.count
            shared = first > 0 and slots[first - 1] >= node.start
            if not (crowded or shared or node.count > _GROUP_VOLUME):
                break
            node = forest.nodes[node.child + (slots[first] >= forest.nodes[node.child + 1].start)]
        leads[first] = True
        while first < len(slots) and slots[first] < node.start + node.count:
            first += 1

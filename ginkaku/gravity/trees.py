"""A forest of binary Barnes-Hut trees with monopoles, one for each tile.

No node much wider than the cut-off can ever stand in for its particles, so the levels above the tiles would only be
walked through. Without them, each tile can be brought up to date alone, when a force near it is wanted.
"""

from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd
from ginkaku.compute.kernels import inlined
from ginkaku.compute.simd import LANES
from ginkaku.spatial.particles import column, point, separation
from ginkaku.spatial.sorting import sort_by_key
from ginkaku.spatial.tiles import Tiles

LEAF = LANES  # the most particles in a leaf, unless they coincide or their tile has run out of nodes
_PARTICLES_PER_NODE = 4  # sets the room for a tile's nodes; a typical tree has one node for five particles
# A tile with no more particles keeps only its root after the first force. It takes less time to read them all
# than to refit their tree at each substep.
_SPARSE = 256
_PREFETCHED = 192  # particles of a tile. The processor finds the rest by itself
_SPREAD = 1.6  # a tree is built anew once its leaves have grown by this factor

# The walk reads a node as three sets of four 32-bit integers. Lengths are in fixed-point units.
NODE = np.dtype(
    [
        ("centre", np.uint32, 3),  # of the tightest box around its particles
        ("count", np.int32),
        ("half", np.int32, 3),  # half of that box's sides
        ("child", np.int32),  # the first of two adjacent children, or 0 in a leaf
        ("centre_of_mass", np.uint32, 3),
        ("start", np.int32),  # its particles are in the slots [start, start + count)
    ]
)
Node = Any


class Forest(NamedTuple):
    """Particles sit in *slots*, in order of tile and within it in order of the tree."""

    tiles: Tiles
    starts: Array  # (tiles + 1,) int64: the first slot of each tile
    members: Array  # (slots,) int32: the particle in each slot; ghosts are numbered after the rank's own
    coordinates: Array  # (3, slots + LANES) uint32: positions at the time that the tile was last updated
    nodes: Array  # NODE
    node_table: Array  # (nodes, 12) int32: the same memory
    node_counts: Array  # (tiles,) int32: 0 until the tile is first updated
    built_widths: Array  # (tiles,) float32: the summed width of its leaves when they were made


def plant_forest(tiles: Tiles, keys: Array) -> Forest:
    """A forest with no trees yet, for particles in the tiles `keys`. They keep these tiles however they move."""
    members, starts = sort_by_key(keys, tiles.size)
    nodes = np.empty(len(keys) // _PARTICLES_PER_NODE + tiles.size, NODE)
    return Forest(
        tiles,
        starts,
        members,
        np.empty((3, len(keys) + LANES), np.uint32),
        nodes,
        nodes.view(np.int32).reshape(len(nodes), -1),
        np.zeros(tiles.size, np.int32),
        np.empty(tiles.size, np.float32),
    )


@inlined
def root_of(forest: Forest, tile: int) -> int:
    return forest.starts[tile] // _PARTICLES_PER_NODE + tile


@inlined
def prefetch_nodes(forest: Forest, tile: int) -> None:
    for node in range(min(forest.node_counts[tile], _PREFETCHED // _PARTICLES_PER_NODE)):
        simd.prefetch(forest.nodes, root_of(forest, tile) + node)


@inlined
def prefetch_slots(forest: Forest, tile: int, array: Array) -> None:
    """Prefetch a tile's part of an array that has 32 bits for each slot."""
    for slot in range(forest.starts[tile], min(forest.starts[tile + 1], forest.starts[tile] + _PREFETCHED), LANES):
        simd.prefetch(array, slot)


@inlined
def width_of(node: Node) -> np.float32:
    """The longest side of a node's box."""
    return np.float32(2) * np.float32(max(node.half[0], node.half[1], node.half[2]))


@inlined
def update_tree(forest: Forest, tile: int) -> None:
    """Fit a tile's nodes to its new coordinates, and build them anew if the particles have mixed."""
    root = root_of(forest, tile)
    if forest.node_counts[tile] and forest.starts[tile + 1] - forest.starts[tile] <= _SPARSE:
        forest.node_counts[tile], forest.nodes[root].child = 1, 0
        _fit(forest.nodes[root], forest.coordinates)
        return
    width = np.float32(0)
    for index in range(root + forest.node_counts[tile] - 1, root - 1, -1):  # children come after their parents
        node = forest.nodes[index]
        if node.child == 0:
            _fit(node, forest.coordinates)
            width += width_of(node)
        else:
            _join(node, forest.nodes[node.child], forest.nodes[node.child + 1])
    if forest.node_counts[tile] == 0 or width > _SPREAD * forest.built_widths[tile]:
        _build(forest, tile)


@inlined
def _build(forest: Forest, tile: int) -> None:
    """Halve boxes along their longest side, level by level."""
    nodes, root, room = forest.nodes, root_of(forest, tile), root_of(forest, tile + 1)
    nodes[root].start, nodes[root].count = forest.starts[tile], forest.starts[tile + 1] - forest.starts[tile]
    index, end, width = root, root + 1, np.float32(0)
    while index < end:
        node = nodes[index]
        _fit(node, forest.coordinates)
        left = _partition(forest, node) if node.count > LEAF and end + 2 <= room else 0
        if 0 < left < node.count:
            node.child = end
            nodes[end].start, nodes[end].count = node.start, left
            nodes[end + 1].start, nodes[end + 1].count = node.start + left, node.count - left
            end += 2
        else:
            node.child = 0
            width += width_of(node)
        index += 1
    forest.node_counts[tile], forest.built_widths[tile] = end - root, width


@inlined
def _fit(node: Node, coordinates: Array) -> None:
    """Set a node's box and centre of mass. Offsets from its first particle see through the periodic boundary."""
    origin, stop = column(coordinates, node.start), node.start + node.count
    lows = highs = sums = _offsets(coordinates, node.start, stop, origin)
    for slot in range(node.start + LANES, stop, LANES):
        x, y, z = _offsets(coordinates, slot, stop, origin)
        lows = simd.minimum(lows[0], x), simd.minimum(lows[1], y), simd.minimum(lows[2], z)
        highs = simd.maximum(highs[0], x), simd.maximum(highs[1], y), simd.maximum(highs[2], z)
        sums = sums[0] + x, sums[1] + y, sums[2] + z
    _set_box(node, origin, simd.minima(lows), simd.maxima(highs))
    simd.store(node.centre_of_mass, 0, origin + simd.rounded(simd.totals(sums) * (1 / np.float32(node.count))))


@inlined
def _set_box(node: Node, origin: simd.Vector, low: simd.Vector, high: simd.Vector) -> None:
    simd.store(node.centre, 0, origin + simd.rounded((high + low) * 0.5))
    simd.store(node.half, 0, simd.rounded((high - low) * 0.5))


@inlined
def _offsets(coordinates: Array, slot: int, stop: int, origin: simd.Vector) -> tuple:
    """Lanes past `stop` get the first particle's own offset, zero, which changes no bound and no sum."""
    present = simd.arange(LANES) < stop - slot
    return (
        simd.keep(simd.to_single(simd.load(coordinates[0], slot, LANES) - simd.lane(origin, 0)), present),
        simd.keep(simd.to_single(simd.load(coordinates[1], slot, LANES) - simd.lane(origin, 1)), present),
        simd.keep(simd.to_single(simd.load(coordinates[2], slot, LANES) - simd.lane(origin, 2)), present),
    )


@inlined
def _join(node: Node, left: Node, right: Node) -> None:
    """Set a node's box and centre of mass from its children's."""
    origin, left_half, right_half = point(left.centre, 0), point(left.half, 0), point(right.half, 0)
    apart = point(right.centre, 0) - origin
    low = simd.minimum(simd.to_single(0 - left_half), simd.to_single(apart - right_half))
    high = simd.maximum(simd.to_single(left_half), simd.to_single(apart + right_half))
    _set_box(node, origin, low, high)
    between = simd.to_single(point(right.centre_of_mass, 0) - point(left.centre_of_mass, 0))
    share = np.float32(right.count) / np.float32(node.count)
    simd.store(node.centre_of_mass, 0, point(left.centre_of_mass, 0) + simd.rounded(between * share))


@inlined
def _partition(forest: Forest, node: Node) -> int:
    """Move the particles below the middle of the longest side to the front, without branches. Gives their number."""
    coordinates, members, half = forest.coordinates, forest.members, node.half
    along = 0 if half[0] >= max(half[1], half[2]) else 1 if half[1] >= half[2] else 2
    middle, front = node.centre[along], np.uint64(node.start)
    for slot in range(np.uint64(node.start), np.uint64(node.start + node.count)):
        below = separation(coordinates[along, slot], middle) < 0
        for axis in range(3):
            coordinates[axis, slot], coordinates[axis, front] = coordinates[axis, front], coordinates[axis, slot]
        members[slot], members[front] = members[front], members[slot]
        front += np.uint64(below)
    return np.int64(front) - node.start

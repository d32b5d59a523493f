"""Tiles: a coarse periodic grid whose cell numbers are the spatial keys that particles are sorted by."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import threads
from ginkaku.compute.kernels import inlined, kernel


class Tiles(NamedTuple):
    """The part of a grid of per_side^3 tiles that one rank needs. It may wrap around the box."""

    per_side: int
    first: tuple[int, int, int]
    shape: tuple[int, int, int]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]


def tiles_covering(lower: Array, upper: Array, per_side: int, margin: int = 0) -> Tiles:
    """The tiles that overlap a box in fixed-point units, widened by `margin` on every side."""
    first = (lower - margin) * per_side >> 32
    shape = np.minimum(((upper + margin) * per_side >> 32) - first + 1, per_side)
    return Tiles(per_side, tuple((first % per_side).tolist()), tuple(shape.tolist()))


def tile_keys(positions: Array, tiles: Tiles, out: Array) -> None:
    """The number of each position's tile, with z running fastest. All positions must lie within `tiles`."""
    threads.split(_tile_keys, len(positions), positions, tiles, out)


@inlined
def tile_at(coordinate: float, tiles: Tiles) -> int:
    """The tile along an axis of the whole grid that holds a fixed-point coordinate, not wrapped into the box."""
    return np.int64(coordinate) * tiles.per_side >> 32  # type: ignore[return-value]


@inlined
def in_window(tile: int, axis: int, tiles: Tiles) -> int:
    """The place of a tile within the window along an axis. It is at least shape[axis] for one outside."""
    place = tile - tiles.first[axis]
    while place < 0:
        place += tiles.per_side
    while place >= tiles.per_side:
        place -= tiles.per_side
    return place


@inlined
def tile_key(positions: Array, i: int, tiles: Tiles) -> int:
    key = 0
    for axis in range(3):
        key = key * tiles.shape[axis] + in_window(tile_at(positions[i, axis], tiles), axis, tiles)
    return key


@kernel
def _tile_keys(start: int, stop: int, positions: Array, tiles: Tiles, keys: Array) -> None:
    for i in range(start, stop):
        keys[i] = tile_key(positions, i, tiles)


@inlined
def tiles_near(tiles: Tiles, centre: tuple, half: tuple, reach: float, found: Array) -> int:
    """List the keys of the window's tiles that overlap a box widened by `reach`. Gives their number."""
    count = 0
    for x in _span(tiles, centre[0], half[0] + reach):
        i = in_window(x, 0, tiles)
        for y in _span(tiles, centre[1], half[1] + reach):
            j = in_window(y, 1, tiles)
            for z in _span(tiles, centre[2], half[2] + reach):
                k = in_window(z, 2, tiles)
                if i < tiles.shape[0] and j < tiles.shape[1] and k < tiles.shape[2]:
                    found[count] = (i * tiles.shape[1] + j) * tiles.shape[2] + k
                    count += 1
    return count


@inlined
def _span(tiles: Tiles, centre: float, half: float) -> range:
    first = tile_at(centre - half, tiles)
    return range(first, min(tile_at(centre + half, tiles) + 1, first + tiles.per_side))

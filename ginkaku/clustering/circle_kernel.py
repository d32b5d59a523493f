"""Exact counts of the points within circles, for points that are projected along their last axis.

The points are sorted into a grid of cells, row by row. In each row a circle covers a run of whole cells, which one
subtraction counts. Only the points in the cells at the run's two ends are tested.
"""

import math
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.simd import LANES
from ginkaku.spatial.particles import BOX
from ginkaku.spatial.sorting import sort_by_key

_POINTS_A_CELL = 32  # fewer would make more rows, and more would leave more points to test
_ROUNDING = 1e-12  # of a squared radius
_BATCH = 32  # centres to a task


class Grid(NamedTuple):
    """Points in square cells. Lengths are in fixed-point units, and x is the fast axis."""

    corner: tuple[int, int]
    cell: int
    columns: int
    rows: int
    starts: Array  # (rows * columns + 1,) int64: the first point of each cell
    coordinates: Array  # (2, points + LANES) int32: x and y from the middle of the box


def grid_of(positions: Array, lower: Array, upper: Array) -> Grid:
    """Sort fixed-point positions, which lie between two corners, into a grid."""
    width, height = np.maximum(upper - lower, 1)[:2].tolist()
    cell = math.ceil(math.sqrt(width * height * _POINTS_A_CELL / max(len(positions), 1)))
    corner, columns, rows = (int(lower[0]), int(lower[1])), width // cell + 1, height // cell + 1
    keys = np.empty(len(positions), np.int32)
    threads.split(_cell_keys, len(keys), positions, corner, cell, columns, keys)
    order, starts = sort_by_key(keys, rows * columns)
    coordinates = np.zeros((2, len(order) + LANES), np.int32)
    threads.split(_gather, len(order), positions, order, coordinates)
    return Grid(corner, cell, columns, rows, starts, coordinates)


def count_in_circles(centres: Array, grid: Grid, limits: Array) -> Array:
    """Count the pairs of a centre and a point whose squared separation is below each limit, at most (BOX / 2)^2."""
    centres = centres[np.argsort(centres[:, 1])]
    counts = [np.zeros(len(limits), np.int64) for _ in range(threads.count())]
    threads.share(_count, -(-len(centres) // _BATCH), centres, grid, limits, own=counts)
    return np.sum(counts, axis=0)


@kernel
def _cell_keys(start: int, stop: int, positions: Array, corner: tuple, cell: int, columns: int, keys: Array) -> None:
    for i in range(start, stop):
        keys[i] = (positions[i, 1] - corner[1]) // cell * columns + (positions[i, 0] - corner[0]) // cell


@kernel
def _gather(start: int, stop: int, positions: Array, order: Array, coordinates: Array) -> None:
    for i in range(start, stop):
        for axis in range(2):
            coordinates[axis, i] = positions[order[i], axis] - BOX // 2


@kernel
def _count(queue: threads.Queue, centres: Array, grid: Grid, limits: Array, counts: Array) -> None:
    """Take one row at a time for a batch of centres, so that it stays in the cache. Each thread has its own counts."""
    reach = math.sqrt(limits[-1]) + 1
    while True:
        batch = threads.claim(queue)
        if batch < 0:
            return
        some = centres[batch * _BATCH : (batch + 1) * _BATCH]
        for shift in (-BOX, 0, BOX):
            lowest, highest = some[0, 1] + shift - reach - grid.corner[1], some[-1, 1] + shift + reach - grid.corner[1]
            for row in range(_cell_at(lowest / grid.cell, grid.rows), _cell_at(highest / grid.cell + 1, grid.rows)):
                for centre in some:
                    for x in (centre[0] - BOX, centre[0] + 0, centre[0] + BOX):
                        _add_row(grid, row, float(x), float(centre[1] + shift), limits, counts)


@inlined
def _add_row(grid: Grid, row: int, x: float, y: float, limits: Array, counts: Array) -> None:
    """Add the points of one row that lie within each circle around (x, y), from the largest circle inwards."""
    scale, cells = 1 / grid.cell, grid.starts[row * grid.columns :]
    column, apart = (x - grid.corner[0]) * scale, abs(row + 0.5 - (y - grid.corner[1]) * scale)  # in cells
    nearest, furthest, beside = max(apart - 0.5, 0) ** 2, (apart + 0.5) ** 2, max(-column, column - grid.columns, 0)
    for place in range(len(limits) - 1, -1, -1):
        outer, inner = limits[place] * scale**2 * (1 + _ROUNDING), limits[place] * scale**2 * (1 - _ROUNDING)
        if outer < nearest + beside**2:
            return
        longest, shortest = math.sqrt(outer - nearest) + scale, math.sqrt(max(inner - furthest, 0)) - scale
        first = cells[np.uint64(_cell_at(column - longest, grid.columns))]
        first_whole = cells[np.uint64(_cell_at(column - shortest + 1, grid.columns))]
        after_whole = max(cells[np.uint64(_cell_at(column + shortest, grid.columns))], first_whole)
        after = cells[np.uint64(_cell_at(column + longest + 1, grid.columns))]
        found = after_whole - first_whole + _tested(grid, first, first_whole, x, y, limits, limits[place])
        counts[place] += found + _tested(grid, after_whole, after, x, y, limits, limits[place])


@inlined
def _cell_at(place: float, cells: int) -> int:
    return int(min(max(place, 0.0), cells))


@inlined
def _tested(grid: Grid, start: int, stop: int, x: float, y: float, doubles: Array, limit: float) -> int:
    """Count which of a run of points lie within the limit. In double precision, their offsets are exact."""
    found = 0
    for first in range(start, stop, LANES):
        dx = simd.to_float(simd.load(grid.coordinates[0], first, LANES), doubles) - (x - BOX // 2)
        dy = simd.to_float(simd.load(grid.coordinates[1], first, LANES), doubles) - (y - BOX // 2)
        found += simd.count((dx * dx + dy * dy < limit) & (simd.arange(LANES) < stop - first))
    return found

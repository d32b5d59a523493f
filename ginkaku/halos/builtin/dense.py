"""A quick choice of the particles that can be in a halo, so that the finder need not look at the others.

Particles are counted in cells of half a spacing. A particle is chosen if its own cell and the 26 around hold ten or
more, which is three times the mean density. The edge of a friends-of-friends group is ten times as dense as that.
"""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.domains import balance, owners_of
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.particles import BOX
from ginkaku.spatial.tiles import Tiles, in_window, tile_at, tile_key, tiles_covering

_FEWEST = 10


def in_dense_regions(comm: Comm, positions: Array, spacings: float) -> Array:
    """Return the indices of the chosen particles, in a box that is `spacings` wide. They may lie on any ranks."""
    side, domains = max(round(2 * spacings), 3), balance(comm, positions)
    send = Delivery(comm, owners_of(domains, positions)) if comm.size > 1 else None
    own, margin = send(positions) if send else positions, 2 * BOX // side + 2
    ghosts = Ghosts(comm, domains, own, 2 * margin)
    cells = tiles_covering(domains.lower[comm.rank], domains.upper[comm.rank], side, 2 * margin + 8)
    counts, is_dense = np.zeros(cells.size, np.uint8), np.empty(len(own), np.bool_)
    for some in (own, ghosts.fetch(own)):
        _count(some, cells, counts)
    threads.split(_judge, len(own), own, cells, counts, is_dense)
    return np.flatnonzero(send.answer(is_dense) if send else is_dense).astype(np.int32)


@kernel
def _count(positions: Array, cells: Tiles, counts: Array) -> None:
    for i in range(len(positions)):
        key = np.uint64(tile_key(positions, i, cells))
        counts[key] = min(counts[key] + 1, _FEWEST)


@inlined
def _neighbours(coordinate: int, axis: int, cells: Tiles) -> tuple[int, int, int]:
    cell = tile_at(coordinate, cells)
    return in_window(cell - 1, axis, cells), in_window(cell, axis, cells), in_window(cell + 1, axis, cells)


@kernel
def _judge(start: int, stop: int, positions: Array, cells: Tiles, counts: Array, is_dense: Array) -> None:
    for i in range(start, stop):
        below, level, above = _neighbours(positions[i, 2], 2, cells)
        across, total = _neighbours(positions[i, 1], 1, cells), 0
        for x in _neighbours(positions[i, 0], 0, cells):
            for y in across:
                row = (x * cells.shape[1] + y) * cells.shape[2]
                total += counts[np.uint64(row + below)] + counts[np.uint64(row + level)]
                total += counts[np.uint64(row + above)]
        is_dense[i] = total >= _FEWEST

"""Domains: one rectangular part of the box for each rank, and the move of particles to their owners."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.spatial.particles import BOX
from ginkaku.spatial.sorting import MAX_ON_A_RANK, sort_by_key, take
from ginkaku.spatial.tiles import Tiles, tile_key, tiles_covering

_BINS = 128  # of the histograms that locate a cut; two rounds place it to 1/16384 of the side
_SAMPLES = 8192  # a rank thins its particles to no fewer than this
_LONGEST_STRIDE = 16


class Domains(NamedTuple):
    """A recursive bisection. The ranks [first, last) are parted at middle = (first + last) // 2."""

    lower: Array  # (ranks, 3) int64: each domain's corner in fixed-point units
    upper: Array  # (ranks, 3) int64: its opposite corner, which is not part of it
    axes: Array  # (ranks,) int64: the axis of the cut at each middle
    cuts: Array  # (ranks,) int64: the coordinate of that cut


def balance(comm: Comm, positions: Array, work: Array | None = None, *, flat: bool = False) -> Domains:
    """Domains that hold equal work, or equal numbers of particles, for any rank count. `flat` ones lie at z = 0."""
    ranks = comm.size
    domains = Domains(
        np.zeros((ranks, 3), np.int64), np.full((ranks, 3), BOX), np.zeros(ranks, np.int64), np.zeros(ranks, np.int64)
    )
    if flat:
        domains.upper[:, 2] = 1
    if ranks == 1:
        return domains
    samples, every, depth = _thin(positions, work), np.arange(ranks), 0
    first, last = np.array([0]), np.array([ranks])  # of each party of ranks that is still to be parted
    while len(first):
        middle = (first + last) // 2
        domains.axes[middle] = axes = (domains.upper[first] - domains.lower[first]).argmax(axis=1)
        span = domains.lower[first, axes], domains.upper[first, axes]
        party = np.searchsorted(first, every, side="right") - 1
        weigh = partial(_weigh, *samples, domains, depth, party)
        domains.cuts[middle] = cuts = _quantiles(comm, weigh, span, (middle - first) / (last - first))
        is_member, is_below = (party >= 0) & (every < last[party]), every < middle[party]
        for corners, chosen in ((domains.upper, is_member & is_below), (domains.lower, is_member & ~is_below)):
            corners[chosen, axes[party[chosen]]] = cuts[party[chosen]]
        first, last = np.column_stack([first, middle]).ravel(), np.column_stack([middle, last]).ravel()
        first, last, depth = first[last - first > 1], last[last - first > 1], depth + 1
    return domains


def _thin(positions: Array, work: Array | None) -> tuple[Array, Array]:
    """Let one particle stand for each short run of them. Sorted by tile, a run lies close together."""
    starts = np.arange(0, len(positions), min(max(len(positions) // _SAMPLES, 1), _LONGEST_STRIDE))
    weights = np.diff(starts, append=len(positions)) if work is None else np.add.reduceat(work, starts)
    return positions.take(starts, axis=0), weights.astype(np.float64)


def _quantiles(comm: Comm, weigh: Callable[..., None], span: tuple[Array, Array], fractions: Array) -> Array:
    """For each party, the coordinate below which its fraction of the weight on all ranks lies."""
    start, width = span[0].astype(np.float64), np.maximum(span[1] - span[0], 1) / _BINS
    for _ in range(2):
        histograms = np.zeros((len(start), _BINS + 2))
        weigh(start, width, histograms)
        below = messages.total(comm, histograms).cumsum(axis=1)
        reached = below[:, 1:] >= (fractions * below[:, -1])[:, None]
        start = start + width * reached.argmax(axis=1)
        width = width / _BINS
    return np.clip(np.rint(start + width * _BINS / 2).astype(np.int64), *span)


@kernel
def _weigh(
    points: Array, weights: Array, domains: Domains, depth: int, rows: Array, start: Array, width: Array, out: Array
) -> None:
    """Add each weight to its party's histogram, out[rows[first rank]], whose outer bins have no ends."""
    for i in range(len(points)):
        first, last = _party(points, i, domains, depth)
        if last - first > 1:
            row, along = rows[first], points[i, domains.axes[(first + last) // 2]]
            out[row, int(min(max(np.floor((along - start[row]) / width[row]), -1), _BINS)) + 1] += weights[i]


@inlined
def _party(positions: Array, i: int, domains: Domains, depth: int) -> tuple[int, int]:
    """The ranks [first, last) that may own a position, after at most `depth` cuts."""
    first, last = 0, len(domains.cuts)
    while last - first > 1 and depth > 0:
        middle, depth = (first + last) // 2, depth - 1
        if positions[i, domains.axes[middle]] < domains.cuts[middle]:
            last = middle
        else:
            first = middle
    return first, last


def owners_of(domains: Domains, positions: Array) -> Array:
    """The rank whose domain holds each position."""
    owners = np.empty(len(positions), np.int32)
    threads.split(_find_owners, len(positions), positions, domains, owners)
    return owners


@kernel
def _find_owners(start: int, stop: int, positions: Array, domains: Domains, owners: Array) -> None:
    for i in range(start, stop):
        owners[i], _ = _party(positions, i, domains, len(domains.cuts))


class Migration:
    """The move of each particle to the rank that owns its position. Apply it to each array of the particles in turn.

    Particles that stay end up sorted by tile, which keeps neighbours close in memory. Those that arrive follow them.
    """

    def __init__(self, comm: Comm, domains: Domains, positions: Array, tiles_per_side: int) -> None:
        self._is_needless = comm.size == tiles_per_side == 1 and len(positions) <= MAX_ON_A_RANK  # or refused below
        if self._is_needless:
            return
        tiles = tiles_covering(domains.lower[comm.rank], domains.upper[comm.rank], tiles_per_side)
        keys = np.empty(len(positions), np.int32)
        threads.split(_destination_keys, len(positions), positions, domains, comm.rank, tiles, tiles.size, keys)
        order, starts = sort_by_key(keys, tiles.size + comm.size)
        self._comm = comm
        self._staying, self._leaving = np.split(order, [starts[tiles.size]])
        self._sent = np.diff(starts[tiles.size :])
        self._received = messages.exchange_counts(comm, self._sent)

    def __call__(self, rows: Array) -> Array:
        if self._is_needless:
            return rows
        kept = len(self._staying)
        result = np.empty((kept + self._received.sum(), *rows.shape[1:]), rows.dtype)
        take(rows, self._staying, result)
        messages.exchange_rows(self._comm, take(rows, self._leaving), self._sent, result[kept:], self._received)
        return result


@kernel
def _destination_keys(
    start: int, stop: int, positions: Array, domains: Domains, rank: int, tiles: Tiles, tile_count: int, keys: Array
) -> None:
    """The tile of a particle that stays, and tile_count + its new rank for one that leaves."""
    for i in range(start, stop):
        owner, _ = _party(positions, i, domains, len(domains.cuts))
        keys[i] = tile_key(positions, i, tiles) if owner == rank else tile_count + owner

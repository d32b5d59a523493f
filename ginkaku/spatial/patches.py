"""Patches: the mesh cells under one rank's domain, and their exchange with the slabs of the FFT."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages, threads
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import BOX

Shift = tuple[float, float, float]  # added to every position before it meets the mesh, in cells
NO_SHIFT: Shift = (0.0, 0.0, 0.0)

_Block = tuple[slice, ...]


class Frame(NamedTuple):
    """The map from a fixed-point coordinate to a patch: the nearest cell is (coordinate * side + offset) >> 32."""

    side: int
    offset: tuple[int, int, int]


class Patches:
    """Every rank's patch: the cells nearest to the points of its domain, and `margin` more on each side.

    Patches do not wrap. One that sticks out of the box stands for the cells on the other side, perhaps twice.
    """

    def __init__(self, fft: SlabFFT, domains: Domains, shift: Shift, margin: int) -> None:
        offset = np.rint((np.array(shift) + 0.5) * BOX).astype(np.int64)
        self._fft = fft
        self._first = ((domains.lower * fft.side + offset) >> 32) - margin
        self._stop = ((domains.upper * fft.side + offset) >> 32) + margin + 1
        rank = fft.comm.rank
        self.shape = tuple((self._stop[rank] - self._first[rank]).tolist())
        self.frame = Frame(fft.side, tuple((offset - self._first[rank] * BOX).tolist()))
        first, stop, planes = self._first[:, 0], self._stop[:, 0], fft.first_planes
        self._slabs_met = _meet(first[rank], stop[rank], planes[:-1], planes[1:], fft.side)  # by this rank's patch
        self._patches_met = _meet(first, stop, planes[rank], planes[rank + 1], fft.side)  # by this rank's slab

    def to_slab(self, patch: Array, background: float) -> Array:
        """This rank's slab of the sum of all patches and a constant."""
        slab, me = self._fft.empty_slab(), self._fft.comm.rank
        threads.split(lambda start, stop: slab[start:stop].fill(background), len(slab), grain=16)
        messages.exchange_blocks(
            self._fft.comm,
            lambda rank: [patch[block] for block, _ in self._overlaps(me, rank)],
            lambda rank: [slab[block] for _, block in self._overlaps(rank, me)],
            self._slabs_met,
            self._patches_met,
            add=True,
        )
        return slab

    def from_slab(self, slab: Array) -> Array:
        """This rank's patch of the mesh that the slabs make up."""
        patch, me = np.empty(self.shape, slab.dtype), self._fft.comm.rank
        messages.exchange_blocks(
            self._fft.comm,
            lambda rank: [slab[block] for _, block in self._overlaps(rank, me)],
            lambda rank: [patch[block] for block, _ in self._overlaps(me, rank)],
            self._patches_met,
            self._slabs_met,
        )
        return patch

    def _overlaps(self, patch_rank: int, slab_rank: int) -> Iterator[tuple[_Block, _Block]]:
        """The blocks that one rank's patch shares with another's slab, as indices into each."""
        side = self._fft.side
        held = (self._fft.planes_of(slab_rank), range(side), range(side))
        spans = zip(self._first[patch_rank].tolist(), self._stop[patch_rank].tolist(), held, strict=True)
        for runs in itertools.product(*(_runs(first, stop, cells, side) for first, stop, cells in spans)):
            yield tuple(run[0] for run in runs), tuple(run[1] for run in runs)


def _meet(first: Array, stop: Array, held_first: Array, held_stop: Array, side: int) -> Array:
    """Tell whether the planes [first, stop) meet any periodic image of the planes [held_first, held_stop)."""
    overlap = ((held_first - first) % side < stop - first) | ((first - held_first) % side < held_stop - held_first)
    return overlap & (held_stop > held_first)


def _runs(first: int, stop: int, held: range, side: int) -> Iterator[tuple[slice, slice]]:
    """Along one axis, where the cells [first, stop) meet each periodic image of the cells `held`."""
    for image in range(first // side * side, stop, side):
        start, end = max(first, image + held.start), min(stop, image + held.stop)
        if start < end:
            yield slice(start - first, end - first), slice(start - image - held.start, end - image - held.start)

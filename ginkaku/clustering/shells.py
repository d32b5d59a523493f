"""Sums over Fourier modes by the length of their wavevector."""

from collections.abc import Callable, Sequence

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import ModeBlock, mode_blocks


class Shells:
    """Shells between some edges in h/Mpc. By default they are one fundamental wavenumber wide, around its multiples.

    The default shells end at the last that has no mode on a Nyquist plane, and no others may reach further.
    """

    def __init__(self, fft: SlabFFT, box: float, edges: Sequence[float] | None = None) -> None:
        self._fft, count = fft, (fft.side - 1) // 2
        radii = np.sqrt(np.arange(count * (count + 1) + 1))
        self.wavenumbers = 2 * np.pi / box * radii  # of the entries of `sums`, in h/Mpc
        self.edges = 2 * np.pi / box * (np.arange(count + 1) + 0.5) if edges is None else np.array(edges, float)
        # A mode on an edge belongs to the shell above, however the edge was rounded.
        places = np.searchsorted(self.edges, self.wavenumbers * (1 + 1e-12), side="right")
        # The shell of each squared integer wavenumber, from 1. The mean density and the modes outside have 0.
        self.by_squared = np.where((radii > 0) & (places < len(self.edges)), places, 0)
        self.copies = copies = self._copies()
        self.modes = self._by_shell(copies).astype(np.int64)  # k and -k both count
        self.k = np.where(self.modes > 0, self.means(copies * self.wavenumbers), (self.edges[1:] + self.edges[:-1]) / 2)

    def sums(self, value: Callable[[ModeBlock], Array]) -> Array:
        """Of a real function that is even in k, over all ranks' modes, for each squared integer wavenumber."""
        sums = np.zeros(len(self.by_squared) + 1)
        for block in mode_blocks(self._fft):
            weights = value(block) * np.where(block.vector[2] > 0, 2.0, 1.0)  # modes with k_z < 0 are not stored
            np.add.at(sums, np.minimum(block.squared, len(self.by_squared)).ravel(), weights.ravel())
        return messages.total(self._fft.comm, sums[:-1])

    def means(self, sums: Array) -> Array:
        """Average over the modes of each shell. One that has none gets NaN."""
        return self._by_shell(sums) / np.where(self.modes > 0, self.modes, np.nan)

    def _copies(self) -> Array:
        """Count the modes that have each squared integer wavenumber."""
        squares, size = self._fft.wavenumbers() ** 2, len(self.by_squared)
        in_a_plane, copies = np.bincount(np.add.outer(squares, squares).ravel(), minlength=size), np.zeros(size)
        for square in squares[self._fft.planes]:
            copies[square:] += in_a_plane[: max(size - square, 0)]
        return messages.total(self._fft.comm, copies)

    def _by_shell(self, sums: Array) -> Array:
        return np.bincount(self.by_squared, sums, len(self.edges))[1:]

"""Sums over Fourier modes by the length of their wavevector."""

from collections.abc import Callable

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import ModeBlock, mode_blocks


class Shells:
    """Shells one fundamental wavenumber wide around its multiples, up to the last with no mode on a Nyquist plane."""

    def __init__(self, fft: SlabFFT, box: float) -> None:
        self._fft, count = fft, (fft.side - 1) // 2
        radii = np.sqrt(np.arange(count * (count + 1) + 1))
        self._shell = np.rint(radii).astype(np.intp)
        self.wavenumbers = 2 * np.pi / box * radii  # of the entries of `sums`, in h/Mpc
        self.edges = 2 * np.pi / box * (np.arange(count + 1) + 0.5)
        copies = self.sums(lambda block: np.ones(block.squared.shape))
        self.modes = self._by_shell(copies).astype(np.int64)  # k and -k both count
        self.k = self.means(copies * self.wavenumbers)

    def sums(self, value: Callable[[ModeBlock], Array]) -> Array:
        """Of a real function that is even in k, over all ranks' modes, for each squared integer wavenumber."""
        sums = np.zeros(len(self._shell) + 1)
        for block in mode_blocks(self._fft):
            weights = value(block) * np.where(block.vector[2] > 0, 2.0, 1.0)  # modes with k_z < 0 are not stored
            np.add.at(sums, np.minimum(block.squared, len(self._shell)).ravel(), weights.ravel())
        return messages.total(self._fft.comm, sums[:-1])

    def means(self, sums: Array) -> Array:
        """Over the modes of each shell."""
        return self._by_shell(sums) / self.modes

    def _by_shell(self, sums: Array) -> Array:
        return np.bincount(self._shell, sums)[1:]

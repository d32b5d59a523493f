"""Bispectra, as sums over cells of three fields that each hold one shell of modes (Scoccimarro 2015)."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute.messages import total
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import mode_blocks, resampled
from ginkaku.spatial.sizes import good_size

_CELLS = 4096  # whose products are added up at a time: they stay in the cache, and single precision holds for them


class Triangles:
    """All closed triangles of modes, by the three shells of a mesh that they lie in. Only bins with any are kept."""

    def __init__(self, mesh: InterlacedMesh) -> None:
        self._mesh, shells = mesh, mesh.shells
        highest = math.isqrt(int(np.flatnonzero(shells.by_squared).max(initial=1)))
        # On a smaller mesh, three modes could add up to a multiple of its side, and pass for a triangle.
        side, comm = good_size(3 * highest + 1), mesh.fft.comm
        self._single, self._double = SlabFFT(comm, side), SlabFFT(comm, side, np.float64)
        self._squared = np.zeros(self._single.empty_modes().shape, np.int32)
        for block in mode_blocks(self._single):  # those beyond the shells go with the mean density
            self._squared[block.place] = np.where(block.squared < len(shells.by_squared), block.squared, 0)
        flat = shells.by_squared[self._squared].ravel()
        self._places = [np.flatnonzero(flat == shell + 1) for shell in range(len(shells.k))]
        self._ones = self._radial(np.ones(len(shells.by_squared)))
        counts = np.rint(self._radial_sums(self._ones, self._ones, self._ones))
        first, second, third = np.indices(counts.shape)
        self.bins = np.nonzero((first >= second) & (second >= third) & (counts > 0))
        self.counts = counts[self.bins]

    def columns(self) -> dict[str, Array]:
        """Return each bin's shells, their mean wavenumbers and its number of triangles."""
        columns = {f"bin{side}": shells for side, shells in enumerate(self.bins, 1)}
        columns |= {f"k{side}": self._mesh.shells.k[shells] for side, shells in enumerate(self.bins, 1)}
        return columns | {"triangles": self.counts.astype(np.int64)}

    def bispectrum(self, field: Array) -> Array:
        """Return the mean over each bin's triangles, for a field of the mesh. Any shot noise is left in."""
        fft, count = self._single, len(self._places)
        modes = resampled(self._mesh.fft, field, fft).ravel()
        shells = np.empty((count, len(fft.planes) * fft.side**2), np.float32)
        for cells, places in zip(shells, self._places, strict=True):
            cells.reshape(-1, fft.side, fft.side)[:] = _cells_of(fft, places, modes[places])
        sums = np.zeros((count, count, count))
        for start in range(0, shells.shape[1], _CELLS):
            some = np.ascontiguousarray(shells[:, start : start + _CELLS])
            for first, rows in enumerate(self._partners):
                sums[first, rows, : first + 1] += (some[first] * some[rows]) @ some[: first + 1].T
        return self._mesh.box**6 * total(fft.comm, sums)[self.bins] / (fft.side**3 * self.counts)

    def shot_noise(self, power_sums: Array, noise: float) -> Array:
        """Return what the triplets that have a point twice or three times add to a bispectrum.

        `power_sums` are the field's own, and `noise` is the shot noise in them.
        """
        return noise * self.cyclic_mean(power_sums / np.maximum(self._mesh.shells.copies, 1) - noise) + noise**2

    def cyclic_mean(self, single: Array, double: Array | None = None) -> Array:
        """Return each bin's mean of f1 g2 g3 + f2 g3 g1 + f3 g1 g2, for functions at the shells' `wavenumbers`.

        `single` is f, and `double` is g, which is 1 by default.
        """
        others = self._ones if double is None else self._radial(double)
        return self._on_each_side(self._radial_sums(self._radial(single), others, others))

    def gaussian_error(self, power_sums: Array) -> Array:
        """Return the standard deviation of each bin that a Gaussian field with this spectrum would have."""
        (first, second, third), power = self.bins, self._mesh.shells.means(power_sums)
        orderings = np.array([1, 2, 6])[(first == second).astype(int) + (second == third)]
        return np.sqrt(orderings * self._mesh.box**3 * power[first] * power[second] * power[third] / self.counts)

    def tree_level(self, linear: Array) -> Array:
        """Return the mean of 2 F2 P P over each bin's triangles, for a linear power at the shells' `wavenumbers`.

        With a, b and c the squares of the sides, 2 F2 = 5/7 + 3/14 (c/a + c/b) - 5/14 (a/b + b/a) + c^2 / (7 a b).
        Each term is a product of functions of one side.
        """
        squares = np.maximum(np.arange(len(linear)), 1.0)
        P, P_over, P_times = (self._radial(linear * squares**power) for power in (0, -1, 1))
        terms: Sequence[tuple[float, Array, Array, Array]] = (
            (5 / 7, P, P, self._ones),
            (3 / 7, P_over, P, self._radial(squares)),
            (-5 / 7, P_times, P_over, self._ones),
            (1 / 7, P_over, P_over, self._radial(squares**2)),
        )
        sums = np.sum([factor * self._radial_sums(*fields) for factor, *fields in terms], axis=0)
        return self._on_each_side((sums + sums.transpose(1, 0, 2)).transpose(2, 0, 1) / 2)

    @cached_property
    def _partners(self) -> list[slice]:
        """The shells that the second side of a triangle can lie in, by the shell of its longest side."""
        first, second, _ = self.bins
        return [slice(second[first == shell].min(initial=shell), shell + 1) for shell in range(len(self._places))]

    def _on_each_side(self, sums: Array) -> Array:
        """Average a sum that singles out its first side over each bin, and add up the three choices of that side."""
        i, j, k = self.bins
        return (sums[i, j, k] + sums[j, k, i] + sums[k, i, j]) / self.counts

    def _radial(self, by_squared: Array) -> Array:
        """Return each shell's field of a function of |k|. It is even in y and in z, so a quarter of the cells do."""
        fft, half = self._double, self._double.side // 2 + 1
        return np.array(
            [
                _cells_of(fft, places, by_squared[self._squared.ravel()[places]])[:, :half, :half].ravel()
                for places in self._places
            ]
        )

    def _radial_sums(self, first: Array, second: Array, third: Array) -> Array:
        """Sum the product of three functions of |k| over the triangles of every three shells."""
        fft, count = self._double, len(self._places)
        copies = 1 + (2 * np.arange(fft.side // 2 + 1) % fft.side > 0)
        weights, sums = np.tile(np.outer(copies, copies).ravel(), len(fft.planes)), np.zeros((count, count, count))
        for start in range(0, len(weights), _CELLS):
            cells = slice(start, start + _CELLS)
            others, weighted = np.ascontiguousarray(second[:, cells]), third[:, cells] * weights[cells]
            for shell in range(count):
                sums[shell] += (first[shell, cells] * others) @ weighted.T
        return total(fft.comm, sums) / fft.side**3


def _cells_of(fft: SlabFFT, places: Array, values: Array) -> Array:
    """Return this rank's cells of the field that has just these modes."""
    modes = np.zeros_like(fft.empty_modes())
    modes.reshape(-1)[places] = values
    return fft.cells(fft.backward(modes))

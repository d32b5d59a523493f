"""Two-point statistics from cloud-in-cell meshes."""

import math
from functools import cached_property

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.propagators import Propagator, measure_propagator
from ginkaku.clustering.shells import Shells
from ginkaku.compute import messages
from ginkaku.compute.comm import Comm
from ginkaku.spatial.assignment import excess_counts
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import ModeBlock, mode_blocks


class Mesh:
    """Fields are this rank's modes of a density contrast, normalised so that P = box^3 |delta|^2."""

    def __init__(self, comm: Comm, side: int, box: float) -> None:
        self.fft, self.box = SlabFFT(comm, side), box

    @cached_property
    def shells(self) -> Shells:
        return Shells(self.fft, self.box)

    def field(self, domains: Domains, positions: Array, count: int) -> Array:
        """Of `count` points in all, each in its rank's domain. It is still smoothed by the clouds."""
        modes = self.fft.forward(excess_counts(self.fft, domains, positions, count, cic=True))
        modes /= max(count, 1)
        return modes

    def power(self, first: Array, second: Array) -> Array:
        """The plain estimate of the cross spectrum in each shell, with the shot noise left in."""
        return self.box**3 * self.shells.means(self.shells.sums(lambda block: self._product(first, second, block)))

    def cross_with_linear(self, field: Array, linear: Array) -> Array:
        """Aliases do not correlate with the linear mode that they fall on, so only the window itself is divided out."""

        def product(block: ModeBlock) -> Array:
            window = math.prod(np.sinc(component / self.fft.side) ** 2 for component in block.vector)
            return (field[block.place] * linear[block.place].conj()).real / window

        return self.box**3 * self.shells.means(self.shells.sums(product))

    def propagator(self, field: Array, linear: Array, linear_power: Array, used: Array) -> Propagator:
        """Of a field against the linear one, in the shells that `used` picks."""
        spectra = self.cross_with_linear(field, linear), linear_power, self.power(field, field)
        return measure_propagator(*(column[used] for column in (self.shells.k, self.shells.modes, *spectra)))

    def enclosed(self, first: Array, second: Array, radii: Array) -> Array:
        """The integral of xi over the sphere of each radius, from its values at the separations between cells.

        Those are taken in order of length, each for one cell's volume, so no bin is empty or lopsided.
        """
        fft, cell = self.fft, self.box / self.fft.side
        modes = fft.empty_modes()
        for block in mode_blocks(fft):
            modes[block.place] = self._product(first, second, block)
        xi, steps = fft.cells(fft.backward(modes)), fft.wavenumbers() ** 2
        limit = math.ceil((radii[-1] / cell + 1) ** 2)
        near, sums = np.flatnonzero(steps < limit), np.zeros((2, limit + 1))
        across = steps[near, None] + steps[near]
        for plane, x in zip(xi, fft.planes, strict=True):
            if steps[x] < limit:
                squared = np.minimum(steps[x] + across, limit).ravel()
                sums += [
                    np.bincount(squared, weights, limit + 1) for weights in (None, plane[np.ix_(near, near)].ravel())
                ]
        volumes, integrals = np.pad(messages.total(fft.comm, sums)[:, :-1].cumsum(axis=1), ((0, 0), (1, 0))) * cell**3
        return np.interp(4 * np.pi / 3 * radii**3, volumes, integrals)

    def _product(self, first: Array, second: Array, block: ModeBlock) -> Array:
        """Over the squared window summed over aliases, which keeps shot noise white and undoes the smoothing to k^4."""
        aliased = math.prod(1 - 2 / 3 * np.sin(np.pi * component / self.fft.side) ** 2 for component in block.vector)
        return (first[block.place] * second[block.place].conj()).real / aliased

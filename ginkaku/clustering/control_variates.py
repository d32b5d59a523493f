"""Zel'dovich control variates (Kokron et al. 2022; DeRose et al. 2023), which take the sample noise out of spectra.

The Zel'dovich approximation from a run's own random numbers has nearly the run's noise on large scales, and its mean
is known. So its excess over that mean, times the share that the run's field has of it, is the run's noise.
"""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.settings import control_lattice
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.zeldovich import MeanSpectra, Zeldovich
from ginkaku.initial.field import gaussian_field
from ginkaku.spatial.modes import by_squared_wavenumber
from ginkaku.trust.simulated import Simulated

_REACH = 0.7  # of the lattice's Nyquist wavenumber, beyond which its aliases would bias the mean
_KNOTS_APART = 0.012  # h/Mpc, which resolves the acoustic waves
_LINEAR = 0.1  # h/Mpc, below which a sample's bias is fitted
_FEWEST_MODES = 80  # for that fit


class Noise(NamedTuple):
    """The sample noise of one spectrum. It is zero in the shells that the control does not reach."""

    known: Array  # [order, shell]: what the realization adds to each raw multipole
    left: Array  # [shell]: the share of the Gaussian variance that remains without it

    @classmethod
    def unknown(cls, shells: int) -> "Noise":
        return cls(np.zeros((3, shells)), np.ones(shells))


class Seen(NamedTuple):
    """A field of the run on the control's mesh, and how it follows from the control's fields."""

    modes: Array
    weights: Array  # of the control's plain and weighted fields: 1 and the Lagrangian bias
    transfer: Array  # [shell]: the factor by which that sum fits the field best
    power: Array  # [shell]


class Control:
    """The control variates of one snapshot, for the shells of a `mesh`. `rate` is f, or 0 for real space.

    Call `look_along` for each line of sight, then `see` for each field, and `noise` for each pair of fields.
    """

    def __init__(self, mesh: InterlacedMesh, run: Simulated, rate: float = 0.0, *, samples: bool = False) -> None:
        side, fundamental = control_lattice(mesh.box, run.initial.modes_per_side), 2 * np.pi / mesh.box
        reach, edges = _REACH * side / 2, mesh.shells.edges
        self.mesh = InterlacedMesh(
            mesh.fft.comm, side, mesh.box, [*edges[: max((edges <= reach * fundamental).sum(), 1)]]
        )
        self._shells, self._rate, self._samples, fft = len(edges) - 1, rate, samples, self.mesh.fft

        def filtered(k: Array) -> Array:  # a sharp cut would leave a step that the mean's splines cannot follow
            return run.power(k) * np.exp(-4 * (k / (fundamental * side / 2)) ** 8)

        self._zeldovich = Zeldovich(fft, gaussian_field(fft, filtered, run.initial))
        variances = by_squared_wavenumber(filtered, fft, mesh.box) / mesh.box**3
        self._means = MeanSpectra(fft, variances, rate, reach, max(_KNOTS_APART / fundamental, 1.5), weighted=samples)

    def look_along(self, axis: int) -> None:
        """Make the control's fields for a line of sight, with their multipoles and the means of those."""
        self._axis, self._fields = axis, self._zeldovich.fields(axis, self._rate, weighted=self._samples)
        self._own = np.array([[self._multipoles(one, two) for two in self._fields] for one in self._fields])
        means = np.array([self._multipoles(mean, np.ones_like(mean)) for mean in self._means.along(axis)])
        self._excess = self._own - means[np.add.outer(*[range(len(self._fields))] * 2)]

    def see(self, modes: Array, *, is_sample: bool = False) -> Seen:
        """Fit a field of the run, whose modes are on the control's mesh, with the control's fields."""
        crosses, weights = np.array([self._multipoles(modes, each)[0] for each in self._fields]), np.eye(2)[0]
        if is_sample and len(crosses[0]):
            shells = self.mesh.shells
            counts = shells.modes * ((shells.k < _LINEAR) | (shells.modes.cumsum() - shells.modes < _FEWEST_MODES))
            plain, weighted = self._own[:, 1, 0]
            weights[1] = np.nansum(counts * (crosses[1] - plain) / weighted) / max(counts.sum(), 1)
        weights = weights[: len(self._fields)]
        transfer = weights @ crosses / np.einsum("i,j,ijs->s", weights, weights, self._own[:, :, 0])
        return Seen(modes, weights, transfer, self._multipoles(modes, modes)[0])

    def noise(self, first: Seen, second: Seen) -> Noise:
        """Return the sample noise in the cross spectrum of two fields, or in the spectrum of one."""

        def of(one: Seen, two: Seen, spectra: Array) -> Array:
            return np.einsum("i,j,ijls->ls", one.weights, two.weights, spectra)

        cross, control = self._multipoles(first.modes, second.modes)[0], of(first, second, self._own)[0]
        share = first.transfer * second.transfer
        # Few modes fit some of the control by chance. Left in, that would bias the first shells of a sparse sample.
        by_chance = (cross - share * control) / (self.mesh.shells.modes - 1) * control
        share -= by_chance / (of(first, first, self._own)[0] * of(second, second, self._own)[0])
        left = 1 - 2 * (share * control) ** 2 / (first.power * second.power + cross**2)
        noise, reached = Noise.unknown(self._shells), np.flatnonzero(np.isfinite(share))
        noise.known[:, reached] = (share * of(first, second, self._excess))[:, reached]
        noise.left[reached] = left[reached].clip(0, 1)
        return noise

    def _multipoles(self, first: Array, second: Array) -> Array:
        return self.mesh.multipoles(first, second, self._axis)


def noise_in_power(mesh: InterlacedMesh, run: Simulated, long_modes: Array) -> Noise:
    """Return the sample noise in the real-space spectrum of a run's matter, from its modes on the control's mesh."""
    control = Control(mesh, run)
    control.look_along(2)
    matter = control.see(long_modes)
    return control.noise(matter, matter)

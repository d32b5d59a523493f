"""Spherical harmonic transforms of HEALPix maps, by ducc0."""

import importlib.util

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError


def check_transforms() -> None:
    if importlib.util.find_spec("ducc0") is None:
        raise GinkakuError("this needs spherical harmonics, from the optional ducc0: run `pip install ducc0`")


class Harmonics:
    """The modes up to l = 3 nside - 1, in healpy's order. Maps are full skies in RING order, in single precision."""

    def __init__(self, nside: int) -> None:
        check_transforms()
        import ducc0

        from ginkaku.compute import threads  # which loads Numba, and planning imports this module

        self.lmax, self._sht, self._base = 3 * nside - 1, ducc0.sht, ducc0.healpix.Healpix_Base(nside, "RING")
        self._options = self._base.sht_info() | {"lmax": self.lmax, "nthreads": threads.count()}
        self.ell = np.concatenate([np.arange(m, self.lmax + 1, dtype=np.int32) for m in range(self.lmax + 1)])

    def analyse(self, values: Array) -> Array:
        """Return the modes of a map, taking each pixel for a point."""
        weighted = values.astype(np.float32)[None] * np.float32(4 * np.pi / len(values))
        return self._sht.adjoint_synthesis(map=weighted, spin=0, **self._options)[0]

    def synthesise(self, modes: Array) -> Array:
        return self._sht.synthesis(alm=modes.astype(np.complex64)[None], spin=0, **self._options)[0]

    def shear(self, convergence: Array) -> Array:
        """Return the maps of gamma_1 and gamma_2 from the modes of the convergence, for x east and y north."""
        ell = np.arange(self.lmax + 1.0)
        factors = -np.sqrt(np.maximum((ell + 2) * (ell - 1), 0) / np.maximum(ell * (ell + 1), 1))
        modes = np.zeros((2, len(convergence)), np.complex64)
        modes[0] = convergence * factors[self.ell]
        return self._sht.synthesis(alm=modes, spin=2, **self._options)

    def spectrum(self, first: Array, second: Array) -> Array:
        """Return the mean of a_lm b*_lm at each l."""
        products = first.real * second.real + first.imag * second.imag
        products[self.lmax + 1 :] *= 2  # for negative m
        return np.bincount(self.ell, products) / (2 * np.arange(self.lmax + 1) + 1)

    def neighbours(self, pixels: Array) -> Array:
        """Return the eight neighbours of each pixel. A few pixels have only seven, and then -1."""
        return self._base.neighbors(pixels)

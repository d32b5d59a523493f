"""The expansion history, and the integrals over it that kicks and drifts need."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE
from ginkaku.cosmology.lookup import within

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)  # exact to rounding over any step that leapfrog can take


class Expansion:
    """A table of E = H / H_0 against the scale factor. Times are tau = ln a."""

    def __init__(self, a: Array, E: Array) -> None:
        self.a, self.E = a, E
        self._log_E = CubicSpline(np.log(a), np.log(E))

    @classmethod
    def matter_and_lambda(cls, Omega_m: float, Omega_lambda: float, first: float, last: float) -> Self:
        """Matter, a cosmological constant and the curvature that closes them, between two scale factors."""
        a = np.geomspace(first / 1.01, last * 1.01, 1024)
        squared = Omega_m / a**3 + (1 - Omega_m - Omega_lambda) / a**2 + Omega_lambda
        if squared.min() <= 0:
            raise GinkakuError(f"a universe with Omega0 = {Omega_m} and OmegaLambda = {Omega_lambda} stops expanding")
        return cls(a, np.sqrt(squared))

    def hubble(self, tau: ArrayLike) -> Array:
        """H in km/s per Mpc/h."""
        within("a", np.exp(tau), self.a)
        return HUBBLE * np.exp(self._log_E(tau))

    def kick(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The integral of dtau / (a H), in Mpc/h per km/s: the change of u for a unit acceleration."""
        return self._integral(start, end, 1)

    def drift(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The integral of dtau / (a^2 H), in Mpc/h per km/s: the change of x for a unit u."""
        return self._integral(start, end, 2)

    def _integral(self, start: ArrayLike, end: ArrayLike, power: int) -> Array:
        half = np.subtract(end, start) / 2
        tau = np.add(start, half)[..., None] + half[..., None] * _NODES
        return half * (1 / (np.exp(power * tau) * self.hubble(tau)) @ _WEIGHTS)

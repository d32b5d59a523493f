"""The expansion history, and the integrals over it that kicks and drifts need."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE
from ginkaku.cosmology.lookup import within
from ginkaku.cosmology.parameters import dark_density

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)  # good to 1e-10 over the longest step allowed
_SPACING = 1e-4  # in ln a; straight lines between such samples of ln E are good to 1e-9


class Expansion:
    """E = H / H_0 between two scale factors. Times are tau = ln a."""

    def __init__(self, first: float, last: float, E: Callable[[Array], Array]) -> None:
        """`E` is a function of a. It is sampled finely once, since every substep asks for a few values."""
        self._ends = np.array([first, last])
        self._tau = np.linspace(np.log(first), np.log(last), int(np.log(last / first) / _SPACING) + 2)
        self._log_hubble = np.log(HUBBLE * E(np.exp(self._tau)))

    @classmethod
    def friedmann(
        cls,
        Omega_m: float,
        Omega_de: float,
        first: float,
        last: float,
        Omega_r: float = 0,
        w0: float = -1,
        wa: float = 0,
    ) -> Self:
        """Matter, dark energy, radiation and the curvature that closes them."""

        def E(a: Array) -> Array:
            squared = Omega_m / a**3 + (1 - Omega_m - Omega_de - Omega_r) / a**2 + Omega_de * dark_density(a, w0, wa)
            squared += Omega_r / a**4
            if squared.min() <= 0:
                raise GinkakuError(f"with Omega0 = {Omega_m} and OmegaLambda = {Omega_de} expansion stops")
            return np.sqrt(squared)

        return cls(first, last, E)

    @property
    def span(self) -> tuple[float, float]:
        """The first and last time."""
        return float(self._tau[0]), float(self._tau[-1])

    def hubble(self, tau: ArrayLike) -> Array:
        """H in km/s per Mpc/h."""
        times = np.asarray(tau, np.float64)
        if not self._tau[0] <= times.min() <= times.max() <= self._tau[-1]:
            within("a", np.exp(times), self._ends)
        return np.exp(np.interp(times, self._tau, self._log_hubble))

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

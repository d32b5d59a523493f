"""The growth of a uniform contrast, linear and nonlinear, in a tabulated expansion history. ' is d / d ln a."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array
from ginkaku.cosmology.parameters import Cosmology, dark_density

SLOWEST = 0.1  # a patch's H over the global one, below which its ln a is no use as a clock

Boost = Callable[[float], float]  # B as a function of ln a


def solve(equation: Callable[..., Any], span: tuple[float, float], start: Any, **options: Any) -> Any:
    """Tightly enough for third derivatives with respect to the contrast."""
    return solve_ivp(equation, span, start, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11, **options)


class Contrast(NamedTuple):
    """The history of a patch until today, or until it is about to turn around."""

    end: float  # ln a
    at: Callable[[Any], Array]  # y = ln(1 + delta_b) and y', by ln a
    first_linear: float  # the linear contrast at the start


class Background:
    """An expansion history up to a = 1, in which matter of the density `Omega` today clusters."""

    def __init__(self, a: Array, E: Array, Omega: float) -> None:
        self.start, self._Omega, self._log_E = math.log(a[0]), Omega, CubicSpline(np.log(a), np.log(E))

    @classmethod
    def without_radiation(cls, cosmology: Cosmology, a: Array, Omega_m: float, Omega: float) -> Self:
        dark = dark_density(a, cosmology.w0, cosmology.wa)
        squared = Omega_m / a**3 + cosmology.Omega_k / a**2 + (1 - Omega_m - cosmology.Omega_k) * dark
        return cls(a, np.sqrt(squared), Omega)

    def E(self, tau: Array) -> Array:
        return np.exp(self._log_E(tau))

    def friction(self, tau: float) -> float:
        """2 + (ln H)'."""
        return 2 + float(self._log_E(tau, 1))

    def pull(self, tau: float) -> float:
        """3/2 Omega(a)."""
        return 1.5 * self._Omega * math.exp(-3 * tau - 2 * float(self._log_E(tau)))

    def growing_mode(self, tau: Array, boost: Boost | None = None) -> tuple[Array, Array]:
        """D, which is 1 today, and f = D' / D, from D'' + friction D' = pull B D."""

        def equation(tau: float, state: Array) -> list[float]:
            return [
                state[1],
                self.pull(tau) * (boost(tau) if boost else 1) - (self.friction(tau) + state[1]) * state[1],
            ]

        Omega = self.pull(self.start) / 1.5
        found = solve(equation, (self.start, 0), [0, 3 * Omega / (2 + Omega)])  # exact with radiation (Meszaros 1974)
        log_growth, rate = found.sol(tau)
        return np.exp(log_growth - found.y[0, -1]), rate

    def contrast(self, delta_b: float, boost: Boost | None = None) -> Contrast:
        """Spherical collapse, for a contrast that linear theory would bring to `delta_b` today.

        y'' + friction y' - y'^2 / 3 = pull B (e^y - 1). It starts on the series of Einstein-de Sitter.
        """

        def equation(tau: float, state: Array) -> list[float]:
            y, rate = state
            source = self.pull(tau) * (boost(tau) if boost else 1) * math.expm1(y)
            return [rate, source - self.friction(tau) * rate + rate**2 / 3]

        def stalls(tau: float, state: Array) -> float:
            return 1 - state[1] / 3 - SLOWEST

        stalls.terminal = True  # type: ignore[attr-defined]
        (growth,), (rate,) = self.growing_mode(np.array([self.start]), boost)
        linear = delta_b * growth
        start = [EARLY_CONTRAST(linear), rate * linear * EARLY_CONTRAST.deriv()(linear)]
        found = solve(equation, (self.start, 0), start, events=stalls)
        return Contrast(found.t[-1], found.sol, linear)


# ln(1 + delta) of a sphere, in powers of its linear contrast. Its derivative is the growth within it over the global.
EARLY_CONTRAST = np.polynomial.Polynomial([0, 1, 13 / 42, 71 / 567])


def turning_redshift(cosmology: Cosmology, delta_b: float) -> float | None:
    """When a patch is about to turn around, if that is before today. This needs no tables, and takes B to be 1."""
    Omega_m = 1 - cosmology.dark_fraction - cosmology.Omega_k
    Omega_cb = (cosmology.omega_b + cosmology.omega_cdm) / cosmology.hubble**2
    end = Background.without_radiation(cosmology, np.geomspace(0.005, 1, 200), Omega_m, Omega_cb).contrast(delta_b).end
    return math.expm1(-end) if end < 0 else None

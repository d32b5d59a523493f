"""All that the rules of trust know of a snapshot. Planning makes the same from a spec, with a fitted spectrum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.initial.settings import InitialSettings
from ginkaku.trust.presets import PAPER, Grade, grade_of

_K = np.geomspace(1e-4, 1e3, 1401)  # h/Mpc
_TAIL = -2.7  # the slope of P(k) beyond its table
_TYPICAL_START = 99.0  # of another code's run


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulated:
    """Lengths are in Mpc/h, and masses in Msun/h."""

    box: float
    spacing: float
    particle_mass: float
    redshift: float
    cosmology: RoughCosmology  # for the growth since the start
    linear: Array  # rows of k and P_cb at this redshift
    grade: Grade
    initial: InitialSettings
    knows_phases: bool = False  # whether `initial` has the seed that the run grew from

    @classmethod
    def from_history(
        cls, history: Mapping[str, Any], linear: Array | None, *, box: float, spacing: float, **rest: float
    ) -> Self:
        """Make one from what is known of a run's `accuracy`, `initial` settings and `cosmology`.

        What is not known is taken to be typical of other codes: Planck's spectrum, the paper's forces, and 2LPT from
        z = 99 with no lattice correction.
        """
        cosmology = RoughCosmology.of(history.get("cosmology", {}))
        typical = {"size": box, "particles": max(round(box / spacing), 1), "seed": 0, "realization": 0}
        return cls(
            box=box,
            spacing=spacing,
            cosmology=cosmology,
            linear=np.column_stack([_K, cosmology.power(_K, rest["redshift"])]) if linear is None else linear[:, :2],
            grade=grade_of(Accuracy.parse(history["accuracy"])) if "accuracy" in history else PAPER,
            initial=InitialSettings.parse(history.get("initial") or typical | {"z_start": _TYPICAL_START}),
            knows_phases=bool(history.get("initial")) and "own" not in history["initial"],
            **rest,
        )

    @property
    def nyquist(self) -> float:
        """The wavenumber up to which the run has modes."""
        return min(math.pi / self.spacing, self.initial.k_max)

    def power(self, k: Array) -> Array:
        """Return the linear P_cb, continued beyond its table."""
        log_k, (known, power) = np.log(np.maximum(k, 1e-30)), np.log(self.linear).T
        beyond = np.minimum(log_k - known[0], 0) + _TAIL * np.maximum(log_k - known[-1], 0)
        return np.exp(np.interp(log_k, known, power) + beyond)

    def variance_below(self, k: Array | float) -> Array:
        """Return the variance of the linear contrast in the modes below each wavenumber."""
        return np.interp(np.log(k), np.log(_K), self._variances)

    @cached_property
    def contrast(self) -> float:
        """The linear RMS contrast below the Nyquist wavenumber, a measure of how far the lattice has dissolved."""
        return float(np.sqrt(self.variance_below(self.nyquist)))

    def contrast_at(self, redshift: float) -> float:
        return self.contrast * self.cosmology.growth(redshift) / self.cosmology.growth(self.redshift)

    @cached_property
    def displacement(self) -> float:
        """The linear RMS displacement along an axis."""
        return float(np.sqrt(np.trapezoid(self.power(_K), _K) / (6 * np.pi**2)))

    def sigma(self, masses: Array) -> Array:
        """Return the linear RMS contrast in the spheres that hold these masses."""
        x = np.outer(self.spacing * np.cbrt(3 * masses / (4 * np.pi * self.particle_mass)), _K)
        top_hat = np.where(x < 1e-2, 1, 3 * (np.sin(x) - x * np.cos(x)) / x**3)
        return np.sqrt(top_hat**2 @ self._weights)

    @cached_property
    def _weights(self) -> Array:
        return _K**3 * self.power(_K) * math.log(_K[1] / _K[0]) / (2 * np.pi**2)

    @cached_property
    def _variances(self) -> Array:
        return self._weights.cumsum() - self._weights / 2

"""Linear theory from fits, for planning, which runs no CLASS. It is good to several per cent.

The spectrum is that of Eisenstein & Hu (1998) without acoustic peaks, and growth follows f = Omega_m(a)^0.55.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import CRITICAL_DENSITY, HUBBLE, LIGHT_SPEED
from ginkaku.cosmology.parameters import NEUTRINO_MASS, PIVOT, dark_density

RADII = np.geomspace(1e-3, 60, 96)  # Mpc/h
_K = np.geomspace(1e-3, 1e4, 400)  # h/Mpc


class RoughCosmology(NamedTuple):
    """The defaults stand in for a user's own tables."""

    omega_b: float = 0.02225
    omega_cdm: float = 0.1198
    h: float = 0.6724
    ln10As: float = 3.094
    n_s: float = 0.9645
    Omega_de: float = 0.6843
    Omega_k: float = 0.0
    M_nu: float = 0.0
    w0: float = -1.0
    wa: float = 0.0

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> Self:
        """From a cosmology's resolved parameters."""
        rough = cls(**{key: parameters[key] for key in cls._fields if key in parameters})
        wanted = parameters.get("sigma8") or parameters.get("sigma8_cb")
        if "ln10As" in parameters or not wanted:
            return rough
        return rough._replace(ln10As=rough.ln10As + 2 * math.log(wanted / rough.sigma8()))

    @property
    def Omega_cb(self) -> float:
        return (self.omega_b + self.omega_cdm) / self.h**2

    @property
    def sound_horizon(self) -> float:
        """In Mpc/h."""
        return 44.5 * self.h * math.log(9.83 / (self.omega_b + self.omega_cdm)) / math.sqrt(1 + 10 * self.omega_b**0.75)

    def particle_mass(self, spacing: float) -> float:
        return self.Omega_cb * CRITICAL_DENSITY * spacing**3

    def sigma(self, redshift: float) -> Array:
        """The RMS contrast in spheres of RADII."""
        return _sigma_early(self._replace(ln10As=0)) * math.exp(self.ln10As / 2) * _growth(self, redshift)

    def growth(self, redshift: float) -> float:
        """Return the growth factor, which equals the scale factor while matter rules."""
        return _growth(self, redshift)

    def distance(self, redshift: float) -> float:
        """Return the comoving distance in Mpc/h."""
        a = np.geomspace(1 / (1 + redshift), 1, 200)
        squared = (1 - self.Omega_de) / a**3 + self.Omega_de * dark_density(a, self.w0, self.wa)
        return float(LIGHT_SPEED / HUBBLE * np.trapezoid(1 / (a * np.sqrt(squared)), np.log(a)))

    def growth_rate(self, redshift: float) -> float:
        """Return f = d ln D / d ln a."""
        return math.log(self.growth(redshift) / self.growth(1.01 * (1 + redshift) - 1)) / math.log(1.01)

    def power(self, k: Array, redshift: float) -> Array:
        """Return P(k) in (Mpc/h)^3."""
        variance = np.exp(np.interp(np.log(k), np.log(_K), np.log(_variance_early(self))))
        return 2 * np.pi**2 * variance * np.minimum(k / _K[0], 1) ** 4 / k**3 * self.growth(redshift) ** 2

    def sigma8(self) -> float:
        return float(np.exp(np.interp(math.log(8), np.log(RADII), np.log(self.sigma(0)))))


@lru_cache(maxsize=1)
def _squared_windows() -> Array:
    x = np.outer(RADII, _K)
    return np.where(x < 1e-2, 1, 3 * (np.sin(x) - x * np.cos(x)) / x**3) ** 2


@lru_cache(maxsize=4096)
def _sigma_early(model: RoughCosmology) -> Array:
    """The RMS contrast in spheres of RADII, over the scale factor, while matter rules."""
    return np.sqrt(_squared_windows() @ _variance_early(model) * math.log(_K[1] / _K[0]))


def _variance_early(model: RoughCosmology) -> Array:
    """Return k^3 P / (2 pi^2) at `_K`, over the squared scale factor, while matter rules."""
    omega, h = model.omega_b + model.omega_cdm, model.h
    baryons = model.omega_b / omega
    alpha = 1 - 0.328 * math.log(431 * omega) * baryons + 0.38 * math.log(22.3 * omega) * baryons**2
    q = _K * h * 1.019 / (omega * (alpha + (1 - alpha) / (1 + (0.43 * _K * model.sound_horizon) ** 4)))
    logarithm = np.log(2 * math.e + 1.8 * q)
    transfer = logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)
    curvature = 1e-10 * math.exp(model.ln10As) * (_K * h / PIVOT) ** (model.n_s - 1)
    variance = curvature * (0.4 * (_K * LIGHT_SPEED / HUBBLE) ** 2 * transfer / model.Omega_cb) ** 2
    neutrinos = model.M_nu / NEUTRINO_MASS / omega  # they slow the growth of all that can form haloes
    return variance * math.exp(-6 * neutrinos)


@lru_cache(maxsize=4096)
def _growth(model: RoughCosmology, redshift: float) -> float:
    """The growth factor that equals the scale factor while matter rules."""
    a = np.geomspace(1e-3, 1, 64) / (1 + redshift)
    matter = max(1 - model.Omega_de - model.Omega_k, 1e-3) / a**3
    others = model.Omega_k / a**2 + model.Omega_de * dark_density(a, model.w0, model.wa)
    rate = (matter / np.maximum(matter + others, 0.1 * matter)) ** 0.55
    return float(a[-1] * np.exp(np.trapezoid(rate - 1, np.log(a))))

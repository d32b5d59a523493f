"""About how many haloes a snapshot will have, for the cost model. Planning runs no CLASS, so all of this is from fits.

The linear spectrum is that of Eisenstein & Hu (1998) without acoustic peaks, growth follows f = Omega_m(a)^0.55, and
the mass function has the form of Sheth & Tormen (1999).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import CRITICAL_DENSITY, HUBBLE, LIGHT_SPEED

_K = np.geomspace(1e-3, 1e4, 400)  # h/Mpc
_RADII = np.geomspace(1e-3, 60, 96)  # Mpc/h
_COLLAPSE = 1.686


class Universe(NamedTuple):
    """The defaults stand in for a user's own tables, which planning does not read."""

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

    @property
    def Omega_cb(self) -> float:
        return (self.omega_b + self.omega_cdm) / self.h**2

    def particle_mass(self, spacing: float) -> float:
        return self.Omega_cb * CRITICAL_DENSITY * spacing**3


def halos_by_size(universe: Universe, redshift: float, spacing: float) -> tuple[Array, Array]:
    """Bins of the particles in a halo, and the haloes in each for every particle of the box."""
    sigma = _sigma_early(universe) * _growth(universe, redshift)
    peak = 0.707 * (_COLLAPSE / np.sqrt(sigma[1:] * sigma[:-1])) ** 2
    mass_share = 0.3222 * np.sqrt(2 * peak / np.pi) * (1 + peak**-0.3) * np.exp(-peak / 2) * -np.diff(np.log(sigma))
    sizes = 4 * np.pi / 3 * (np.sqrt(_RADII[1:] * _RADII[:-1]) / spacing) ** 3
    return sizes, mass_share / sizes


@lru_cache(maxsize=4096)
def _sigma_early(universe: Universe) -> Array:
    """The RMS contrast in spheres of _RADII, over the scale factor, while matter rules."""
    omega, h = universe.omega_b + universe.omega_cdm, universe.h
    baryons = universe.omega_b / omega
    horizon = 44.5 * math.log(9.83 / omega) / math.sqrt(1 + 10 * universe.omega_b**0.75)  # of sound, in Mpc
    alpha = 1 - 0.328 * math.log(431 * omega) * baryons + 0.38 * math.log(22.3 * omega) * baryons**2
    q = _K * h * 1.019 / (omega * (alpha + (1 - alpha) / (1 + (0.43 * _K * h * horizon) ** 4)))
    logarithm = np.log(2 * math.e + 1.8 * q)
    transfer = logarithm / (logarithm + (14.2 + 731 / (1 + 62.5 * q)) * q**2)
    curvature = 1e-10 * math.exp(universe.ln10As) * (_K * h / 0.05) ** (universe.n_s - 1)
    variance = curvature * (0.4 * (_K * LIGHT_SPEED / HUBBLE) ** 2 * transfer / universe.Omega_cb) ** 2
    x = np.outer(_RADII, _K)
    top_hat = np.where(x < 1e-2, 1, 3 * (np.sin(x) - x * np.cos(x)) / x**3)
    neutrinos = universe.M_nu / 93.14 / omega  # they slow the growth of all that can form haloes
    return np.sqrt(top_hat**2 @ variance * math.log(_K[1] / _K[0])) * math.exp(-3 * neutrinos)


@lru_cache(maxsize=4096)
def _growth(universe: Universe, redshift: float) -> float:
    """The growth factor that equals the scale factor while matter rules."""
    a, w0, wa = np.geomspace(1e-3, 1, 64) / (1 + redshift), universe.w0, universe.wa
    matter = max(1 - universe.Omega_de - universe.Omega_k, 1e-3) / a**3
    others = universe.Omega_k / a**2 + universe.Omega_de * a ** (-3 * (1 + w0 + wa)) * np.exp(-3 * wa * (1 - a))
    rate = (matter / np.maximum(matter + others, 0.1 * matter)) ** 0.55
    return float(a[-1] * np.exp(np.trapezoid(rate - 1, np.log(a))))

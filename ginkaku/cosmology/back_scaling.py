"""Tables in which all matter is cold, and grows alike on all scales in a universe with no radiation.

That is how Dark Quest I treats neutrinos, which is right in linear theory at z = 0 alone. It is also how a user's own
spectrum grows.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from ginkaku.cosmology.growth import Background
from ginkaku.cosmology.own_spectrum import OwnSpectrum
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.cosmology.tables import Tables

_LOWEST_K, _A_DECADE, _TIMES = 1e-4, 120, 120
_WEAKEST = -80.0  # ln P against its peak: a cut-off that went on as a power law would end at zero


def back_scaled(tables: Tables, cosmology: Cosmology) -> Tables:
    """Today's total matter is taken for cold, and scaled back in a universe with no radiation and no boost."""
    background = Background.without_radiation(cosmology, tables.a, tables.Omega_m, tables.Omega_m)
    growth, rate = background.growing_mode(np.log(tables.a))
    M = np.outer(growth, tables.M_total[-1])
    return replace(
        tables,
        Omega_cb=tables.Omega_m,
        Omega_de=1 - tables.Omega_m - cosmology.Omega_k,
        E=background.E(np.log(tables.a)),
        M_cb=M,
        M_total=M,
        f=np.outer(rate, np.ones_like(tables.k)),
        B=np.ones_like(M),
    )


def tables_from_spectrum(spectrum: OwnSpectrum, redshift: float, cosmology: Cosmology, extent: TableRange) -> Tables:
    """Scale a spectrum at some redshift by the background's growth, and to the cosmology's sigma8 if it has one.

    Beyond its ends, the spectrum goes on as a power law.
    """
    k = np.geomspace(_LOWEST_K, extent.k_max, round(_A_DECADE * np.log10(extent.k_max / _LOWEST_K)))
    known, log_power = np.log(spectrum.k), np.log(spectrum.power)
    inside, slopes = np.log(k).clip(known[0], known[-1]), np.diff(log_power) / np.diff(known)
    beyond = (np.log(k) - inside) * np.where(k < spectrum.k[0], slopes[0], slopes[-1])
    power = np.exp(np.maximum(CubicSpline(known, log_power)(inside) + beyond, log_power.max() + _WEAKEST))
    a, Omega_m = np.geomspace(1 / (1 + max(extent.z_max, redshift)), 1, _TIMES), cosmology.Omega_m
    background, ones = Background.without_radiation(cosmology, a, Omega_m, Omega_m), np.ones((len(a), len(k)))
    growth, rate = background.growing_mode(np.log(a))
    M = ones * growth[:, None] / background.growing_mode(-np.log1p([redshift]))[0]
    tables = Tables(
        h=cosmology.hubble,
        Omega_cb=Omega_m,
        Omega_m=Omega_m,
        Omega_de=1 - Omega_m - cosmology.Omega_k,
        k=k,
        a=a,
        E=background.E(np.log(a)),
        primordial=k**3 * power / (2 * np.pi**2),
        M_cb=M,
        M_total=M,
        f=ones * rate[:, None],
        B=ones,
    )
    scale = cosmology.sigma8 / tables.sigma8(tables.power_cb) if cosmology.sigma8 else 1
    return replace(tables, primordial=tables.primordial * scale**2)

"""The primordial spectrum, which the transfer functions do not depend on."""

from dataclasses import replace

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import rounding_of
from ginkaku.cosmology.parameters import PIVOT, Cosmology
from ginkaku.cosmology.tables import Tables

_SAME_SIGMA8 = 0.004  # relative; Boltzmann codes and their settings differ by half of this


def with_primordial(tables: Tables, cosmology: Cosmology) -> Tables:
    """Give some tables the primordial spectrum of a cosmology that has the same transfer functions.

    The first amplitude that is given sets the spectrum, and any others must agree with it.
    """
    x = tables.k * tables.h / PIVOT
    primordial = 1e-10 * np.exp(cosmology.ln10As or 0) * x ** (cosmology.n_s - 1 + cosmology.alpha_s / 2 * np.log(x))
    tables = replace(tables, primordial=primordial, parameters=cosmology.resolved())
    spectra = {"sigma8": tables.power_total, "sigma8_cb": tables.power_cb}
    ratios = {key: getattr(cosmology, key) / tables.sigma8(spectra[key]) for key in spectra if getattr(cosmology, key)}
    source, scale = ("A_s", 1.0) if cosmology.ln10As is not None else next(iter(ratios.items()))
    for key, ratio in ratios.items():
        given = getattr(cosmology, key)
        if abs(given * scale / ratio - given) > max(_SAME_SIGMA8 * given, rounding_of(given)):
            raise GinkakuError(f"its {source} means {key} = {given * scale / ratio:.4f}, not {given:g}: give only one")
    return replace(tables, primordial=primordial * scale**2)

"""The treatment of neutrinos in Dark Quest I, which is right in linear theory at z = 0 alone."""

from dataclasses import replace

import numpy as np

from ginkaku.cosmology.growth import Background
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.tables import Tables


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

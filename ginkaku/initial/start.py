"""The starting redshift."""

import numpy as np
from scipy.optimize import brentq

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import Tables
from ginkaku.initial.settings import InitialSettings

_DISPLACEMENT = 0.25  # RMS along an axis at the start, in particle spacings


def starting_redshift(tables: Tables, settings: InitialSettings) -> tuple[float, str]:
    """The redshift and the reason for it.

    The paper's rule, sigma_d(z) = H_p / 4, balances the error of stopping at second order, which grows with a later
    start, against that of the lattice, which grows with an earlier one.
    """
    if settings.z_start is not None:
        return settings.z_start, "as given"
    wanted = _DISPLACEMENT * settings.size / settings.particles
    latest = 1 / (1 + settings.z_floor)
    if tables.rms_displacement(latest) <= wanted:
        return settings.z_floor, "earlier than the paper's rule, to leave time before the first snapshot"
    if tables.rms_displacement(tables.a[0]) > wanted:
        raise GinkakuError(
            f"the paper's rule would start before z = {1 / tables.a[0] - 1:.0f}, where the tables begin: set z_start"
        )
    tau = brentq(lambda tau: tables.rms_displacement(np.exp(tau)) - wanted, np.log(tables.a[0]), np.log(latest))
    return round(float(np.exp(-tau)) - 1, 4), f"where the RMS displacement is {_DISPLACEMENT} particle spacings"

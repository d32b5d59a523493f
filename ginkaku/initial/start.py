"""The starting redshift, and that for which the lattice is corrected. Both are global in a separate universe."""

import math

import numpy as np
from scipy.optimize import brentq

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import Tables
from ginkaku.initial.settings import InitialSettings, LatticeCorrection

_DISPLACEMENT = 0.25  # RMS along an axis at the start, in particle spacings
_MOST_EXCESS = 2.0  # over that, if the tables allow no earlier start
_DISSOLVED = 1.0  # the linear RMS contrast below the Nyquist wavenumber at which the lattice has lost its hold


def starting_redshift(tables: Tables, settings: InitialSettings) -> tuple[float, str]:
    """The redshift and the reason for it.

    The paper's rule, sigma_d(z) = H_p / 4, balances the error of stopping at second order, which grows with a later
    start, against that of the lattice, which grows with an earlier one.
    """
    if settings.z_start is not None:
        return settings.z_start, "as given"
    wanted = _DISPLACEMENT * settings.size / settings.particles
    latest = tables.scale_factor(settings.z_floor)
    if tables.rms_displacement(latest) <= wanted:
        return settings.z_floor, "earlier than the paper's rule, to leave time before the first snapshot"
    if (excess := tables.rms_displacement(tables.a[0]) / wanted) > 1:
        first = math.floor(1e4 * tables.redshift(tables.a[0])) / 1e4
        if excess > _MOST_EXCESS:
            raise GinkakuError(
                f"the paper's rule would start near z = {excess * (1 + first) - 1:.0f}, but the tables begin at "
                f"{first:.0f}: set initial.z_start, which the tables then follow"
            )
        return first, f"where the tables begin; the RMS displacement is {excess * _DISPLACEMENT:.2f} particle spacings"
    tau = brentq(lambda tau: tables.rms_displacement(np.exp(tau)) - wanted, np.log(tables.a[0]), np.log(latest))
    redshift = round(tables.redshift(float(np.exp(tau))), 4)
    return redshift, f"where the RMS displacement is {_DISPLACEMENT} particle spacings"


def lattice_redshift(tables: Tables, lattice: LatticeCorrection, nyquist: float, z_start: float) -> float:
    """By our rule, when the particles leave their lattice, or the first output if that is earlier."""
    if lattice.redshift is not None:
        if lattice.redshift > z_start:
            raise GinkakuError(f"z_lattice = {lattice.redshift:g} is before the start, z = {z_start:g}")
        return lattice.redshift

    def surplus(redshift: float) -> float:
        return tables.rms_contrast(tables.scale_factor(redshift), nyquist) - _DISSOLVED

    if surplus(lattice.z_floor) <= 0:
        return lattice.z_floor
    return z_start if surplus(z_start) >= 0 else round(brentq(surplus, lattice.z_floor, z_start), 4)

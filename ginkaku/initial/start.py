"""The starting redshift, and the growth for which the lattice is corrected. Redshifts are global in a patch."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import Tables
from ginkaku.initial.settings import DISSOLVED, PAPERS_DISPLACEMENT, START_CONTRAST, InitialSettings, LatticeCorrection

_MOST_EXCESS = 2.0  # over the rule's amplitude, if the tables allow no earlier start


def starting_redshift(tables: Tables, settings: InitialSettings) -> tuple[float, str]:
    """Return the redshift at which the particles begin to move, and the reason for it.

    Both rules balance the error of LPT, which grows with a later start, against that of the lattice, which grows with
    an earlier one. The paper's rule is for second order, and ours for third.
    """
    if settings.z_start is not None:
        return settings.z_start, "as given"
    if settings.rule == "contrast":
        today = max(tables.redshift(tables.a[-1]), 0.0)  # a user's tables, or those of a patch, may end earlier
        return _when(
            tables,
            lambda a: tables.rms_contrast(a, settings.k_max) / START_CONTRAST,
            math.ceil(1e4 * today - 1e-4) / 1e4,
            (f"where the RMS contrast is {START_CONTRAST}", "since LPT holds to the end in so coarse a box"),
        )
    return _when(
        tables,
        lambda a: tables.rms_displacement(a) / (PAPERS_DISPLACEMENT * settings.size / settings.particles),
        settings.z_floor,
        (
            f"where the RMS displacement is {PAPERS_DISPLACEMENT} particle spacings",
            "earlier than the paper's rule, to leave time before the first snapshot",
        ),
    )


def _when(
    tables: Tables, amplitude: Callable[[float], float], floor: float, reasons: tuple[str, str]
) -> tuple[float, str]:
    """Find the redshift at which an amplitude reaches 1. The second reason is for a start at the `floor`."""
    latest = tables.scale_factor(floor)
    if amplitude(latest) <= 1:
        return floor, reasons[1]
    if (excess := amplitude(tables.a[0])) > 1:
        first = math.floor(1e4 * tables.redshift(tables.a[0])) / 1e4
        if excess > _MOST_EXCESS:
            raise GinkakuError(
                f"the rule would start near z = {excess * (1 + first) - 1:.0f}, but the tables begin at "
                f"{first:.0f}: set initial.z_start, which the tables then follow"
            )
        return first, f"where the tables begin, at {excess:.2f} times the amplitude of the rule"
    tau = brentq(lambda tau: amplitude(np.exp(tau)) - 1, np.log(tables.a[0]), np.log(latest))
    return round(tables.redshift(float(np.exp(tau))), 4), reasons[0]


def lattice_redshift(tables: Tables, lattice: LatticeCorrection, nyquist: float, z_start: float) -> float:
    """Return the given `z_lattice`, or else the first snapshot, unless the particles leave their lattice earlier."""
    if lattice.redshift is not None:
        if lattice.redshift > z_start:
            raise GinkakuError(f"z_lattice = {lattice.redshift:g} is before the start, z = {z_start:g}")
        return lattice.redshift

    def surplus(redshift: float) -> float:
        return tables.rms_contrast(tables.scale_factor(redshift), nyquist) - DISSOLVED

    if lattice.z_floor >= z_start or surplus(z_start) >= 0:
        return z_start
    if surplus(lattice.z_floor) <= 0:
        return lattice.z_floor
    return round(brentq(surplus, lattice.z_floor, z_start), 4)

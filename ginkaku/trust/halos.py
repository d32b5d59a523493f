"""How many particles the haloes of a statistic need, and on which scales it has converged."""

import math

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.trust.simulated import Simulated

HALO_TOLERANCE = 0.05
FEWEST_IN_A_BIN = 5  # haloes
FEWEST_PAIRS = 30
MISSED_CENTRALS = 0.02  # the share of a model's centrals that may need lighter haloes than are found

PARTICLES = {  # that a halo needs with `rapid`
    "found": 30,
    "sample": 30,  # of a given number density, which the errors of masses do not shift
    "mass sample": 50,
    "mass function": 100,
    "shape spectra": 100,
    "history": 100,
    "rates": 300,  # so that the lighter halo of each counted merger is found
    "shape": 1000,
    "properties": 1000,
}
_SPACINGS = {  # from which a statistic of samples holds. Delta Sigma and wp mostly see pairs at larger r than their R
    "xi halo-cb": 1.0,
    "xi halo-halo": 2.0,
    "projected halo-cb": 0.5,
    "projected halo-halo": 1.0,
    "redshift space": 5.0,
}
MOST_TOO_EARLY = 0.05  # the share of haloes for which a date may lie before the trees' first output
_COLLAPSE = 1.686


def least_mass(run: Simulated, purpose: str) -> float:
    """Return the mass from which haloes serve for one of the purposes in `PARTICLES`."""
    if purpose in ("shape spectra", "shape", "properties") and not run.grade.has_interiors:
        return math.inf
    return PARTICLES[purpose] * run.grade.particles * run.particle_mass * (math.pi / run.nyquist / run.spacing) ** 3


def least_separation(run: Simulated, statistic: str) -> float:
    """Return the separation in Mpc/h from which one of the statistics in `_SPACINGS` has converged."""
    spacings = _SPACINGS[statistic]
    if statistic == "redshift space":
        spacings *= math.sqrt(1 + run.grade.redshift_space / HALO_TOLERANCE)
    return max(spacings, run.grade.separation) * run.spacing


def highest_wavenumber(run: Simulated, *, in_redshift_space: bool) -> float:
    """Return the k up to which the spectra of a resolved sample have converged."""
    share = 0.15 if in_redshift_space else 0.4
    return (
        run.nyquist * share / math.sqrt(1 + (run.grade.redshift_space if in_redshift_space else run.grade.power) / 0.05)
    )


def expected_halos(run: Simulated, edges: Array) -> Array:
    """Estimate how many haloes the box has between each two masses, by the fit of Sheth & Tormen (1999)."""
    sigma = run.sigma(edges)
    masses = np.sqrt(edges[1:] * edges[:-1])
    return mass_shares(sigma) * (run.box / run.spacing) ** 3 * run.particle_mass / masses


def mass_shares(sigma: Array) -> Array:
    """Return the share of all mass that is in haloes between each two falling values of sigma, by the same fit."""
    peak = 0.707 * _COLLAPSE**2 / (sigma[1:] * sigma[:-1])
    return 0.3222 * np.sqrt(2 * peak / np.pi) * (1 + peak**-0.3) * np.exp(-peak / 2) * -np.diff(np.log(sigma))


def abundance_bias(run: Simulated, masses: Array, missing_variance: float) -> Array:
    """Estimate the relative change in the number of haloes that comes from a variance which the box lacks."""
    variance = run.sigma(masses) ** 2
    peak = 0.707 * _COLLAPSE**2 / variance
    return abs(missing_variance * peak * (peak - 3) / (2 * _COLLAPSE**2))

"""The scales on which a run's matter has converged. docs/trust.md gives the reasoning, and how it is checked."""

import math

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.initial.discreteness import excess_length, growth_to_correct
from ginkaku.initial.settings import DISSOLVED, PAPERS_DISPLACEMENT, START_CONTRAST
from ginkaku.trust.simulated import Simulated

POWER_TOLERANCE = 0.01
CORRELATION_TOLERANCE = 0.03

# Errors of P(k) are relative, at half the Nyquist wavenumber, and grow as k^2.
_OF_DEFAULTS = 0.01  # what the default initial conditions and `rapid` leave
_OF_THEORY = 0.006  # the doubt in the estimate for other initial conditions
_SLOW_GROWTH = 0.083  # lost for each e-fold on a lattice: twice the mean 1 - alpha of its modes
_LATTICE_HOLDS = 0.7  # the RMS contrast up to which that loss goes on
_FORGETTING = 1.5  # the RMS contrast at which power from larger scales has halved any early error
_TRANSIENTS = {1: 0.8, 2: 0.4, 3: 0.1}  # by order: the error over (variance below k) (growth since the start)^-order
_MISSING_MOTIONS = 0.27  # in redshift space, from the dispersion that unresolved modes and haloes would add
_RIPPLES = 0.3  # of the tolerance, that the lattice's own peaks may add to xi


def power_error(run: Simulated, k: Array, *, in_redshift_space: bool = False) -> Array:
    """Estimate the largest relative error of P(k) from the particles, the initial conditions and the preset."""
    error = _lattice_error(run) + run.grade.power
    if in_redshift_space:
        error += (_MISSING_MOTIONS + run.grade.redshift_space) * min(run.contrast / START_CONTRAST, 1) ** 4
    return error * (2 * k / run.nyquist) ** 2 + _transient(run, k)


def highest_wavenumber(run: Simulated, tolerance: float = POWER_TOLERANCE, *, in_redshift_space: bool = False) -> float:
    """Return the k up to which `power_error` is within a tolerance. It is never above the Nyquist wavenumber."""
    k = run.nyquist * np.arange(1, 1001) / 1000
    fits = power_error(run, k, in_redshift_space=in_redshift_space) <= tolerance * (1 + 1e-9)
    return float(np.append(0, k)[np.append(fits, False).argmin()])


def least_separation(run: Simulated) -> float:
    """Return the r from which the correlation function of matter is within its tolerance."""
    k = highest_wavenumber(run, CORRELATION_TOLERANCE)
    return max(4.0 / k if k else math.inf, run.grade.separation * run.spacing)


def shows_lattice(run: Simulated, r: Array, xi: Array) -> Array:
    """Tell where the lattice's six nearest Bragg peaks still ripple in a correlation function of about that size.

    Neighbours move together, so only the modes that are shorter than r blur the peaks.
    """
    bragg, k = 2 * np.pi / run.spacing, np.geomspace(1e-4, run.nyquist, 400)
    blur = (1 - np.sinc(np.outer(r, k) / np.pi)) @ (run.power(k) * np.gradient(k)) / (6 * np.pi**2)
    return 6 * np.exp(-(bragg**2) * blur) / (bragg * r) > _RIPPLES * CORRELATION_TOLERANCE * xi


def starting_contrast(run: Simulated) -> float:
    """Return the RMS contrast at which the particles began to move, or today's if this snapshot is from LPT."""
    initial = run.initial
    if initial.z_start is not None:
        start = run.contrast_at(initial.z_start)
    elif initial.rule == "contrast":
        start = START_CONTRAST
    else:
        by_rule = run.contrast * PAPERS_DISPLACEMENT * run.spacing / run.displacement
        start = min(by_rule, run.contrast_at(initial.z_floor))
    return min(start, run.contrast)


def second_order_error(run: Simulated) -> float:
    """Estimate the share of the tree-level bispectrum that initial conditions of first order still lack."""
    return starting_contrast(run) / run.contrast if run.initial.order == 1 else 0.0


def has_default_start(run: Simulated) -> bool:
    """Tell whether the run has the initial conditions that the limits were calibrated on."""
    initial = run.initial
    return initial.order == 3 and initial.rule == "contrast" and initial.is_compensated


def _lattice_error(run: Simulated) -> float:
    if has_default_start(run):
        return _OF_DEFAULTS * (1 if run.contrast > 0.3 else 0.7)
    start, lattice = starting_contrast(run), run.initial.lattice
    efolds = math.log(max(min(run.contrast, _LATTICE_HOLDS) / start, 1))

    def caught_up(time: float) -> float:
        return 1 - math.exp(-2.5 * time)  # the decaying mode of Einstein-de Sitter

    if lattice is None:
        gain = 0.4 * caught_up(efolds)
    elif run.initial.is_compensated:
        target = math.log(growth_to_correct(lambda k: run.power(k) * (start / run.contrast) ** 2, 1e-4, run.nyquist))
        gain = target * caught_up(efolds) / caught_up(target)
    else:
        by_rule = min(run.contrast_at(lattice.z_floor), DISSOLVED)
        gain = math.log(max((by_rule if lattice.redshift is None else run.contrast_at(lattice.redshift)) / start, 1))
    held = min(START_CONTRAST / run.contrast, 1) ** 2
    excess = (excess_length(lambda k: held * run.power(k), (1e-4, 1e3), run.initial) * run.nyquist / 2) ** 2
    growth = _SLOW_GROWTH * (gain - efolds) * (run.nyquist * run.spacing / math.pi) ** 2
    return max(abs(growth + excess), abs(growth) / 2) / (1 + (run.contrast / _FORGETTING) ** 2) + _OF_THEORY


def _transient(run: Simulated, k: Array) -> Array:
    """Estimate the power that is missing because LPT stopped at a finite order."""
    order, start = run.initial.order, starting_contrast(run)
    lateness = max((start / START_CONTRAST) ** 2 - 1, 0) if order == 3 else 1  # up to there, it is in `_lattice_error`
    return lateness * _TRANSIENTS[order] * np.minimum(run.variance_below(k), 1) * (start / run.contrast) ** order

"""The acoustic peak of a linear correlation function, and the separation x_2 from which cleaning trusts its model."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.fftlog import Function, to_xi

_ACOUSTIC = np.arange(30, 250, 0.05)  # where the bump is looked for, in Mpc/h
_LEAST_X_2 = 0.5  # of the peak; ordinary models have 0.53 to 0.75


def acoustic_bump(power: Function) -> tuple[float, float] | None:
    """The trough and the peak of xi at the acoustic scale, if it has them."""
    xi = to_xi(power)(_ACOUSTIC)
    peaks = 1 + np.flatnonzero((xi[1:-1] > xi[:-2]) & (xi[1:-1] >= xi[2:]))
    prominence, trough, peak = max((_prominence(xi, peak) for peak in peaks.tolist()), default=(0, 0, 0))
    return (float(_ACOUSTIC[trough]), float(_ACOUSTIC[peak])) if prominence >= 1e-4 * xi[0] > 0 else None


def _prominence(xi: Array, peak: int) -> tuple[float, int, int]:
    """Return how far a peak stands above its valleys, the place of the inner valley, and its own.

    SciPy's `find_peaks` gives the same, but importing it would take as long as a small run's whole analysis.
    """
    higher = np.flatnonzero(xi > xi[peak])
    first, last = higher[higher < peak].max(initial=0), higher[higher > peak].min(initial=len(xi))
    trough = first + xi[first:peak].argmin()
    return xi[peak] - max(xi[trough], xi[peak:last].min()), trough, peak


def x_2_of(trough: float, peak: float) -> float:
    """Return the paper's x_2, but no less than half the peak: a weak peak has no trough of its own."""
    return max(trough - 1.5 * (peak - trough), _LEAST_X_2 * peak)

"""The acoustic peak of a linear correlation function, and the separation x_2 from which cleaning trusts its model."""

import numpy as np
from scipy.signal import find_peaks

from ginkaku.clustering.fftlog import Function, to_xi

_ACOUSTIC = np.arange(30, 250, 0.05)  # where the bump is looked for, in Mpc/h
_LEAST_X_2 = 0.5  # of the peak; ordinary models have 0.53 to 0.75


def acoustic_bump(power: Function) -> tuple[float, float] | None:
    """The trough and the peak of xi at the acoustic scale, if it has them."""
    xi = to_xi(power)(_ACOUSTIC)
    peaks, found = find_peaks(xi, prominence=1e-4 * xi[0])
    if len(peaks) == 0:
        return None
    best = found["prominences"].argmax()
    return float(_ACOUSTIC[found["left_bases"][best]]), float(_ACOUSTIC[peaks[best]])


def has_weak_peak(power: Function) -> bool:
    """A weak peak has no trough of its own, and the paper's rule for x_2 takes the broad minimum of xi for one."""
    trough, peak = acoustic_bump(power) or (np.nan, np.nan)
    return _papers_x_2(trough, peak) < _LEAST_X_2 * peak


def x_2_of(trough: float, peak: float) -> float:
    return max(_papers_x_2(trough, peak), _LEAST_X_2 * peak)


def _papers_x_2(trough: float, peak: float) -> float:
    return trough - 1.5 * (peak - trough)

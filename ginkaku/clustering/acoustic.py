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


def x_2_of(trough: float, peak: float) -> float:
    """Return the paper's x_2, but no less than half the peak: a weak peak has no trough of its own."""
    return max(trough - 1.5 * (peak - trough), _LEAST_X_2 * peak)

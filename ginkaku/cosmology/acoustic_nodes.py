"""Transfer functions for universes so rich in baryons that acoustic waves cancel the density at some wavenumbers.

f and B are ratios to M_cb, and have poles at its zeros. Nonlinear power fills those gaps in a simulation, and must not
feel them. So near a zero, a mode keeps its amplitude today but takes its history from its neighbours.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array

_WAVES = (0.015, 0.6)  # h/Mpc
_REFINEMENT = 4  # of the wavenumbers there, since ln P is interpolated and dips sharply
_WINDOW = 0.2  # in ln k, over which neighbours count
_NEAR = 0.3  # of the neighbours' RMS amplitude: below it, their history takes over
_FLOOR = 0.02  # of that amplitude


def without_nodes(k: Array, cold: Array, total: Array, h: float, strength: float) -> tuple[Array, Array, Array]:
    """Return finer wavenumbers, and both transfer functions without zeros. A `strength` of 0 would change nothing.

    `k` is in 1/Mpc. The signed transfer functions are indexed [time, k], and end today.
    """
    steps = np.where((k[:-1] > _WAVES[0] * h) & (k[:-1] < _WAVES[1] * h), _REFINEMENT, 1)
    pieces = (np.geomspace(low, high, count, endpoint=False) for low, high, count in zip(k, k[1:], steps, strict=False))
    fine = np.concatenate([*pieces, k[-1:]])
    cold, total = (CubicSpline(np.log(k), values / k**2, axis=1)(np.log(fine)) * fine**2 for values in (cold, total))

    weights = np.exp(-(np.log(fine[:, None] / fine) ** 2) / (2 * _WINDOW**2)) * np.gradient(np.log(fine))[:, None]
    weights /= weights.sum(axis=0)

    def ratio(above: Array, below: Array) -> Array:
        """above / below, except where `below` is far less than at the wavenumbers around."""
        around, product = below**2 @ weights, above * below
        padded = below**4 + strength * _NEAR**4 * around**2
        return (1 - below**4 / padded) * (product @ weights) / around + product * below**2 / padded

    today = cold[-1]
    amplitude = (today**4 + _FLOOR**4 * (today**2 @ weights) ** 2) ** 0.25
    smooth = amplitude * ratio(cold, today)
    return fine, smooth, smooth * ratio(total, cold)

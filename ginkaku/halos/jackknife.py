"""Errors from leaving out one part of the box at a time. They miss the variance of modes as long as the box."""

import numpy as np

from ginkaku.base.arrays import Array

_SIDE = 3
REGIONS = _SIDE**3


def regions_of(positions: Array, box: float) -> Array:
    return np.minimum((positions * (_SIDE / box)).astype(np.int64), _SIDE - 1) @ _SIDE ** np.arange(3)


def jackknife_error(sums: Array, weights: Array) -> Array:
    """Of sum(sums) / sum(weights), where both are by region along their first axis. NaN if one region has all."""
    with np.errstate(invalid="ignore", divide="ignore"):
        others = weights.sum(axis=0) - weights
        estimates = np.where(others > 0, (sums.sum(axis=0) - sums) / others, np.nan)
    return np.sqrt((REGIONS - 1) * estimates.var(axis=0))

"""From the bins of a curve to a user's bins."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError

_DIMENSIONS = {"R": 2, "ell": 2, "k": 3, "r": 3, "s": 3, "M": 0}  # a mean is by area, by volume, or in the logarithm
_ROUNDING = 1e-6


def checked_bins(bins: ArrayLike) -> Array:
    """Return the lower and the upper edges of the bins between a user's edges."""
    try:
        edges = np.array(bins, float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise GinkakuError(f"bins should be a list of rising edges, but is {str(bins)[:60]}")
    return np.array([edges[:-1], edges[1:]])


def edges_around(x: Array) -> Array:
    """Return the lower and the upper edges of bins of which only the centres are known."""
    if len(x) < 2:
        return np.array([x, x])
    is_log = (
        x[0] > 0 and np.ptp(np.diff(np.log(x))) < np.ptp(np.diff(x)) / np.diff(x).mean() * np.diff(np.log(x)).mean()
    )
    padded = np.pad(np.log(x) if is_log else x, 1, "reflect", reflect_type="odd")
    middles = (padded[1:] + padded[:-1]) / 2
    edges = np.exp(middles) if is_log else middles.clip(0 if x[0] >= 0 else None)
    return np.array([edges[:-1], edges[1:]])


def centres(name: str, edges: Array) -> Array:
    """Return the x of bins whose lower and upper `edges` are given, as our products define it."""
    (low, high), dimensions = edges, _DIMENSIONS.get(name, 1)
    if dimensions == 3:
        return 0.75 * (high**4 - low**4) / (high**3 - low**3)
    return (low + high) / 2 if dimensions else np.sqrt(low * high)


def rebinning(name: str, known: Array, wanted: Array) -> Array:
    """Return the matrix from a curve's means in its `known` bins to those in others. Both are [lower, upper] edges.

    The curve's running integral is interpolated. So bins that are merged get just the weighted mean of their parts.
    """
    if not known.size or (known[1] <= known[0]).any() or not np.allclose(known[0, 1:], known[1, :-1], rtol=_ROUNDING):
        raise GinkakuError(f"the trusted bins in {name} have gaps or are too few, so there are no other bins")
    edges = np.append(known[0], known[1, -1])
    if wanted.min() < edges[0] - _ROUNDING * abs(edges[0]) or wanted.max() > edges[-1] + _ROUNDING * abs(edges[-1]):
        raise GinkakuError(
            f"the bins reach from {name} = {wanted.min():.6g} to {wanted.max():.6g}, but there are values only from "
            f"{edges[0]:.7g} to {edges[-1]:.7g}"
        )
    power = _DIMENSIONS.get(name, 1)
    along = np.asarray if power else np.log
    sizes, wanted_sizes = (np.diff(each**power if power else np.log(each), axis=0)[0] for each in (known, wanted))
    running = CubicSpline(along(edges), np.tri(len(edges), len(sizes), -1) * sizes)
    return (running(along(wanted[1])) - running(along(wanted[0]))) / wanted_sizes[:, None]

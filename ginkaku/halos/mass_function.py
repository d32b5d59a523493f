"""The mass function of central haloes, and the fit of Tinker et al. (2008) beside it."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.cosmology.lookup import power_law_spline
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.jackknife import REGIONS, jackknife_error

_BINS_A_DECADE = 10
_FEWEST, _HEAVIEST = 20, 1e16  # the bins span this many particles to this many Msun/h
_TINKER_DELTAS = (200, 3200)  # the range of their fit


def mass_bins(epoch: Epoch, heaviest: float) -> Array:
    """The edges of bins of 0.1 dex, which all runs share."""
    ends = np.log10([_FEWEST * epoch.particle_mass, max(_HEAVIEST, heaviest * 1.001)]) * _BINS_A_DECADE
    first = np.ceil(ends[0])
    return 10 ** (np.arange(first, max(np.ceil(ends[1]), first + 1) + 1) / _BINS_A_DECADE)


def count_by_region(masses: Array, regions: Array, edges: Array) -> Array:
    return np.ascontiguousarray(np.histogram2d(regions, masses, [np.arange(REGIONS + 1), edges])[0])


def mass_function(
    edges: Array, by_region: Array, epoch: Epoch, delta: float | str, linear: Array | None
) -> dict[str, Array]:
    """`linear` has rows of k and P_cb, and without it `tinker` is NaN."""
    counts, scale = by_region.sum(axis=0), 1 / (epoch.box**3 * np.diff(np.log(edges)))
    fitted = round(epoch.over_mean(delta)) if isinstance(delta, str) else delta
    return {
        "delta": np.full(len(counts), delta if isinstance(delta, str) else float(delta)),
        "M_lo": edges[:-1],
        "M_hi": edges[1:],
        "M": np.sqrt(edges[:-1] * edges[1:]),
        "halos": counts.astype(np.int64),
        "dn_dlnM": counts * scale,
        "error": np.sqrt(counts) * scale,
        "jackknife_error": jackknife_error(by_region, np.full_like(by_region, 1 / REGIONS)) * scale,
        "n_above": counts[::-1].cumsum()[::-1] / epoch.box**3,
        "tinker": np.full(len(counts), np.nan) if linear is None else tinker(edges, epoch, fitted, linear),
    }


def tinker(edges: Array, epoch: Epoch, delta: float, linear: Array) -> Array:
    """The mean of dn / d ln M = f(sigma) (rho_cb / M) |d ln sigma / d ln M| in each bin, with the variance of cb."""
    from colossus.cosmology import cosmology
    from colossus.lss.mass_function import modelTinker08

    if epoch.contrast or not (_TINKER_DELTAS[0] <= delta <= _TINKER_DELTAS[1] and delta == round(delta)):
        return np.full(len(edges) - 1, np.nan)
    density, steps = epoch.particle_mass / epoch.spacing**3, 8
    nodes = np.geomspace(edges[0], edges[-1], steps * (len(edges) - 1) + 1)
    k = np.geomspace(linear[0, 0], linear[-1, 0], 4097)
    x = np.outer(np.cbrt(3 * nodes / (4 * np.pi * density)), k)
    top_hat = np.where(x < 1e-2, 1, 3 * (np.sin(x) - x * np.cos(x)) / x**3)
    power = power_law_spline(linear[:, 0], linear[:, 1])(k)
    sigma = np.sqrt(np.trapezoid(k**3 * power * top_hat**2, x=np.log(k)) / (2 * np.pi**2))
    # colossus needs some cosmology to be set, but it cancels out of a threshold that is relative to the mean density.
    before = cosmology.current_cosmo
    try:
        cosmology.setCosmology("planck15", persistence="")
        f = modelTinker08(np.sqrt(sigma[1:] * sigma[:-1]), max(1 / epoch.a - 1, 0), f"{round(delta)}m")
    finally:
        cosmology.setCurrent(before)
    counts = f * density / np.sqrt(nodes[1:] * nodes[:-1]) * -np.diff(np.log(sigma))
    covered = x[:-1:steps, -1] > 5  # or the table ends before the variance of the bin's smallest sphere has converged
    return np.where(covered, counts.reshape(-1, steps).sum(axis=1) / np.diff(np.log(edges)), np.nan)

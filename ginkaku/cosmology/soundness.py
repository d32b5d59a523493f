"""Checks of tables against themselves. A simulation follows whatever B says, so nothing later would notice a fault."""

from collections.abc import Iterator

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.cosmology.tables import Tables

_LOWEST_K = 0.005  # h/Mpc
_EARLIEST = 0.03  # a scale factor; before it, radiation's waves in B are too quick to be differentiated from the table
_WITHIN_SOUND_HORIZON = 0.03  # k c_s in h/Mpc, above which dark energy is smooth
_RADIATION_IS_GONE = 0.1  # a scale factor
_RATE_TOLERANCE = 0.02
_BOOST_TOLERANCE = 0.1


def problems_of(tables: Tables) -> Iterator[str]:
    """' is d / d ln a."""
    from scipy.interpolate import CubicSpline  # slow to import, and a run without tables needs none

    tau, used = np.log(tables.a), np.outer(tables.a >= _EARLIEST, tables.k >= _LOWEST_K)
    rate = CubicSpline(tau, np.log(tables.M_cb))(tau, 1)
    yield from _differences(tables, "f", rate, "the growth of M_cb gives", _RATE_TOLERANCE, used)

    # f' + f^2 + (2 + (ln H)') f = 3/2 Omega_cb(a) B
    friction = 2 + CubicSpline(tau, np.log(tables.E))(tau, 1)
    pull = 1.5 * tables.Omega_cb / (tables.a**3 * tables.E**2)
    needed = (CubicSpline(tau, tables.f)(tau, 1) + tables.f * (tables.f + friction[:, None])) / pull[:, None]
    yield from _differences(tables, "B", needed, "the growth rate f calls for", _BOOST_TOLERANCE, used)

    if tables.parameters and not tables.is_patch:  # in another model of gravity, B may be anything
        is_lambda = (tables.parameters["w0"], tables.parameters["wa"]) == (-1, 0)
        smooth = tables.k * (1 if is_lambda else tables.parameters["cs2"] ** 0.5) >= _WITHIN_SOUND_HORIZON
        of_matter = tables.Omega_m * tables.M_total / (tables.Omega_cb * tables.M_cb)
        late = np.outer(tables.a >= _RADIATION_IS_GONE, smooth)
        yield from _differences(tables, "B", of_matter, "matter alone gives", _BOOST_TOLERANCE, late)


def _differences(tables: Tables, name: str, expected: Array, why: str, tolerance: float, used: Array) -> Iterator[str]:
    """The worst one, if it is beyond the tolerance."""
    stored = getattr(tables, name)
    excess = abs(stored - expected) / np.maximum(abs(expected), 1) * used
    time, mode = np.unravel_index(excess.argmax(), excess.shape)
    if excess[time, mode] > tolerance:
        yield (
            f"{name} is {stored[time, mode]:.3g} at k = {tables.k[mode]:.3g} h/Mpc and "
            f"z = {max(1 / tables.a[time] - 1, 0):.3g}, where {why} {expected[time, mode]:.3g}"
        )

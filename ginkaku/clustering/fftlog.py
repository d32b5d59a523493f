"""Transforms between P(k) and xi(r), by FFTLog. Each takes a function defined from 1e-7 to 1e7, and gives one."""

from collections.abc import Callable

import numpy as np
from scipy.fft import fht
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array

Function = Callable[[Array], Array]

_GRID = np.geomspace(1e-7, 1e7, 2**14)  # its own inverse; steps of 0.2% follow the acoustic wiggles in both spaces


def to_xi(power: Function) -> Function:
    """The integral of k^2 P(k) j_0(kr) dk / (2 pi^2)."""
    return _spherical_bessel(power(_GRID) / (2 * np.pi**2), 0)


def to_enclosed(power: Function) -> Function:
    """The integral of xi over the sphere of radius r, which is that of (2 / pi) r^2 k P(k) j_1(kr) dk."""
    transform = _spherical_bessel(2 / np.pi * power(_GRID) / _GRID, 1)
    return lambda r: r**2 * transform(r)


def to_power(xi: Function) -> Function:
    """The integral of 4 pi r^2 xi(r) j_0(kr) dr."""
    return _spherical_bessel(4 * np.pi * xi(_GRID), 0)


def continued(k: Array, power: Array) -> Function:
    """A table of a positive spectrum, which goes on at both ends as the power law through its last two values."""
    x, y = np.log(k), np.log(power)
    spline, slopes = CubicSpline(x, y), (np.diff(y) / np.diff(x))[[0, -1]]

    def value(at: Array) -> Array:
        beyond = np.log(at) - np.clip(np.log(at), x[0], x[-1])
        return np.exp(spline(np.log(at) - beyond) + beyond * np.where(beyond < 0, *slopes))

    return value


def _spherical_bessel(values: Array, order: int) -> Function:
    """The integral of x^2 f(x) j_order(xy) dx, with j_l(z) = sqrt(pi / 2z) J_(l + 1/2)(z)."""
    transformed = fht(values * _GRID**1.5, np.log(_GRID[1] / _GRID[0]), order + 0.5)
    spline = CubicSpline(np.log(_GRID), np.sqrt(np.pi / 2) * transformed / _GRID**1.5)
    return lambda y: spline(np.log(np.clip(y, _GRID[0], _GRID[-1])))

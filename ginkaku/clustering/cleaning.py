"""Taking a realization's own sample variance out of its correlation function, and the spectrum of what is left."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import spherical_jn

from ginkaku.base.arrays import Array
from ginkaku.clustering.acoustic import acoustic_bump, x_2_of
from ginkaku.clustering.fftlog import Function, to_enclosed, to_power
from ginkaku.clustering.hybrid import shell_means, sphere_volume
from ginkaku.clustering.settings import ROOM_FOR_PEAK

_WIDTH_2 = 0.1  # Delta_2, in dex
_MODEL_ERROR = 0.05  # of the damped linear xi, which misses the nonlinear one by 3 to 6% around the peak
_LATTICE_SHARE = 0.002  # of P(k), that the lattice may cost
_LARGEST_RATIO = 2.0  # of the realization's linear xi to the mean, or its inverse, that is taken for noise


class Linear:
    """The linear theory of cb at one time, and one realization of it."""

    def __init__(self, power: Function, k: Array, variance: Array, k_limit: float) -> None:
        """`variance` is the sum of |delta|^2 over the realization's modes at each `k`. It has all up to `k_limit`."""
        self.power, self._k_limit = power, k_limit
        used = (variance > 0) & (k < k_limit)
        self._k, self._variance = k[used], variance[used] * self._taper(k[used])
        self.enclosed, self._tapered = to_enclosed(power), to_enclosed(lambda k: power(k) * self._taper(k))

    @cached_property
    def displacement(self) -> float:
        """The RMS along an axis, in Mpc/h."""
        k = np.geomspace(1e-4, 1e2, 2000)
        return float(np.sqrt(np.trapezoid(self.power(k), k) / (6 * np.pi**2)))

    @cached_property
    def bump(self) -> tuple[float, float] | None:
        return acoustic_bump(self.power)

    @property
    def x_2(self) -> float:
        """Where the measurement gives way to the model."""
        return x_2_of(*self.bump) if self.bump else np.nan

    def obstacle(self, box: float) -> str:
        """Why nothing in this box can be cleaned, if that is so."""
        if self.bump is None:
            return "the linear correlation function has no acoustic trough and peak"
        if box / 2 < ROOM_FOR_PEAK * self.bump[1]:
            return f"the box is too small for the acoustic scale: it needs {2 * ROOM_FOR_PEAK * self.bump[1]:.0f} Mpc/h"
        return ""

    def shows_lattice(self, spacing: float) -> bool:
        """Whether the particles have moved so little that xi still ripples with the lattice that they began on.

        Its six nearest Bragg peaks give xi = 6 exp(-k^2 sigma^2) sin(kr) / (kr), with k = 2 pi / spacing. Ending that
        near x_2 shifts P by up to its integral over half a ripple.
        """
        k, variance = 2 * np.pi / spacing, (self._variance / self._k**2).sum() / 3
        shift = 24 * np.pi * self.x_2 * np.exp(-(k**2) * variance) / k**2
        return bool(shift > _LATTICE_SHARE * self.power(np.array(np.pi / self.x_2)))

    def enclosed_in_run(self, radii: Array) -> Array:
        """The integral of the realization's own linear xi over spheres, summed exactly over its modes.

        Towards `k_limit` they give way smoothly to their mean. A sharp end would ring, and the simulation does not.
        """
        sums = np.array([self._variance @ (spherical_jn(1, self._k * r) / self._k) for r in radii])
        return 4 * np.pi * radii**2 * sums + self.enclosed(radii) - self._tapered(radii)

    def _taper(self, k: Array) -> Array:
        return np.sin(np.pi * np.clip(k / self._k_limit, 0.5, 1)) ** 2 * (k < self._k_limit)


class Cleaned(NamedTuple):
    """Each is a mean over the shells, and the linear ones include the biases."""

    xi: Array
    xi_linear: Array
    xi_linear_run: Array
    xi_tree: Array
    T1: Array
    T2: Array
    model_error: Array  # the standard error of xi where it is the model


def mean_radii(edges: Array) -> Array:
    """Of each shell, by volume."""
    return 0.75 * np.diff(edges**4) / np.diff(edges**3)


def linear_ratio(linear: Linear, switch: float) -> float:
    """xi_L / xi_L of the run, around a separation. NaN if they differ by more than noise that can be divided out."""
    around = switch * np.array([0.95, 1.05])
    ratio = float(np.diff(linear.enclosed(around))[0] / np.diff(linear.enclosed_in_run(around))[0])
    return ratio if 1 / _LARGEST_RATIO < ratio < _LARGEST_RATIO else np.nan


def clean(
    raw: Array, edges: Array, linear: Linear, tree: Function, bias: float, switch: float, width: float
) -> Cleaned:
    """`tree` is G_i G_j P_L, `bias` is b_i b_j, and `width` is Delta_1.

    Below `switch`:  xi = [1 + (xi_L / xi_L_run - 1)(switch) T_1] xi_raw
    Above it:        xi = (1 - T_2) (xi_raw - xi_L_run + xi_L) + T_2 xi_tree
    """
    r = mean_radii(edges)
    mean, own = (bias * shell_means(enclosed(edges), edges) for enclosed in (linear.enclosed, linear.enclosed_in_run))
    damped, below = shell_means(to_enclosed(tree)(edges), edges), r < switch
    T1 = np.where(below, np.exp(-(np.log10(r / switch) ** 2) / (2 * width**2)), 0)
    T2 = np.where(below, 0, (1 + np.tanh(np.log10(r / linear.x_2) / _WIDTH_2)) / 2)
    xi = np.where(
        below, (1 + (linear_ratio(linear, switch) - 1) * T1) * raw, (1 - T2) * (raw - own + mean) + T2 * damped
    )
    size = np.maximum.accumulate(abs(damped)[::-1])[::-1]  # which does not vanish where xi crosses zero
    return Cleaned(xi, mean, own, damped, T1, T2, _MODEL_ERROR * T2 * size)


def spectrum_of(xi: Array, edges: Array, tree: Function) -> Function:
    """P(k) from means over shells that begin at zero. Beyond the last, xi is that of the spectrum `tree`.

    Only the difference from that is transformed. Its integral over spheres is known exactly at the edges, and the slope
    of a spline through those keeps the mean of every shell. Within the first edge it is constant.
    """
    excess = np.cumsum(xi * np.diff(sphere_volume(edges))) - to_enclosed(tree)(edges[1:])
    spline = CubicSpline(np.log(edges[1:]), excess, bc_type=((1, 3 * excess[0]), (1, 0.0)))

    def difference(r: Array) -> Array:
        inside = np.clip(r, edges[1], edges[-1])
        return spline(np.log(inside), 1) / (4 * np.pi * inside**3) * (r < edges[-1])

    transform = to_power(difference)
    return lambda k: tree(k) + transform(k)

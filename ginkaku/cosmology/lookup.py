"""Interpolation in tables, which never extrapolates.

SciPy's splines are imported only when one is made: that takes a fifth of a second, and a run without tables needs none.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError

_ROUNDING = 1e-9  # relative


def within(name: str, values: ArrayLike, grid: Array) -> None:
    """Raise unless the values lie between the ends of a rising, positive grid."""
    values = np.asarray(values)
    if not (values.min() >= grid[0] * (1 - _ROUNDING) and values.max() <= grid[-1] * (1 + _ROUNDING)):
        wanted = values.min() if values.min() < grid[0] else values.max()
        unit = " h/Mpc" if name == "k" else f" (z = {1 / wanted - 1:.6g})"
        raise GinkakuError(
            f"{name} = {wanted:.6g}{unit} is outside the tables, which cover {grid[0]:.6g} to {grid[-1]:.6g}"
        )


def turning_around(when: float, wanted: float) -> str:
    """The message for a separate universe that cannot be followed to the redshift `wanted`."""
    return (
        f"the patch turns around: it has all but stopped expanding at z = {when:.3g}, so it cannot reach "
        f"z = {wanted:g}. Lower delta_b, or end earlier"
    )


def power_law_spline(x: Array, y: Array) -> Callable[[Array], Array]:
    """A cubic spline of ln y in ln x. It gives NaN outside the table."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(np.log(x), np.log(y))
    low, high = x[0] * (1 - _ROUNDING), x[-1] * (1 + _ROUNDING)
    return lambda at: np.where((at >= low) & (at <= high), np.exp(spline(np.log(np.clip(at, low, high)))), np.nan)


class Surface:
    """A function of wavenumber (h/Mpc) and scale factor: a bicubic spline in their logarithms."""

    def __init__(self, k: Array, a: Array, values: Array, *, logarithmic: bool = False) -> None:
        """`values` is indexed [a, k]. With `logarithmic`, it is their logarithm that is interpolated."""
        from scipy.interpolate import RectBivariateSpline

        self._k, self._a, self._logarithmic = k, a, logarithmic
        self._spline = RectBivariateSpline(np.log(a), np.log(k), np.log(values) if logarithmic else values)

    def __call__(self, k: Array, a: float) -> Array:
        """The values at rising wavenumbers."""
        within("k", k, self._k)
        within("a", a, self._a)
        values: Array = self._spline(np.log(a), np.log(k))[0]
        return np.exp(values) if self._logarithmic else values

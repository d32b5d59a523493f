"""Splits of Newton's force into a smooth part for the mesh and a short-ranged rest for the tree.

The smooth part is the force of a cloud of radius r_s on a point, so it is exactly Newtonian from r_s on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array

CUT_OFF = 2.0  # r_s in the unit of length of the short-range kernels; a distance in that unit is called xi


class Split(NamedTuple):
    """The tree has the share g(xi) = 1 + xi^3 P(xi^2) of Newton's force, which is zero at the cut-off."""

    transform: Callable[[Array], Array]  # of the cloud, at k r_s
    polynomial: tuple[float, ...]  # P, with the highest power first
    widest_node: float  # whose monopole may be used, in cut-offs, if theta is more


def s2_transform(x: Array) -> Array:
    """The paper's cloud is the convolution of two spheres whose density falls linearly (Hockney & Eastwood 1981).

    Each has the transform 12 (2 - 2 cos y - y sin y) / y^4, with y = k r_s / 2.
    """
    y = x / 2
    safe = np.maximum(y, 0.1)  # below that the terms cancel, and the series is better
    exact = 12 * (2 - 2 * np.cos(safe) - safe * np.sin(safe)) / safe**4
    return np.where(y < 0.1, 1 - y**2 / 15 + y**4 / 560, exact) ** 2


def s2_share(xi: Array) -> Array:
    """g(xi) of the S2 split, exactly."""
    xi = np.minimum(xi, CUT_OFF)
    inner = 1 - 8 / 5 * xi**3 + 8 / 5 * xi**5 - 1 / 2 * xi**6 - 12 / 35 * xi**7 + 3 / 20 * xi**8
    return inner - np.maximum(xi - 1, 0) ** 6 * (3 / 35 + 18 / 35 * xi + 1 / 5 * xi**2)


def _fit_s2_polynomial(degree: int) -> tuple[float, ...]:
    """Degree 6 gives g to 2e-4, far below the mesh's own errors, in two thirds of the operations that g takes."""
    xi = np.linspace(0, CUT_OFF, 513)
    powers = np.arange(degree, 0, -1)
    basis = xi[:, None] ** 3 * (xi[:, None] ** (2 * powers) - CUT_OFF ** (2 * powers))
    fitted = np.linalg.lstsq(basis, s2_share(xi) - 1 + (xi / CUT_OFF) ** 3)[0].round(12)
    return *fitted.tolist(), float(-(CUT_OFF**-3) - fitted @ CUT_OFF ** (2 * powers))


def biweight_transform(x: Array) -> Array:
    """A cloud whose density is (1 - r^2 / r_s^2)^2 has the transform 105 j_3(x) / x^3.

    The outer part of the S2 cloud holds almost no mass. This one fills its sphere, so the mesh has the same errors at
    three quarters of the cut-off, and the tree has less than half as many neighbours.
    """
    y = np.maximum(x, 0.5)  # below that the terms cancel, and the series is better
    exact = 105 * ((15 - 6 * y**2) * np.sin(y) - (15 - y**2) * y * np.cos(y)) / y**7
    return np.where(x < 0.5, 1 - x**2 / 18 + x**4 / 792 - x**6 / 61776, exact)


# That cloud's mass within q = r / r_s is (35 q^3 - 42 q^5 + 15 q^7) / 8.
_BIWEIGHT = (-15 / 8 / CUT_OFF**7, 42 / 8 / CUT_OFF**5, -35 / 8 / CUT_OFF**3)

SPLITS = {"S2": Split(s2_transform, _fit_s2_polynomial(6), 1.0), "biweight": Split(biweight_transform, _BIWEIGHT, 0.4)}

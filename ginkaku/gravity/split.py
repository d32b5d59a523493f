"""The S2 split of Newton's force into a smooth part for the mesh and a short-ranged rest for the tree.

The smooth part is the force between two spheres of diameter r_s whose density falls linearly to zero at the surface
(Hockney & Eastwood 1981). It is exactly Newtonian from r_s on.
"""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd
from ginkaku.compute.kernels import inlined

CUT_OFF = 2.0  # r_s in the unit of length of the short-range kernels, which is the spheres' radius


def sphere_transform(x: Array) -> Array:
    """S(k) = 12 (2 - 2 cos x - x sin x) / x^4 of one sphere, with x = k r_s / 2."""
    safe = np.maximum(x, 0.1)  # below that the terms cancel, and the series is better
    exact = 12 * (2 - 2 * np.cos(safe) - safe * np.sin(safe)) / safe**4
    return np.where(x < 0.1, 1 - x**2 / 15 + x**4 / 560, exact)


def short_range_share(xi: Array) -> Array:
    """g(xi), the share of Newton's force that the mesh leaves out at xi = 2 r / r_s. It is zero from xi = 2 on."""
    xi = np.minimum(xi, CUT_OFF)
    inner = 1 - 8 / 5 * xi**3 + 8 / 5 * xi**5 - 1 / 2 * xi**6 - 12 / 35 * xi**7 + 3 / 20 * xi**8
    return inner - np.maximum(xi - 1, 0) ** 6 * (3 / 35 + 18 / 35 * xi + 1 / 5 * xi**2)


def _fit_smooth_part(degree: int) -> tuple[float, ...]:
    """The polynomial P(xi^2), highest power first, that best gives g = 1 + xi^3 P and makes it zero at the cut-off."""
    xi = np.linspace(0, CUT_OFF, 513)
    powers = np.arange(degree, 0, -1)
    basis = xi[:, None] ** 3 * (xi[:, None] ** (2 * powers) - CUT_OFF ** (2 * powers))
    fitted = np.linalg.lstsq(basis, short_range_share(xi) - 1 + (xi / CUT_OFF) ** 3)[0].round(12)
    return *fitted.tolist(), float(-(CUT_OFF**-3) - fitted @ CUT_OFF ** (2 * powers))


# This gives g to 2e-4, far below the mesh's own errors, in two thirds of the operations that g itself takes.
_SMOOTH = _fit_smooth_part(6)


@inlined
def short_range_factor(squared: simd.Vector) -> simd.Vector:
    """g(xi) / xi^3 from xi^2.

    Beyond the cut-off it must be exactly zero. Which far sources a list holds depends on the group, and their rounding
    errors would pull coherently on particles that are still very near their lattice.
    """
    smooth = _SMOOTH[0] * squared + _SMOOTH[1]
    for power in range(2, len(_SMOOTH)):
        smooth = smooth * squared + _SMOOTH[power]
    inverse = simd.inverse_sqrt(squared)
    return simd.keep(inverse * inverse * inverse + smooth, squared < CUT_OFF**2)

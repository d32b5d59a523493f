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


@inlined
def short_range_factor(squared: simd.Vector) -> simd.Vector:
    """g(xi) / xi^3 from xi^2, where xi = 2 r / r_s and g is the share of Newton's force that the mesh leaves out.

    g = 1 - 8/5 xi^3 + 8/5 xi^5 - 1/2 xi^6 - 12/35 xi^7 + 3/20 xi^8 - zeta^6 (3/35 + 18/35 xi + 1/5 xi^2), where
    zeta = max(xi - 1, 0). It reaches zero at xi = 2, so clamping xi there needs no branch.
    """
    squared = simd.minimum(squared, CUT_OFF**2)
    inverse = simd.inverse_sqrt(squared)
    xi = squared * inverse
    zeta = simd.maximum(xi - 1, 0)
    zeta_cubed = zeta * zeta * zeta
    outer = 1 - zeta_cubed * zeta_cubed * (3 / 35 + xi * (18 / 35 + xi * (1 / 5)))
    inner = squared * (8 / 5 + xi * (xi * (xi * (3 / 20) - 12 / 35) - 1 / 2)) - 8 / 5
    return outer * (inverse * inverse * inverse) + inner

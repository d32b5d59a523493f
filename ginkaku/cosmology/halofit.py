"""The nonlinear matter spectrum by Halofit, with the constants of Takahashi et al. (2012) and of Bird et al. (2012)."""

import numpy as np

from ginkaku.base.arrays import Array

_RADII = np.geomspace(0.02, 100, 300)  # Mpc/h


def halofit(k: Array, linear: Array, Omega_m: float, dark_pull: float, f_nu: float) -> Array:
    """Return P(k) from the linear spectrum of all matter, at wavenumbers that are evenly spaced in ln k.

    `Omega_m` is that of the time, `dark_pull` is Omega_de (1 + w) then, and `f_nu` is the neutrinos' share of matter.
    """
    variance = k**3 * linear / (2 * np.pi**2)
    squares = np.outer(_RADII, k) ** 2
    moments = np.array([np.exp(-squares) * squares**power @ variance for power in range(3)]) * np.log(k[1] / k[0])
    if moments[0, 0] < 1:  # nothing has collapsed yet
        return linear
    radius, first, second = (
        np.interp(0, -np.log(moments[0]), values) for values in (np.log(_RADII), *(moments[1:] / moments[0]))
    )
    n, C, y = 2 * first - 3, 4 * first**2 + 4 * (first - second), k * np.exp(radius)

    def series(*terms: float) -> float:
        return float(np.polynomial.polynomial.polyval(n, terms))

    a = 10 ** (series(1.5222, 2.8553, 2.3706, 0.9903, 0.2250) - 0.6038 * C + 0.1749 * dark_pull)
    b = 10 ** (series(-0.5642, 0.5864, 0.5716) - 1.5474 * C + 0.2279 * dark_pull)
    c, gamma = 10 ** (series(0.3698, 2.0404, 0.8161) + 0.5869 * C), series(0.1971, -0.0843) + 0.8460 * C
    alpha, nu = abs(series(6.0835, 1.3373, -0.1959) - 5.5274 * C), 10 ** series(5.2105, 3.6902)
    beta = series(2.0379, -0.7354, 0.3157, 1.2490, 0.3980) - 0.1682 * C + f_nu * series(1.081, 0, 0.395)
    f1, f2, f3 = Omega_m ** np.array([-0.0307, -0.0585, 0.0743])
    one_halo = a * y ** (3 * f1) / (1 + b * y**f2 + (c * f3 * y) ** (3 - gamma)) / (1 + nu / y**2) * (1 + 0.977 * f_nu)
    raised = variance * (1 + f_nu * 47.48 * k**2 / (1 + 1.5 * k**2))
    quasi_linear = variance * (1 + raised) ** beta / (1 + alpha * raised) * np.exp(-y / 4 - y**2 / 8)
    return (one_halo + quasi_linear) * 2 * np.pi**2 / k**3

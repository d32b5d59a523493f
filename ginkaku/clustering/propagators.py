"""The propagator G(k) = <delta delta_L*> / <|delta_L|^2> of a tracer, and its fit (a + b k^4) exp(-(c k)^d)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ginkaku.base.arrays import Array

_FEWEST_SHELLS = 4
_MODEL_ERROR = 0.003  # of the bias, added to each shell's error: the form is not exact, and high k has endless modes
_DAMPED = 3.0  # (c k)^2 beyond which nothing is fitted
_PRIORS = np.array([0.3, 0.5, 0.3])  # widths in b / (a c^4), ln c and d around a Gaussian, for boxes that cannot tell
_WORST_RESIDUAL = 0.05  # RMS, over the bias, that is allowed beyond the noise
_WORST_BIAS_ERROR = 0.2


class Propagator(NamedTuple):
    k: Array
    G: Array
    error: Array
    modes: Array


@dataclass(frozen=True)
class Fit:
    a: float  # the large-scale bias
    b: float
    c: float  # Mpc/h
    d: float
    a_error: float = 0.0

    def __call__(self, k: Array) -> Array:
        return (self.a + self.b * k**4) * np.exp(-((self.c * k) ** self.d))


class FitError(Exception):
    """The message says why there is no fit."""


def measure_propagator(k: Array, modes: Array, cross: Array, linear: Array, own: Array) -> Propagator:
    """From a tracer's spectrum with the linear field, that field's and its own. What G leaves out of that is noise."""
    G = cross / linear
    return Propagator(k, G, np.sqrt(np.maximum(own / linear - G**2, 0) / modes), modes)


def fit_propagator(measured: Propagator, displacement: float, *, unbiased: bool) -> Fit:
    """`displacement` is the linear RMS along an axis. With `unbiased`, a is 1."""
    gaussian = displacement / np.sqrt(2)
    k, G, error, _ = (column[(gaussian * measured.k) ** 2 < _DAMPED] for column in measured)
    if len(k) < _FEWEST_SHELLS or not np.isfinite(G + error).all():
        raise FitError(f"fewer than {_FEWEST_SHELLS} shells of modes remember their initial conditions")
    damping = np.exp(-((gaussian * k) ** 2))
    guess = 1.0 if unbiased else float(np.average(G / damping, weights=(damping / (error + 1e-3)) ** 2))
    error = np.hypot(error, _MODEL_ERROR * guess)

    def model(x: Array) -> Fit:
        a, c = 1.0 if unbiased else float(x[3]), float(gaussian * np.exp(x[1]))
        return Fit(a, float(x[0] * a * c**4), c, float(2 + x[2]))

    free = 3 if unbiased else 4
    bounds = np.array([[-10, -3, -1, -np.inf], [10, 3, 2, np.inf]])[:, :free]
    found = least_squares(
        lambda x: np.append((model(x)(k) - G) / error, x[:3] / _PRIORS), [0, 0, 0, guess][:free], bounds=bounds
    )
    fit = model(found.x)
    if not found.success or found.active_mask.any():
        raise FitError("its fit does not converge")
    if np.mean((fit(k) - G) ** 2 / (4 * error**2 + (_WORST_RESIDUAL * fit.a) ** 2)) > 1:
        raise FitError("it does not have the fitted form")
    a_error = 0.0 if unbiased else float(np.sqrt(np.linalg.pinv(found.jac.T @ found.jac)[3, 3]))
    if not a_error < _WORST_BIAS_ERROR * fit.a:
        raise FitError(f"the bias is too uncertain, at {fit.a:.2f} +- {a_error:.2f}")
    return Fit(fit.a, fit.b, fit.c, fit.d, a_error)

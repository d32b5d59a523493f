"""Choosing a regression's components and kernels, with scikit-learn."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, WhiteKernel
from sklearn.linear_model import RidgeCV

from ginkaku.base.arrays import Array
from ginkaku.emulation.regression import Regression, as_rows, polynomial, same_run, with_constant

_MOST_COMPONENTS = 128
_MOST_ROWS = 200  # from which kernels are chosen, at a cost that goes as the cube
_LENGTH, _LENGTH_SPREAD = 3.0, 1.0  # a log-normal prior, where inputs span -1 to 1. Few runs would overfit without it
_SHORTEST, _ROUGH_LENGTH = 0.2, 0.25  # the latter is the likeliest along the first rough input
_LEAST_NOISE = 0.05  # of the variance that a quadratic leaves
_MOST_SCORE = 4.0  # standard deviations
_TINY = 1e-12


class Fit(NamedTuple):
    regression: Regression
    scatter: Array  # of each output: its RMS about a plane
    projection: Array  # from outputs less their mean to scores

    def through(self, inputs: Array, outputs: Array) -> Regression:
        """Its components and kernels, with other runs. A value that is not known is taken from its own runs."""
        own = self.regression
        scores = (np.where(np.isnan(outputs), own.predict(inputs)[0], outputs) - own.mean) @ self.projection
        # An output that hardly varied in the fit has a huge weight, and a new run that differs there a huge score.
        bound = np.maximum(abs(as_rows(own.scores)).max(axis=0), _MOST_SCORE)
        return replace(own, inputs=inputs, scores=np.clip(scores, -bound, bound))


def fit(inputs: Array, outputs: Array, rough: int = 0) -> Fit:
    """`outputs` has rows as `inputs` has, and NaN where a value is not known. Such a gap is first filled from a plane,
    and then from the fit to the other runs. The outputs may also change quickly with the last `rough` inputs."""
    slopes, scatter = _linear_fits(as_rows(inputs), as_rows(outputs))
    gaps, plane = np.isnan(outputs), (with_constant(as_rows(inputs)) @ slopes).reshape(outputs.shape)
    found = _fit_whole(inputs, np.where(gaps, plane, outputs), scatter, rough)
    if _has_gaps(as_rows(outputs)):
        found = _fit_whole(inputs, np.where(gaps, found.regression.leave_one_out()[0], outputs), scatter, rough)
    return found


def _has_gaps(outputs: Array) -> bool:
    """An output that no run has is simply zero."""
    return bool(np.any(np.isnan(outputs).any(axis=0) & ~np.isnan(outputs).all(axis=0)))


def _fit_whole(by_run: Array, outputs: Array, scatter: Array, rough: int) -> Fit:
    inputs, outputs = as_rows(by_run), as_rows(outputs)
    # In units of its noise, no output can lead the components by chance. What a quadratic cannot predict is nearer
    # to that noise than a plane's scatter is, but alone it would let the most precise outputs set all kernels.
    mean, noise = outputs.mean(axis=0), _with_floor(np.sqrt(scatter * np.sqrt(_beyond_quadratic(inputs, outputs))))
    _, sizes, directions = np.linalg.svd((outputs - mean) / noise, full_matrices=False)
    count = int(np.clip(np.count_nonzero(sizes > 1e-7 * sizes[0]), 1, _MOST_COMPONENTS))
    spreads, directions = np.maximum(sizes[:count, None] / np.sqrt(len(inputs)), 1e-6), directions[:count]
    projection = (directions / noise / spreads).T
    # Groups of 1, 1, 2, 4, ... components share a kernel, since the weaker ones could not each determine their own.
    scores, group = (outputs - mean) @ projection, np.array([index.bit_length() for index in range(count)])
    kernels = [
        _kernel(inputs[:_MOST_ROWS], scores[:_MOST_ROWS, group == each], rough, len(inputs) // len(by_run))
        for each in range(group[-1] + 1)
    ]
    lengths, rough_lengths, variances = map(np.array, zip(*kernels, strict=True))
    regression = Regression(
        inputs=by_run,
        scores=scores.reshape(*by_run.shape[:-1], -1),
        mean=mean,
        loadings=spreads * directions * noise,
        group=group,
        lengths=lengths,
        rough_lengths=rough_lengths,
        variances=variances,
    )
    return Fit(regression, scatter, projection)


def _linear_fits(inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """The coefficients of a plane through each output's known values, and their RMS about it."""
    terms, known = with_constant(inputs), ~np.isnan(outputs)
    slopes, ridge = np.zeros((terms.shape[1], outputs.shape[1])), np.diag([_TINY, *[0.05] * inputs.shape[1]])
    patterns, pattern_of = np.unique(known, axis=1, return_inverse=True)
    for number, rows in enumerate(patterns.T):
        columns = pattern_of == number
        slopes[:, columns] = np.linalg.solve(
            terms[rows].T @ terms[rows] + ridge, terms[rows].T @ outputs[np.ix_(rows, columns)]
        )
    squares = np.where(known, outputs - terms @ slopes, 0) ** 2
    return slopes, np.sqrt(squares.sum(axis=0) / np.maximum(known.sum(axis=0), 1))


def _beyond_quadratic(inputs: Array, outputs: Array) -> Array:
    """For each output, the mean square by which a ridge regression of the second degree misses a run that it lacks."""
    ridge = RidgeCV(np.geomspace(1e-4, 100, 7), alpha_per_target=True).fit(polynomial(inputs)[:, 1:], outputs)
    return np.abs(ridge.best_score_)


def _with_floor(noise: Array) -> Array:
    """An output that is exact, or constant, must not outweigh all others."""
    varying = noise[noise > 1e-9]
    return np.maximum(noise, 0.03 * np.median(varying) if len(varying) else 1e-9)


class _RoughRBF(RBF):
    """Of only as many of the last inputs as it has lengths."""

    def __call__(self, X: Array, Y: None = None, eval_gradient: bool = False) -> Any:
        return super().__call__(X[:, -len(self.length_scale) :], Y, eval_gradient)


class _NoiseOfRun(WhiteKernel):
    """A run's steps end on its snapshots, so their number and their error jump from one cosmology to the next."""

    def __init__(self, noise_level: float, noise_level_bounds: tuple[float, float], rows: int) -> None:
        super().__init__(noise_level, noise_level_bounds)
        self.rows = rows

    def __call__(self, X: Array, Y: None = None, eval_gradient: bool = False) -> Any:
        covariance = self.noise_level * same_run(len(X), self.rows)
        return (covariance, covariance[:, :, None]) if eval_gradient else covariance


def _kernel(inputs: Array, scores: Array, rough: int, rows_a_run: int) -> tuple[Array, Array, Array]:
    """The likeliest lengths, rough lengths and variances, for scores of unit variance."""
    size, count = inputs.shape[1], scores.shape[1]
    left = _beyond_quadratic(inputs, scores).mean()
    # A few noisy runs can lie on a smooth surface by chance, and a kernel that believed it would swing between them.
    least_noise = float(np.clip(_LEAST_NOISE * left, 1e-8, 1))
    start = (
        ConstantKernel(1, (1e-6, 1e3)) * RBF(np.full(size, _LENGTH), (_SHORTEST, 100))
        + ConstantKernel(0.3, (1e-4, 1e2)) * DotProduct(1, "fixed")
        + WhiteKernel(max(0.01, 2 * least_noise), (least_noise, 3))
    )
    is_length = np.array([False, *[True] * size, False, False])
    if rough:
        lengths = np.array([_ROUGH_LENGTH, *[_LENGTH] * (rough - 1)])
        start += ConstantKernel(np.clip(left, 1e-7, 1), (1e-8, 10)) * _RoughRBF(lengths, (0.03, 100))
        start += _NoiseOfRun(np.clip(0.1 * left, 1e-7, 1), (1e-8, 3), rows_a_run)
        is_length = np.append(is_length, [False, *[True] * rough, False])

    def optimizer(objective: Callable[..., Any], initial_theta: Array, bounds: Array) -> tuple[Array, float]:
        def with_prior(logarithms: Array) -> tuple[float, Array]:
            value, gradient = objective(logarithms)
            offsets = np.where(is_length, logarithms - initial_theta, 0) / _LENGTH_SPREAD
            return (value + offsets @ offsets / 2) / count, (gradient + offsets / _LENGTH_SPREAD) / count

        found = minimize(with_prior, initial_theta, jac=True, bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-4})
        return found.x, found.fun

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a variance at its bound only means that a term is idle
        found = np.exp(GaussianProcessRegressor(start, optimizer=optimizer).fit(inputs, scores).kernel_.theta)
    lengths, variances = found[is_length], found[~is_length]
    return lengths[:size], lengths[size:], variances if rough else np.append(variances, [0, 0])

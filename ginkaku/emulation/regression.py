"""Many outputs as functions of a few inputs: principal components, and a Gaussian process for each group of them.

This is all that a prediction needs, in NumPy and SciPy alone. `fitting.py` chooses the components and the kernels.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import solve_triangular

from ginkaku.base.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Regression:
    """Outputs are `mean` + scores @ `loadings`. The scores of a group have the covariance

    smooth exp(-|(u - u') / lengths|^2 / 2) + linear (1 + u . u') + noise delta(u, u')
    """

    inputs: Array  # (runs, inputs), of order one
    scores: Array  # (runs, components)
    mean: Array  # (outputs,)
    loadings: Array  # (components, outputs)
    group: Array  # of each component
    lengths: Array  # (groups, inputs)
    variances: Array  # (groups, 3): smooth, linear and noise

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """The outputs of new runs, and their variances as the kernels have them."""
        covariances = self._covariances(inputs)
        whitened = covariances @ self._whiteners
        scores = np.empty((len(inputs), len(self.group)))
        for own, members in zip(whitened, self._members, strict=True):
            scores[:, members] = own @ self._whitened_scores[:, members]
        smooth, linear, noise = self.variances.T[:, :, None]
        unknown = np.maximum(smooth + linear * (1 + (inputs**2).sum(axis=1)) - (whitened**2).sum(axis=2), 0)
        return self.mean + scores @ self.loadings, (unknown + noise).T @ self._shares

    def leave_one_out(self) -> tuple[Array, Array]:
        """The same for each of its own runs, from all the others (Rasmussen & Williams 2006, equation 5.12)."""
        precisions = (self._whiteners**2).sum(axis=2)
        scores = self.scores.copy()
        for whitener, precision, members in zip(self._whiteners, precisions, self._members, strict=True):
            scores[:, members] -= whitener @ self._whitened_scores[:, members] / precision[:, None]
        return self.mean + scores @ self.loadings, (1 / precisions).T @ self._shares

    def _covariances(self, inputs: Array) -> Array:
        """(groups, new runs, runs), without noise."""
        squares = (inputs[:, None] - self.inputs) ** 2
        distances = np.moveaxis(squares @ self.lengths.T**-2, -1, 0)
        smooth, linear, _ = self.variances.T[:, :, None, None]
        return smooth * np.exp(-distances / 2) + linear * (1 + inputs @ self.inputs.T)

    @cached_property
    def _whiteners(self) -> Array:
        """For each group, W with W W^T the inverse of the covariance of the runs."""
        one = np.eye(len(self.inputs))
        factors = np.linalg.cholesky(self._covariances(self.inputs) + self.variances[:, 2, None, None] * one)
        return np.array([solve_triangular(factor, one, lower=True).T for factor in factors])

    @cached_property
    def _members(self) -> list[slice]:
        edges = np.searchsorted(self.group, np.arange(len(self.lengths) + 1))
        return list(map(slice, edges[:-1], edges[1:]))

    @cached_property
    def _whitened_scores(self) -> Array:
        pairs = zip(self._whiteners, self._members, strict=True)
        return np.hstack([whitener.T @ self.scores[:, members] for whitener, members in pairs])

    @cached_property
    def _shares(self) -> Array:
        """The variance of each output for a unit variance in each group."""
        return np.array([(self.loadings[members] ** 2).sum(axis=0) for members in self._members])


def with_constant(inputs: Array) -> Array:
    """The terms of a plane."""
    return np.column_stack([np.ones(len(inputs)), inputs])


def polynomial(inputs: Array) -> Array:
    """All terms up to the second degree: 1, then the inputs, and then their products."""
    terms = with_constant(inputs)
    first, second = _pairs(terms.shape[1])
    return terms[:, first] * terms[:, second]


@cache
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count)

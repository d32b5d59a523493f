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

    smooth exp(-|(u - u') / lengths|^2 / 2) + linear (1 + u . u') + rough exp(-|(v - v') / rough_lengths|^2 / 2)

    where v are the last few of the inputs u, if any. A run has one row of inputs, or an axis of rows that are left out
    together. Each row has a white noise besides, and the rows of a run share another.
    """

    inputs: Array  # (runs, ..., inputs), of order one
    scores: Array  # (runs, ..., components)
    mean: Array  # (outputs,)
    loadings: Array  # (components, outputs)
    group: Array  # of each component
    lengths: Array  # (groups, inputs)
    rough_lengths: Array  # (groups, those last inputs)
    variances: Array  # (groups, 5): smooth, linear, the noise of a row, rough, and the noise of a run

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """The outputs of new runs, and their variances as the kernels have them."""
        rows = as_rows(inputs)
        whitened = self._covariances(rows) @ self._whiteners
        scores = np.empty((len(rows), len(self.group)))
        for own, members in zip(whitened, self._members, strict=True):
            scores[:, members] = own @ self._whitened_scores[:, members]
        smooth, linear, of_row, rough, of_run = self.variances.T[:, :, None]
        prior = smooth + rough + linear * (1 + (rows**2).sum(axis=1))
        unknown = np.maximum(prior - (whitened**2).sum(axis=2), 0)
        return self._outputs(scores, unknown + of_row + of_run, inputs)

    def leave_one_out(self) -> tuple[Array, Array]:
        """The same for each of its own runs, from all the others (Rasmussen & Williams 2006, equation 5.12)."""
        scores, variances = as_rows(self.scores).copy(), []
        for whitener, members in zip(self._whiteners, self._members, strict=True):
            by_run = whitener.reshape(len(self.inputs), -1, len(whitener))
            covariances = np.linalg.inv(by_run @ by_run.transpose(0, 2, 1))  # of each run's rows, given the other runs
            scores[:, members] -= as_rows(covariances @ by_run @ self._whitened_scores[:, members])
            variances.append(covariances.diagonal(axis1=1, axis2=2).ravel())
        return self._outputs(scores, np.array(variances), self.inputs)

    def _outputs(self, scores: Array, variances: Array, inputs: Array) -> tuple[Array, Array]:
        shape = (*inputs.shape[:-1], len(self.mean))
        return (self.mean + scores @ self.loadings).reshape(shape), (variances.T @ self._shares).reshape(shape)

    def _covariances(self, rows: Array) -> Array:
        """(groups, new rows, its own rows), without noise."""
        own = as_rows(self.inputs)
        first = own.shape[1] - self.rough_lengths.shape[1]
        smooth, linear, _, rough, _ = self.variances.T[:, :, None, None]
        return (
            smooth * _nearness(rows, own, self.lengths)
            + rough * _nearness(rows[:, first:], own[:, first:], self.rough_lengths)
            + linear * (1 + rows @ own.T)
        )

    @cached_property
    def _whiteners(self) -> Array:
        """For each group, W with W W^T the inverse of the covariance of its own rows."""
        rows = as_rows(self.inputs)
        one, shared = np.eye(len(rows)), same_run(len(rows), len(rows) // len(self.inputs))
        _, _, of_row, _, of_run = self.variances.T[:, :, None, None]
        factors = np.linalg.cholesky(self._covariances(rows) + of_row * one + of_run * shared)
        return np.array([solve_triangular(factor, one, lower=True).T for factor in factors])

    @cached_property
    def _members(self) -> list[slice]:
        edges = np.searchsorted(self.group, np.arange(len(self.lengths) + 1))
        return list(map(slice, edges[:-1], edges[1:]))

    @cached_property
    def _whitened_scores(self) -> Array:
        pairs = zip(self._whiteners, self._members, strict=True)
        return np.hstack([whitener.T @ as_rows(self.scores)[:, members] for whitener, members in pairs])

    @cached_property
    def _shares(self) -> Array:
        """The variance of each output for a unit variance in each group."""
        return np.array([(self.loadings[members] ** 2).sum(axis=0) for members in self._members])


def _nearness(first: Array, second: Array, lengths: Array) -> Array:
    return np.exp(-np.moveaxis((first[:, None] - second) ** 2 @ lengths.T**-2, -1, 0) / 2)


def same_run(rows: int, rows_a_run: int) -> Array:
    """For each two rows, 1 if they are of one run."""
    runs = np.arange(rows) // rows_a_run
    return (runs[:, None] == runs).astype(float)


def as_rows(array: Array) -> Array:
    """With all axes but the last joined."""
    return array.reshape(-1, array.shape[-1])


def with_constant(inputs: Array) -> Array:
    """The terms of a plane."""
    return np.column_stack([np.ones(len(inputs)), inputs])


def polynomial(inputs: Array) -> Array:
    """All terms up to the second degree: 1, then the inputs, and then their products."""
    terms = with_constant(inputs)
    first, second = pairs_of_terms(terms.shape[1])
    return terms[:, first] * terms[:, second]


@cache
def pairs_of_terms(count: int) -> tuple[Array, ...]:
    """For each term of `polynomial`, the two terms of a plane whose product it is."""
    return np.triu_indices(count)

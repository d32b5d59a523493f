"""`ginkaku.Likelihood`."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.emulation.correlations import joint_covariance
from ginkaku.emulation.emulator import Emulator
from ginkaku.inference.constraints import Constraints
from ginkaku.inference.data_vector import DataVector

_WALKERS, _STEPS, _MOST_STEPS = 48, 400, 8000
_TIMES = 50  # autocorrelation times in a chain, of which the first third is dropped
_AT_AN_END = 0.025  # of the samples, within a twentieth of a range from either end


class _Part(NamedTuple):
    """The points of one statistic at one redshift."""

    emulator: Emulator
    redshift: float
    names: list[str]  # of the emulator's parameters, in the likelihood
    rows: Array  # of the data vector
    matrix: Array  # from the emulator's points to those rows


class Likelihood:
    """The probability of parameters, given a data vector and emulators of its statistics.

    Calling it with the values of `parameters` gives the logarithm of the posterior, up to a constant, as emcee wants.
    Rows of values give an array. The prior is flat within the emulators' ranges, and the result is -inf outside them.

    The emulators' errors are added to the data's covariance, with their correlations. If that covariance is from
    realizations, the Gaussian is widened as Percival et al. (2022) give, so that intervals keep their coverage.

    Args:
        data: A `DataVector`.
        emulators: An `Emulator` for each of its statistics, by name. Each predicts at the data's bins and redshift.
        fixed: The values of the parameters that are not to vary.
        priors: The mean and the standard deviation of a Gaussian prior, by parameter.

    Attributes:
        parameters: The lowest and highest value of each free parameter, by name. If several samples have an
            occupation, their parameters are named like `red.logM_min`.
        best_fit: The likeliest value of each.
        covariance: That of the data and of the emulators together, at the best fit.
    """

    def __init__(
        self,
        data: DataVector,
        emulators: Mapping[str, Emulator],
        *,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        if not (isinstance(emulators, Mapping) and isinstance(fixed or {}, Mapping)):
            raise GinkakuError("give emulators by their statistics' names, and fixed values by their parameters' names")
        if not all(np.shape(prior) == (2,) for prior in (priors or {}).values()):
            raise GinkakuError("a prior is a mean and a standard deviation, as in priors={'Omega_m': (0.31, 0.01)}")
        self._data, self._fixed, priors = data, dict(fixed or {}), priors or {}
        self._parts, ranges = _parts_of(data, emulators)
        for key in (key for key in (*self._fixed, *priors) if key not in ranges):
            raise GinkakuError(unknown("parameter", key, ranges))
        self.parameters = {key: ends for key, ends in ranges.items() if key not in self._fixed}
        if not self.parameters or not all(width > 0 for _, width in priors.values()):
            raise GinkakuError("a likelihood needs a free parameter, and priors whose widths are above 0")
        self._low, self._high = np.array(list(self.parameters.values())).T
        self._means, self._widths = np.array([priors.get(key, (0, np.inf)) for key in self.parameters], float).T
        best = (self._low + self._high) / 2
        self._checked(best)
        # The emulators' errors are held fixed, or the fit would be drawn to where they are large.
        for _ in range(3):
            self.covariance = data.covariance + self._emulators_covariance(best)
            self._factor = np.linalg.cholesky(self.covariance)
            fit = least_squares(self._residuals, best, bounds=(self._low, self._high), x_scale=self._high - self._low)
            best = fit.x
        self.covariance.flags.writeable = False  # a change would have no effect
        self.best_fit = dict(zip(self.parameters, best.tolist(), strict=True))

    def __call__(self, values: ArrayLike | Mapping[str, float]) -> Any:
        points = self._points(values)
        inside, logs = ((points >= self._low) & (points <= self._high)).all(axis=1), np.full(len(points), -np.inf)
        for part in self._parts:
            inside &= part.emulator._exists(self._table(part, points))
        if inside.any():
            squares = (self._misses(points[inside]) ** 2).sum(axis=1)
            logs[inside] = self._log_likelihood(squares) - (self._pulls(points[inside]) ** 2).sum(axis=1) / 2
        return logs if not isinstance(values, Mapping) and np.ndim(values) == 2 else float(logs[0])

    def model(self, values: ArrayLike | Mapping[str, float]) -> Array:
        """Predict the data vector.

        Args:
            values: Those of `parameters`, in order or by name.

        Returns:
            A value for each of the data's points.
        """
        return self._models(self._checked(self._points(values)[0])[None])[0]

    def sample(self, *, seed: int = 0, truth: Mapping[str, float] | None = None) -> Constraints:
        """Sample the posterior with emcee, until the chain is fifty autocorrelation times long.

        Args:
            seed: Of the random numbers.
            truth: Values to mark in the figure.

        Returns:
            `Constraints`. Their `notes` give the best chi^2, and name the parameters that their ranges limit.
        """
        import emcee

        random, size = np.random.RandomState(seed), len(self.parameters)
        best, walkers = np.array(list(self.best_fit.values())), max(_WALKERS, 4 * size)
        start = best + 0.1 * (random.uniform(self._low, self._high, (walkers, size)) - best)
        sampler = emcee.EnsembleSampler(walkers, size, self, moves=emcee.moves.DEMove(sigma=0.1), vectorize=True)
        state, times = emcee.State(start, random_state=random.get_state()), np.array([np.inf])
        while not sampler.iteration > _TIMES * times.max() and sampler.iteration < _MOST_STEPS:
            state = sampler.run_mcmc(state, _STEPS)
            times = sampler.get_autocorr_time(discard=sampler.iteration // 3, tol=0)
        chain = sampler.get_chain(discard=sampler.iteration // 3, thin=max(sampler.iteration // 400, 1), flat=True)
        notes = [
            f"The best fit has chi^2 = {(self._misses(best[None]) ** 2).sum():.1f} for {len(self._data.values)} points."
        ]
        near_end = (abs(2 * (chain - self._low) / (self._high - self._low) - 1) > 0.9).mean(axis=0) > _AT_AN_END
        if limited := [key for key, is_near in zip(self.parameters, near_end, strict=True) if is_near]:
            notes.append(f"The emulators' ranges limit {', '.join(limited)}, and not the data alone.")
        if not sampler.iteration > _TIMES * times.max():
            notes.append(f"The chain has not converged in {sampler.iteration} steps.")
            warnings.warn(notes[-1], stacklevel=2)
        return Constraints(pd.DataFrame(chain, columns=list(self.parameters)), truth, notes)

    def _log_likelihood(self, squares: Array) -> Array:
        count, size, free = self._data.realizations, len(self._data.values), len(self.parameters)
        if count is None:
            return -squares / 2
        scatter = (count - size - 2) / ((count - size - 1) * (count - size - 4)) * max(size - free, 0)
        return -(free + 2 + (count - 1 + scatter) / (1 + scatter)) / 2 * np.log1p(squares / (count - 1))

    def _points(self, values: ArrayLike | Mapping[str, float]) -> Array:
        given = [values[key] for key in self.parameters if key in values] if isinstance(values, Mapping) else values
        points = np.atleast_2d(np.asarray(given, float))
        if points.ndim > 2 or points.shape[1] != len(self.parameters):
            raise GinkakuError(f"give a value for each of {', '.join(self.parameters)}, and not {np.shape(given)}")
        return points

    def _checked(self, point: Array) -> Array:
        """Return a point, unless an emulator refuses it with a reason."""
        for part in self._parts:
            part.emulator._table(
                part.redshift, dict(zip(part.emulator.parameters, self._table(part, point[None])[0, 1:], strict=True))
            )
        return point

    def _table(self, part: _Part, points: Array) -> Array:
        """Return the rows that a part's emulator takes: the redshift, and its parameters."""
        columns = self._fixed | dict(zip(self.parameters, points.T, strict=True))
        return np.column_stack(
            [np.broadcast_to(each, len(points)) for each in (part.redshift, *(columns[name] for name in part.names))]
        )

    def _models(self, points: Array) -> Array:
        models = np.empty((len(points), len(self._data.values)))
        for part in self._parts:
            models[:, part.rows] = np.nan_to_num(part.emulator._predict(self._table(part, points))[0]) @ part.matrix.T
        return models

    def _misses(self, points: Array) -> Array:
        return solve_triangular(self._factor, (self._models(points) - self._data.values).T, lower=True).T

    def _pulls(self, points: Array) -> Array:
        return (points - self._means) / self._widths

    def _residuals(self, point: Array) -> Array:
        return np.append(self._misses(point[None]), self._pulls(point))

    def _emulators_covariance(self, point: Array) -> Array:
        modes = [
            part.emulator._error_modes(self._table(part, point[None])[0]).times(part.matrix) for part in self._parts
        ]
        order = np.argsort(np.concatenate([part.rows for part in self._parts]))
        return joint_covariance(modes)[np.ix_(order, order)]


def _parts_of(
    data: DataVector, emulators: Mapping[str, Emulator]
) -> tuple[list[_Part], dict[str, tuple[float, float]]]:
    """Match each statistic with its emulator. Also return the range of each parameter that all emulators cover."""
    names = list(data.points["statistic"].unique())
    for name in (name for name in names if name not in emulators):
        raise GinkakuError(f"the statistic '{name}' has no emulator: there are {', '.join(emulators) or 'none'}")
    samples = {name: emulators[name]._points["sample"][0] for name in names if emulators[name]._nodes}
    parts, ranges, is_mixed = [], dict[str, tuple[float, float]](), len(set(samples.values())) > 1
    for _, points in data.points.groupby(["statistic", "redshift"], sort=False, dropna=False):
        name, redshift = points["statistic"].iloc[0], points["redshift"].iloc[0]
        emulator, own = emulators[name], []
        for parameter, (low, high) in emulator.parameters.items():
            own.append(
                f"{samples[name]}.{parameter}" if is_mixed and parameter in emulator._occupation.ranges else parameter
            )
            before = ranges.get(own[-1], (low, high))
            ranges[own[-1]] = max(low, before[0]), min(high, before[1])
        try:
            parts.append(_Part(emulator, redshift, own, points.index.to_numpy(), _matrix(emulator, redshift, points)))
        except GinkakuError as error:
            raise GinkakuError(f"{name}: {error}") from None
    _check_one_cosmology([emulators[name] for name in names], ranges)
    return parts, ranges


def _check_one_cosmology(emulators: list[Emulator], ranges: Mapping[str, tuple[float, float]]) -> None:
    """Refuse emulators that would be fitted in different cosmologies at once."""
    first = emulators[0]._space
    if any(set(each._space.ranges) != set(first.ranges) for each in emulators):
        raise GinkakuError(
            "the emulators do not vary the same cosmological parameters, and so cannot be fitted together"
        )
    for key in (key for key, (low, high) in ranges.items() if not low < high):
        raise GinkakuError(f"the emulators have no value of {key} in common")
    middle = {key: sum(ranges[key]) / 2 for key in first.ranges}
    for other in (each._space for each in emulators if each._space.defaults != first.defaults):
        if differing := first.differences(other.cosmology_at(middle), middle, 1e-3):
            raise GinkakuError(f"the emulators' designs differ in {', '.join(differing)}")


def _matrix(emulator: Emulator, redshift: float, points: pd.DataFrame) -> Array:
    """Return the matrix from an emulator's points to those of one statistic."""
    if (
        "column" in points
        and (points["column"].str.replace("_[xyz]$", "", regex=True) != re.sub("_[xyz]$", "", emulator.column)).any()
    ):
        raise GinkakuError(f"it is {points['column'].iloc[0]}, but its emulator is of {emulator.column}")
    if (depth := emulator._notes.get("pi_max")) and "pi_max" in points and not np.allclose(points["pi_max"], depth):
        raise GinkakuError(f"it has pi_max = {points['pi_max'].iloc[0]:g}, but its emulator has {depth:g}")
    if "sample" in points and points["sample"].nunique() > len(set(emulator._points.get("sample", [""]))):
        raise GinkakuError("it has more samples than its emulator: give each sample a statistic and an emulator")
    middle = {key: sum(ends) / 2 for key, ends in emulator.parameters.items()}
    is_known = np.isfinite(emulator._predict(emulator._table(redshift, middle)[0])[0][0])
    own, matrix = pd.DataFrame(emulator._points), np.zeros((len(points), len(is_known)))
    keys = [key for key in emulator._points if key != own.columns[-1] or own[key].dtype.kind not in "fiu"]
    # A survey's sample need not have the name of the emulator's, and all lines of sight have one mean.
    keys = [
        key
        for key in keys
        if own[key].nunique() > 1 or (key not in ("sample", "axis") and key in points and points[key].notna().all())
    ]
    if missing := [key for key in keys if key not in points]:
        raise GinkakuError(f"its emulator has several curves, so its points need the column {' and '.join(missing)}")
    for rows in points.groupby(keys, sort=False, dropna=False).indices.values() if keys else [np.arange(len(points))]:
        curve = points.iloc[rows]
        places = np.flatnonzero((own[keys] == curve[keys].iloc[0]).all(axis="columns"))
        if not is_known[places].any():
            raise GinkakuError(f"its emulator has no values at z = {redshift:g} for {curve[keys].iloc[0].to_dict()}")
        matrix[rows] = _rows_for(emulator, places, is_known, curve)
    return matrix


def _rows_for(emulator: Emulator, places: Array, is_known: Array, curve: pd.DataFrame) -> Array:
    """Return the matrix from an emulator's points to those of one curve, which the emulator has at `places`."""
    *_, x = emulator._points.values()
    edges = curve.reindex(columns=["lo", "hi"]).to_numpy(float).T
    if x.dtype.kind not in "fiu":
        if np.isfinite(edges).any() or len(curve) > 1:
            raise GinkakuError(f"it has several points, but {emulator.column} of {emulator.kind} is one number")
        return np.arange(len(x))[None] == places[0]
    if not np.isfinite(edges).all():
        raise GinkakuError("its points need the edges of their bins, in the columns lo and hi")
    same = (
        np.isclose(edges[..., None], emulator._edges(places)[:, None], rtol=1e-9, atol=0).all(axis=0) & is_known[places]
    )
    if (same.sum(axis=1) == 1).all():  # as they are for a curve of one point, which cannot be interpolated
        return np.arange(len(x)) == places[same.argmax(axis=1), None]
    try:
        return emulator._rebinning(places, is_known, edges)
    except GinkakuError as error:
        raise GinkakuError(f"in its emulator, {error}. Give the statistic a `range` or `bins` within those") from None

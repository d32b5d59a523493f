"""From the curves of a design's runs to a model, and its validation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.fitting import fit
from ginkaku.emulation.model import Level, Model
from ginkaku.emulation.redshifts import RedshiftSpline
from ginkaku.emulation.regression import polynomial, with_constant
from ginkaku.emulation.scales import Scale
from ginkaku.emulation.theory import Theory
from ginkaku.emulation.validation import Trial, calibrate, try_out

_CORRECTION_INPUTS = 3
_NONLINEAR = 3.0  # Mpc/h


class Better(NamedTuple):
    """The runs of a second level, which have the phases of the first."""

    rows: Array  # which of the first level's cosmologies they are of
    values: Array


class Further(NamedTuple):
    """Many realizations of one cosmology."""

    coordinates: Array
    values: Array  # with a row for each realization. At least two must have each point that the design has
    is_better: bool  # whether they are of the second level


@dataclass(frozen=True, kw_only=True)
class TrainingSet:
    """Values are (cosmologies, redshifts, points), and NaN where they are not known."""

    coordinates: Array
    theory_inputs: Array  # of each cosmology
    redshifts: Array
    curves: Array  # the number of the curve that each point is on
    scale: Scale  # whose knees are yet to be chosen
    values: Array
    better: Better | None = None
    further: Further | None = None


class Validation(NamedTuple):
    """Leave-one-out results at the best level, in the unit of the statistic."""

    rows: Array  # which cosmologies they are of
    simulated: Array
    misses: Array
    errors: Array
    sizes: Array  # what misses are relative to
    learning: list[dict[int, float]]  # of each level


class _Tried(NamedTuple):
    level: Level
    trial: Trial
    variances: Array  # that would have been stated for its misses


def train(runs: TrainingSet) -> tuple[Model, Validation]:
    theory = _fit_theory(runs.coordinates, runs.theory_inputs)
    theories = _theories(theory, runs.coordinates, runs.redshifts)
    if runs.scale.one_halo:
        scale = runs.scale.with_masses(runs.curves, runs.values, theories)
    else:
        scale = _with_knees(runs, theory)
    divisors = _divisors(scale, theories)
    fitted, noise = scale.fitted(runs.values, divisors), scale.noise(divisors)
    directions = _directions(runs.coordinates, theories[len(theories) // 2])
    first = _fit_level(runs.coordinates, directions, fitted, noise)
    tried, rows, simulated = [first], np.arange(len(fitted)), runs.values
    misses, variances = first.trial.misses, first.variances
    if runs.better:
        rows, simulated = runs.better
        gain = scale.fitted(simulated, divisors[rows]) - fitted[rows]
        second = _fit_level(runs.coordinates[rows], _main_directions(runs.coordinates, fitted), gain, noise[rows])
        tried.append(second)
        misses, variances = misses[rows] + second.trial.misses, variances[rows] + second.variances
    smooth = first.level.predict(runs.coordinates)[0].reshape(fitted.shape)
    model = Model(
        theory=theory,
        scale=scale,
        levels=tuple(each.level for each in tried),
        spline=RedshiftSpline.through(runs.redshifts, np.isfinite(fitted).sum(axis=0) > 0, smooth),
        offset=np.zeros(fitted.shape[1:]),
        offset_variance=np.zeros(fitted.shape[1:]),
    )
    truth = scale.fitted(simulated, divisors[rows])
    predicted = truth + misses.reshape(truth.shape)
    validation = Validation(
        rows=rows,
        simulated=simulated,
        misses=scale.values(predicted, divisors[rows]) - simulated,
        errors=np.sqrt(variances).reshape(truth.shape) * scale.size(predicted, divisors[rows]),
        sizes=scale.size(truth, divisors[rows]),
        learning=[each.trial.learning for each in tried],
    )
    return (_with_further(model, runs.further) if runs.further else model), validation


def _fit_theory(coordinates: Array, inputs: Array) -> Array:
    """A polynomial gives theory its inputs in any design, also those such as sigma8 that would need CLASS. Its errors
    do no harm, since training divides by the same theory as prediction multiplies with."""
    terms = polynomial(coordinates)
    used = terms.shape[1] if len(terms) >= 1.5 * terms.shape[1] else 1 + coordinates.shape[1]
    coefficients = np.zeros((terms.shape[1], inputs.shape[1]))
    coefficients[:used] = np.linalg.lstsq(terms[:, :used], inputs - inputs.mean(axis=0), rcond=1e-3)[0]
    coefficients[0] += inputs.mean(axis=0)
    return coefficients


def _theories(coefficients: Array, coordinates: Array, redshifts: Array) -> list[Theory]:
    inputs = polynomial(coordinates) @ coefficients
    return [Theory(inputs, np.full(len(inputs), redshift)) for redshift in redshifts]


def _divisors(scale: Scale, theories: list[Theory]) -> Array:
    return np.stack([scale.divisor(theory) for theory in theories], axis=1)


def _with_knees(runs: TrainingSet, theory: Array) -> Scale:
    def ratios(coordinates: Array, values: Array) -> Array:
        return values / _divisors(runs.scale, _theories(theory, coordinates, runs.redshifts))

    others = []
    if runs.better:
        others.append(ratios(runs.coordinates[runs.better.rows], runs.better.values))
    if runs.further:
        others.append(ratios(runs.further.coordinates[None], runs.further.values))
    return runs.scale.with_knees(runs.coordinates, ratios(runs.coordinates, runs.values), others)


def _fit_level(coordinates: Array, directions: Array, fitted: Array, noise: Array) -> _Tried:
    inputs, outputs, noise = coordinates @ directions, fitted.reshape(len(fitted), -1), noise.reshape(len(noise), -1)
    found, trial = fit(inputs, outputs), try_out(inputs, outputs)
    regression, gaps = found.regression, np.isnan(outputs) & ~np.isnan(outputs).all(axis=0)
    calibration, variances = calibrate(trial.misses, np.maximum(regression.leave_one_out()[1], 1e-30) * noise)
    doubts = gaps * (2 * found.scatter) ** 2 if gaps.any() else np.zeros((0, outputs.shape[1]))
    level = Level(directions=directions, regression=regression, calibration=calibration, doubts=doubts)
    return _Tried(level, trial, variances)


def _directions(coordinates: Array, theory: Theory) -> Array:
    """The coordinates themselves, and two mixtures of them along which statistics bend most: the acoustic scale, and
    the amplitude where matter turns nonlinear. A kernel's lengths could not single out an oblique direction."""
    features = np.log(np.hstack([theory.sound_horizon, theory.sigma(np.array([_NONLINEAR]))[0] * theory.growth]))
    slopes = np.linalg.lstsq(with_constant(coordinates), features, rcond=1e-3)[0][1:]
    lengths = np.linalg.norm(slopes, axis=0)
    oblique = (lengths > 1e-3) & (abs(slopes).max(axis=0) < 0.99 * lengths)
    return np.hstack([np.eye(len(slopes)), slopes[:, oblique] / lengths[oblique]])


def _main_directions(coordinates: Array, fitted: Array) -> Array:
    """Those in which the first level changes most. What it lacks changes along the same, and a few runs can follow
    only a few inputs."""
    outputs = fitted.reshape(len(fitted), -1)
    means = np.nansum(outputs, axis=0) / np.maximum((~np.isnan(outputs)).sum(axis=0), 1)
    slopes = np.linalg.lstsq(coordinates - coordinates.mean(axis=0), np.nan_to_num(outputs - means))[0]
    return np.linalg.svd(slopes, full_matrices=False)[0][:, :_CORRECTION_INPUTS]


def _with_further(model: Model, further: Further) -> Model:
    """The model then gives their mean at their cosmology, and is moved as much everywhere else. So its own
    error at that cosmology is carried everywhere too."""
    coordinates, shape = further.coordinates[None], model.offset.shape
    divisor = _divisors(model.scale, _theories(model.theory, coordinates, model.spline.redshifts))[0]
    levels = model.levels if further.is_better else model.levels[:1]
    own, variance = np.sum([level.predict(coordinates) for level in levels], axis=0).reshape(2, *shape)
    values = np.ma.masked_invalid(further.values)
    mean = model.scale.fitted(values.mean(axis=0).filled(np.nan), divisor)
    error = np.sqrt(values.var(axis=0, ddof=1) / values.count(axis=0)).filled(np.nan) / model.scale.size(mean, divisor)
    variance = variance * model.scale.noise(divisor) + error**2
    return replace(model, offset=np.nan_to_num(mean - own), offset_variance=np.nan_to_num(variance))

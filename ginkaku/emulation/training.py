"""From the curves of a design's runs to a model, and its validation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.levels import Runs, first_level, second_level
from ginkaku.emulation.model import Level, Model
from ginkaku.emulation.offsets import Offset
from ginkaku.emulation.redshifts import RedshiftSpline
from ginkaku.emulation.regression import pairs_of_terms, polynomial
from ginkaku.emulation.scales import Scale
from ginkaku.emulation.theory import Theory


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
    doubt: Array | None = None  # the standard deviation of what all runs miss alike, which no validation can see


class Validation(NamedTuple):
    """Leave-one-out results at the best level, in the unit of the statistic."""

    rows: Array  # which cosmologies they are of
    simulated: Array
    misses: Array
    errors: Array
    sizes: Array  # what misses are relative to
    learning: list[dict[int, float]]  # of each level


def train(runs: TrainingSet) -> tuple[Model, Validation]:
    theory = _fit_theory(runs.coordinates, runs.theory_inputs)
    theories = _theories(theory, runs.coordinates, runs.redshifts)
    if runs.scale.one_halo:
        scale = runs.scale.with_masses(runs.curves, runs.values, theories)
    else:
        scale = _with_knees(runs, theory)
    divisors = _divisors(scale, theories)
    fitted, noise = scale.fitted(runs.values, divisors), scale.noise(divisors)
    design = Runs(runs.coordinates, theories, fitted, noise)
    first = first_level(design)
    tried, rows, simulated = [first], np.arange(len(fitted)), runs.values
    misses, variances = first.trial.misses, first.variances
    if runs.better:
        rows, simulated = runs.better
        gain = scale.fitted(simulated, divisors[rows]) - fitted[rows]
        twins = Runs(
            runs.coordinates[rows], _theories(theory, runs.coordinates[rows], runs.redshifts), gain, noise[rows]
        )
        second = second_level(twins, design)
        tried.append(second)
        misses, variances = misses[rows] + second.trial.misses, variances[rows] + second.variances
    smooth = _at_snapshots(first.level, runs.coordinates, theories)[0]
    if first.level.epochs:  # it follows each run between the snapshots, and only their common trend is in doubt there
        smooth = smooth.mean(axis=0, keepdims=True)
    model = Model(
        theory=theory,
        scale=scale,
        levels=tuple(each.level for each in tried),
        spline=RedshiftSpline.through(runs.redshifts, np.isfinite(fitted).sum(axis=0) > 0, smooth),
        offset=Offset.none(fitted.shape[1:]),
    )
    truth = scale.fitted(simulated, divisors[rows])
    predicted = truth + misses
    validation = Validation(
        rows=rows,
        simulated=simulated,
        misses=scale.values(predicted, divisors[rows]) - simulated,
        errors=scale.errors(predicted, variances, divisors[rows]),
        sizes=scale.size(truth, divisors[rows]),
        learning=[each.trial.learning_curve() for each in tried],
    )
    if runs.further:
        model = _with_further(model, runs.further)
    if runs.doubt is not None:
        shared = np.ma.masked_invalid((runs.doubt / scale.size(fitted, divisors)) ** 2).mean(axis=0).filled(0)
        model = replace(model, offset=replace(model.offset, variances=model.offset.variances + shared))
    return model, validation


def _fit_theory(coordinates: Array, inputs: Array) -> Array:
    """A polynomial gives theory its inputs in any design, also those such as sigma8 that would need CLASS. What it
    misses is emulated with the rest, since training divides by the same theory as prediction multiplies with.

    Few runs cannot fix all its terms. Most inputs are the logarithm of one parameter, so a penalty prefers squares to
    other products.
    """
    first, second = pairs_of_terms(1 + coordinates.shape[1])
    penalties = np.select([first == 0, first == second], [1e-3, 1e-2], 0.3)
    terms = np.vstack([polynomial(coordinates), np.diag(penalties)])
    offsets = np.vstack([inputs - inputs.mean(axis=0), np.zeros((len(penalties), inputs.shape[1]))])
    coefficients = np.linalg.lstsq(terms, offsets)[0]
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


def _at_snapshots(level: Level, coordinates: Array, theories: list[Theory]) -> Array:
    """Its outputs and their variances, each as (cosmologies, snapshots, points)."""
    found = [np.array(level.predict(coordinates, theory))[:, :, number] for number, theory in enumerate(theories)]
    return np.stack(found, axis=2)


def _with_further(model: Model, further: Further) -> Model:
    """The model then gives their mean at their cosmology, and is moved as much everywhere else. So its own
    error at that cosmology is carried everywhere too."""
    coordinates = further.coordinates[None]
    theories = _theories(model.theory, coordinates, model.spline.redshifts)
    divisor = _divisors(model.scale, theories)[0]
    levels = model.levels if further.is_better else model.levels[:1]
    own, variance = np.sum([_at_snapshots(level, coordinates, theories) for level in levels], axis=0)[:, 0]
    values = np.ma.masked_invalid(further.values)
    mean = model.scale.fitted(values.mean(axis=0).filled(np.nan), divisor)
    error = np.sqrt(values.var(axis=0, ddof=1) / values.count(axis=0)).filled(np.nan) / model.scale.size(mean, divisor)
    variance = variance * model.scale.noise(divisor) + error**2
    return replace(model, offset=Offset.measured(mean - own, variance, theories))

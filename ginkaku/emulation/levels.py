"""Fitting one level of accuracy: its inputs, and whether its snapshots are fitted apart or together."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.epochs import OF_STRUCTURE, Epochs
from ginkaku.emulation.fitting import fit
from ginkaku.emulation.model import Level
from ginkaku.emulation.regression import with_constant
from ginkaku.emulation.theory import Theory
from ginkaku.emulation.validation import Trial, calibrate, cross_validate

_CORRECTION_INPUTS = 3
_NONLINEAR = 3.0  # Mpc/h
_FEWEST_TOGETHER = 4  # snapshots. With fewer, leaving a run out says too little of the error between them
_MOST_TOGETHER = 1500  # snapshots of all runs. The time of a prediction goes as their square


class Runs(NamedTuple):
    coordinates: Array
    theories: list[Theory]  # one for each snapshot
    fitted: Array  # (runs, snapshots, points)
    noise: Array  # as `Scale.noise` gives it


class Tried(NamedTuple):
    level: Level
    trial: Trial  # its misses are (runs, snapshots, points)
    variances: Array  # that would have been stated for those


def first_level(runs: Runs) -> Tried:
    plain = np.eye(runs.coordinates.shape[1])
    return _better_of(runs, np.hstack([plain, _oblique_directions(runs)]), plain)


def second_level(twins: Runs, first: Runs) -> Tried:
    directions = _main_directions(first)
    return _better_of(twins, directions, directions)


def _better_of(runs: Runs, apart: Array, together: Array) -> Tried:
    """Of the two fits, with these directions, the one that misses less when runs are left out."""
    found = _fit(runs, apart, None)
    count, snapshots, _ = runs.fitted.shape
    if snapshots < _FEWEST_TOGETHER or count * snapshots > _MOST_TOGETHER:
        return found
    other = _fit(runs, together, Epochs.spanning(runs.theories))
    return min(found, other, key=lambda each: _typical_miss(each.trial.misses))


def _fit(runs: Runs, directions: Array, epochs: Epochs | None) -> Tried:
    inputs, shape = runs.coordinates @ directions, runs.fitted.shape
    if epochs:
        inputs = np.stack([np.hstack([inputs, epochs.inputs(theory)]) for theory in runs.theories], axis=1)
        outputs, rough = runs.fitted, OF_STRUCTURE
    else:
        outputs, rough = runs.fitted.reshape(len(inputs), -1), 0
    found, trial = fit(inputs, outputs, rough), cross_validate(inputs, outputs, rough)
    trial = trial._replace(misses=trial.misses.reshape(shape))
    expected = np.maximum(found.regression.leave_one_out()[1].reshape(shape), 1e-30) * runs.noise
    calibration, variances = calibrate(trial.misses, expected)
    gaps = np.isnan(runs.fitted) & ~np.isnan(runs.fitted).all(axis=0)
    doubts = gaps * (2 * found.scatter.reshape(-1, shape[2])) ** 2 if gaps.any() else np.zeros((0, *shape[1:]))
    level = Level(
        directions=directions, epochs=epochs, regression=found.regression, calibration=calibration, doubts=doubts
    )
    return Tried(level, trial, variances)


def _typical_miss(misses: Array) -> float:
    """The mean logarithm of the points' mean squares, in which the noisiest count no more than the others."""
    is_known = ~np.isnan(misses).all(axis=0)
    return float(np.log(np.nanmean(misses[:, is_known] ** 2, axis=0) + 1e-20).mean())


def _oblique_directions(runs: Runs) -> Array:
    """Two mixtures of the coordinates along which statistics bend most: the acoustic scale, and the amplitude where
    matter turns nonlinear. A kernel's lengths could not single out an oblique direction."""
    theory = runs.theories[len(runs.theories) // 2]
    features = np.log(np.hstack([theory.sound_horizon, theory.sigma(np.array([_NONLINEAR]))[0] * theory.growth]))
    slopes = np.linalg.lstsq(with_constant(runs.coordinates), features, rcond=1e-3)[0][1:]
    lengths = np.linalg.norm(slopes, axis=0)
    oblique = (lengths > 1e-3) & (abs(slopes).max(axis=0) < 0.99 * lengths)
    return slopes[:, oblique] / lengths[oblique]


def _main_directions(first: Runs) -> Array:
    """Those in which the first level changes most. What it lacks changes along the same, and a few runs can follow
    only a few inputs."""
    outputs = first.fitted.reshape(len(first.fitted), -1)
    means = np.nansum(outputs, axis=0) / np.maximum((~np.isnan(outputs)).sum(axis=0), 1)
    slopes = np.linalg.lstsq(first.coordinates - first.coordinates.mean(axis=0), np.nan_to_num(outputs - means))[0]
    return np.linalg.svd(slopes, full_matrices=False)[0][:, :_CORRECTION_INPUTS]

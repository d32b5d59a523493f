"""How well a fit predicts runs that it has not seen."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.fitting import fit

_FOLDS = 4
_FEWEST = 3  # runs in a fit of the learning curve


class Trial(NamedTuple):
    misses: Array  # in the shape of the outputs: the prediction from all other runs, less the run's own value
    learning: dict[int, float]  # the RMS miss, by the number of runs that were fitted


def try_out(inputs: Array, outputs: Array, rough: int = 0) -> Trial:
    """A run is predicted from all the others, with components and kernels that were chosen without its quarter of
    the runs. So nothing of it enters. Quarters are of consecutive runs, which in a Sobol design cover the whole space.
    """
    count = len(inputs)
    quarters, halves = np.array_split(np.arange(count), _FOLDS), np.array_split(np.arange(count), 2)
    misses = np.empty_like(outputs)
    for quarter in quarters:
        rest = np.delete(np.arange(count), quarter)
        regression = fit(inputs[rest], outputs[rest], rough).through(inputs, outputs)
        misses[quarter] = regression.leave_one_out()[0][quarter] - outputs[quarter]
    learning = {
        count // len(parts): _rms(np.vstack([_misses_of_rest(inputs, outputs, rough, part) for part in parts]))
        for parts in (quarters, halves)
        if count // len(parts) >= _FEWEST
    }
    return Trial(misses, learning | {count - 1: _rms(misses)})


def calibrate(misses: Array, variances: Array) -> tuple[Array, Array]:
    """For each output, the factor that makes `variances` the mean square of the misses. Also gives the variances with
    the factor that the other runs alone would give, by which it can be told whether the errors cover the misses."""
    squares, known = np.nan_to_num(misses**2 / variances), ~np.isnan(misses)
    total, count = squares.sum(axis=0), known.sum(axis=0)
    return total / np.maximum(count, 1), variances * np.maximum(total - squares, 0) / np.maximum(count - 1, 1)


def _misses_of_rest(inputs: Array, outputs: Array, rough: int, part: Array) -> Array:
    rest = np.delete(np.arange(len(inputs)), part)
    return fit(inputs[part], outputs[part], rough).regression.predict(inputs[rest])[0] - outputs[rest]


def _rms(misses: Array) -> float:
    return float(np.sqrt(np.nanmean(misses**2)))

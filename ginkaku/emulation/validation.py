"""How well a fit predicts runs that it has not seen."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.fitting import fit

_FOLDS = 4
_FEWEST = 3  # runs in a fit of the learning curve


class Trial(NamedTuple):
    inputs: Array
    outputs: Array
    rough: int
    misses: Array  # for each output: the prediction from all other runs, less the run's own value

    def learning_curve(self) -> dict[int, float]:
        """The RMS miss, by the number of runs that were fitted: a quarter, a half, and all but one."""
        count, curve = len(self.inputs), {}
        for parts in (4, 2):
            if count // parts >= _FEWEST:
                misses = [self._misses_of_rest(part) for part in np.array_split(np.arange(count), parts)]
                curve[count // parts] = rms(np.vstack(misses))
        return curve | {count - 1: rms(self.misses)}

    def _misses_of_rest(self, part: Array) -> Array:
        rest = np.delete(np.arange(len(self.inputs)), part)
        regression = fit(self.inputs[part], self.outputs[part], self.rough).regression
        return regression.predict(self.inputs[rest])[0] - self.outputs[rest]


def cross_validate(inputs: Array, outputs: Array, rough: int = 0) -> Trial:
    """A run is predicted from all the others, with components and kernels that were chosen without its quarter of
    the runs. So nothing of it enters. Quarters are of consecutive runs, which in a Sobol design cover the whole space.
    """
    count, misses = len(inputs), np.empty_like(outputs)
    for quarter in np.array_split(np.arange(count), _FOLDS):
        rest = np.delete(np.arange(count), quarter)
        regression = fit(inputs[rest], outputs[rest], rough).through(inputs, outputs)
        misses[quarter] = regression.leave_one_out()[0][quarter] - outputs[quarter]
    return Trial(inputs, outputs, rough, misses)


def calibrate(misses: Array, variances: Array) -> tuple[Array, Array]:
    """For each output, the factor that makes `variances` the mean square of the misses. Also gives the variances with
    the factor that the other runs alone would give, by which it can be told whether the errors cover the misses."""
    squares, known = np.nan_to_num(misses**2 / variances), ~np.isnan(misses)
    total, count = squares.sum(axis=0), known.sum(axis=0)
    return total / np.maximum(count, 1), variances * np.maximum(total - squares, 0) / np.maximum(count - 1, 1)


def rms(values: Array) -> float:
    """Of those that are not NaN."""
    return float(np.sqrt(np.nanmean(values**2)))

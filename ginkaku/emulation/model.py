"""A trained emulator's arrays, and the prediction from them."""

from dataclasses import dataclass

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.redshifts import RedshiftSpline
from ginkaku.emulation.regression import Regression, polynomial
from ginkaku.emulation.scales import Scale
from ginkaku.emulation.theory import Theory


@dataclass(frozen=True, kw_only=True)
class Level:
    """The fit to one set of runs. Its outputs are all points at all redshifts."""

    directions: Array  # from a cosmology's coordinates to the regression's inputs
    regression: Regression
    calibration: Array  # of each output: its leave-one-out variance over that which the kernels give
    doubts: Array  # (runs, outputs): the variance of a value that a run lacks. It has no rows if none does

    def predict(self, coordinates: Array) -> tuple[Array, Array]:
        inputs = coordinates @ self.directions
        outputs, variances = self.regression.predict(inputs)
        variances *= self.calibration
        if len(self.doubts):
            nearness = (((inputs[:, None] - self.regression.inputs) ** 2).sum(axis=2) + 1e-6) ** -3
            variances += nearness @ self.doubts / nearness.sum(axis=1, keepdims=True)
        return outputs, variances


@dataclass(frozen=True, kw_only=True)
class Model:
    """A cosmology's *coordinates* are its parameters, each scaled to lie between -1 and 1."""

    theory: Array  # the coefficients of `polynomial` that give the inputs of `Theory`
    scale: Scale
    levels: tuple[Level, ...]  # the second, if there is one, is what better runs add to the first
    spline: RedshiftSpline
    offset: Array  # (redshifts, points): the mean of many realizations less that of those which the runs share
    offset_variance: Array

    def predict(self, coordinates: Array, redshifts: Array) -> tuple[Array, Array]:
        """Values and their errors, with a row for each cosmology at its own redshift."""
        shape = (len(coordinates), *self.offset.shape)
        outputs, variances = np.sum([level.predict(coordinates) for level in self.levels], axis=0).reshape(2, *shape)
        divisor = self.scale.divisor(self.theory_at(coordinates, redshifts))
        variances = variances * self.scale.noise(divisor)[:, None] + self.offset_variance
        fitted, variance = self.spline.at(redshifts, outputs + self.offset, variances)
        return self.scale.values(fitted, divisor), np.sqrt(variance) * self.scale.size(fitted, divisor)

    def theory_at(self, coordinates: Array, redshifts: Array) -> Theory:
        return Theory(polynomial(coordinates) @ self.theory, redshifts)

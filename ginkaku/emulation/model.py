"""A trained emulator's arrays, and the prediction from them."""

from dataclasses import dataclass

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.epochs import Epochs
from ginkaku.emulation.offsets import Offset
from ginkaku.emulation.redshifts import RedshiftSpline
from ginkaku.emulation.regression import Regression, polynomial
from ginkaku.emulation.scales import Scale
from ginkaku.emulation.theory import Theory


@dataclass(frozen=True, kw_only=True)
class Level:
    """The fit to one set of runs. With `epochs`, each snapshot of a run is a row of the regression. Without, each run
    is one row, whose outputs are all points at all snapshots."""

    directions: Array  # from a cosmology's coordinates to the regression's first inputs
    epochs: Epochs | None
    regression: Regression
    calibration: Array  # (snapshots, points): the leave-one-out variance over that which the kernels give
    doubts: Array  # (runs, snapshots, points): the variance of a value that a run lacks. It has no rows if none does

    def predict(self, coordinates: Array, theory: Theory) -> tuple[Array, Array]:
        """Outputs and their variances as (cosmologies, snapshots, points), for the spline to join. With `epochs`, all
        snapshots have the output at the theory's own redshift, which the spline then leaves as it is."""
        inputs, points = coordinates @ self.directions, self.calibration.shape[1]
        rows = np.hstack([inputs, self.epochs.inputs(theory)]) if self.epochs else inputs
        outputs, variances = (each.reshape(len(rows), -1, points) for each in self.regression.predict(rows))
        variances = variances * self.calibration
        if len(self.doubts):
            runs = self.regression.inputs.reshape(len(self.doubts), -1)[:, : inputs.shape[1]]
            nearness = (((inputs[:, None] - runs) ** 2).sum(axis=2) + 1e-6) ** -3
            variances += np.tensordot(nearness / nearness.sum(axis=1, keepdims=True), self.doubts, axes=1)
        return np.broadcast_to(outputs, variances.shape), variances


@dataclass(frozen=True, kw_only=True)
class Model:
    """A cosmology's *coordinates* are its parameters, each scaled to lie between -1 and 1."""

    theory: Array  # the coefficients of `polynomial` that give the inputs of `Theory`
    scale: Scale
    levels: tuple[Level, ...]  # the second, if there is one, is what better runs add to the first
    spline: RedshiftSpline
    offset: Offset

    def predict(self, coordinates: Array, redshifts: Array) -> tuple[Array, Array]:
        """Values and their errors, with a row for each cosmology at its own redshift."""
        theory = Theory(polynomial(coordinates) @ self.theory, redshifts)
        outputs, variances = np.sum([level.predict(coordinates, theory) for level in self.levels], axis=0)
        divisor = self.scale.divisor(theory)
        variances = variances * self.scale.noise(divisor)[:, None] + self.offset.variances_at(theory)
        fitted, variance = self.spline.at(redshifts, outputs + self.offset.values, variances)
        return self.scale.values(fitted, divisor), self.scale.errors(fitted, variance, divisor)

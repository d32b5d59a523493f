"""The correction for the sample noise that a design's runs share, which is measured at one cosmology."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.epochs import RADII
from ginkaku.emulation.theory import Theory


@dataclass(frozen=True, kw_only=True)
class Offset:
    """The noise changes with the spectrum, so the offset is less sure away from its cosmology. How fast it changes is
    seen between that cosmology's snapshots, over which the spectrum grows."""

    values: Array  # (snapshots, points): the mean of many realizations less that of those which the runs share
    variances: Array  # of those
    origin: Array  # ln sigma at `RADII` in its cosmology
    drift: Array  # of each point: the mean square of d values / d ln sigma

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> Self:
        return cls(
            values=np.zeros(shape), variances=np.zeros(shape), origin=np.zeros(len(RADII)), drift=np.zeros(shape[1])
        )

    @classmethod
    def measured(cls, values: Array, variances: Array, theories: list[Theory]) -> Self:
        """`theories` are of its cosmology at each snapshot. Values are NaN where a point is not known."""
        growth = np.log([theory.growth.item() for theory in theories])
        squares = np.ma.masked_invalid(np.diff(values, axis=0) / np.diff(growth)[:, None]) ** 2
        return cls(
            values=np.nan_to_num(values),
            variances=np.nan_to_num(variances),
            origin=np.log(theories[0].sigma(RADII)[0][0]),
            drift=squares.filled(0).sum(axis=0) / np.maximum(squares.count(axis=0), 1),
        )

    def variances_at(self, theory: Theory) -> Array:
        """For each of the theory's cosmologies."""
        if not self.drift.any():
            return self.variances
        distances = ((np.log(theory.sigma(RADII)[0]) - self.origin) ** 2).mean(axis=1)
        return self.variances + distances[:, None, None] * self.drift

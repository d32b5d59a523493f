"""Distances along the light cone of a flat universe."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.units import HUBBLE, LIGHT_SPEED
from ginkaku.cosmology.expansion import Expansion
from ginkaku.sky.settings import Z_CMB

_STEP = 1e-3  # in ln a


@dataclass(frozen=True)
class Background:
    rows: Array  # of z, the comoving distance in Mpc/h, and H / H_0, from today to the CMB

    @classmethod
    def of(cls, expansion: Expansion, Omega_m: float) -> Self:
        """Integrate an expansion history that reaches today. Before it begins, there is only matter and radiation."""
        times, first = -np.arange(0, math.log1p(Z_CMB) + _STEP, _STEP), expansion.span[0]
        E = expansion.hubble(np.maximum(times, first)) / HUBBLE
        radiation = max(float(expansion.hubble(first) / HUBBLE) ** 2 * math.exp(3 * first) - Omega_m, 0) * math.exp(
            first
        )
        E = np.where(times < first, np.sqrt(Omega_m * np.exp(-3 * times) + radiation * np.exp(-4 * times)), E)
        slopes = LIGHT_SPEED / HUBBLE * np.exp(-times) / E
        distances = np.append(0, (slopes[1:] + slopes[:-1]).cumsum() * _STEP / 2)
        return cls(np.column_stack([np.expm1(-times), distances, E]))

    def distance(self, redshift: ArrayLike) -> Array:
        return np.interp(np.asarray(redshift), self.rows[:, 0], self.rows[:, 1])

    def redshift(self, distance: ArrayLike) -> Array:
        return np.interp(np.asarray(distance), self.rows[:, 1], self.rows[:, 0])

    def E(self, redshift: ArrayLike) -> Array:
        return np.interp(np.asarray(redshift), self.rows[:, 0], self.rows[:, 2])

    def volume_per_redshift(self, redshift: Array) -> Array:
        """Return dV / dz of one steradian, in (Mpc/h)^3."""
        return self.distance(redshift) ** 2 * LIGHT_SPEED / (HUBBLE * self.E(redshift))


def copies_between(box: float, observer: ArrayLike, near: float, far: float) -> Array:
    """Return the corners, as seen from the observer, of the box's copies that reach between two distances."""
    steps = np.arange(-math.ceil(far / box) - 1, math.ceil(far / box) + 1)
    corners = box * np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), -1).reshape(-1, 3) - np.mod(observer, box)
    centres = abs(corners + box / 2)
    nearest, furthest = (np.linalg.norm(each, axis=1) for each in (np.maximum(centres - box / 2, 0), centres + box / 2))
    return corners[(nearest <= far) & (furthest >= near)]

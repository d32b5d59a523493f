"""The inputs that tell a cosmology's snapshots apart, for a regression over cosmology and time together.

Runs with the same phases go through nearly the same states, each at its own time. So their sample noise is mostly a
function of how far the structure has grown, which one run samples coarsely and all runs together finely.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.theory import Theory

OF_STRUCTURE = 3  # the last inputs, with which the sample noise changes quickly
RADII = np.array([3.0, 12.0, 40.0])  # Mpc/h
_LEAST_SPREAD = 0.03  # or an input that hardly varies would be blown up


@dataclass(frozen=True, kw_only=True)
class Epochs:
    """They are the time, and the amplitude, slope and acoustic scale of the linear spectrum, from about -1 to 1."""

    centre: Array
    spread: Array

    @classmethod
    def spanning(cls, theories: list[Theory]) -> Self:
        every = np.vstack(list(map(_logarithms, theories)))
        low, high = every.min(axis=0), every.max(axis=0)
        return cls(centre=(low + high) / 2, spread=np.maximum((high - low) / 2, _LEAST_SPREAD))

    def inputs(self, theory: Theory) -> Array:
        return (_logarithms(theory) - self.centre) / self.spread


def _logarithms(theory: Theory) -> Array:
    small, middle, large = (theory.sigma(RADII)[0] * theory.growth).T
    return np.log(np.column_stack([theory.a, middle, large / small, theory.sound_horizon]))

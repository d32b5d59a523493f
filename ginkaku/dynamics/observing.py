"""How an observer sees a running simulation at times of its own choice, without changing any step.

Between two kicks every particle moves on a straight line, so its position is known at any time. Its velocity is the
mean over its own step.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.dynamics import operators
from ginkaku.spatial.particles import Particles


@dataclass(frozen=True)
class Moment:
    """This rank's particles at one time. An observer must not change them."""

    time: float  # ln a
    paths: Particles  # whose positions are the origins of their straight paths
    drift: float = 0.0  # along those paths, in fixed-point units per km/s
    flow_factor: float = 1.0  # a bulk flow's velocity at this time, over its mean in the mesh step

    def positions(self, chosen: Array | slice = slice(None)) -> Array:
        moved = Particles(np.array(self.paths.positions[chosen]), self.paths.velocities[chosen], self.paths.ids[:0])
        operators.drift_all(moved, self.drift)
        return moved.positions


class Observer(Protocol):
    """All ranks have the same observers, and these may communicate."""

    @property
    def next_time(self) -> float:
        """The next ln a at which to see the particles, or infinity."""

    def observe(self, moment: Moment) -> None:
        """See the particles at `next_time`, and move that on."""

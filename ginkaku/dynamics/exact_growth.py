"""Half kicks with which a leapfrog follows growing modes exactly, however long its steps are. Times are tau = ln a.

A drift is exact if it has the step's mean velocity. That differs from the velocity at one end of the step by the
integral of w acceleration dtau / (a H), where w falls from 1 at that end to 0 at the other, in proportion to the drift
factor. A linear mode's acceleration goes as B(k, a) D(k, a), which fixes the kick factor (as in Feng et al. 2016).

The second-order acceleration goes as B D^2, and so would need another factor. Both orders come out right if the kick
also scales the velocity (as in Rampf et al. 2025). Over a whole step, that scale is about 1 - (step in ln D)^3.
"""

import math

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import HUBBLE
from ginkaku.dynamics.universe import Universe

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_MOST_SHORTFALL = 0.1  # of the velocity. Beyond it, as with a wrong f in the tables, only the first order is exact.


class HalfKick:
    """u -> scale u + factor(k) acceleration, for the acceleration without a boost.

    It is given at `time`. It opens a step if the `other` end of that is later, and closes it if that is earlier.
    """

    def __init__(self, universe: Universe, time: float, other: float, highest_k: float) -> None:
        """The scale and the short-range force are fitted to the wavenumber `highest_k`, in h/Mpc."""
        self._universe, self._a, self._opens = universe, math.exp(time), other >= time
        expansion, half, k = universe.expansion, (other - time) / 2, np.array([highest_k])
        nodes = time + half * (1 + _NODES)
        shares = expansion.drift(nodes, other) / expansion.drift(time, other) if half else 0
        self._nodes, self._weights = np.exp(nodes), half * _WEIGHTS * shares / (np.exp(nodes) * expansion.hubble(nodes))
        # With the second-order growth -3/7 D^2, its acceleration is 5/3 as large for its velocity as the first order's.
        shortfall, velocity = (self._integral(k, 2) - self._integral(k, 1)).item(), self._velocity(k).item()
        self._loss = 5 / 2 * shortfall / velocity if abs(shortfall) < _MOST_SHORTFALL * velocity else 0.0
        self.scale = 1 - self._loss if self._opens else 1 / (1 - self._loss)
        self.short_range_factor = (self.factor(k) / universe.boost(k, self._a)).item()

    def factor(self, k: Array) -> Array:
        """In Mpc/h per km/s, at wavenumbers in h/Mpc."""
        outwards = self._integral(k, 1) + self._loss * self._velocity(k)  # from `time` to the step's mean velocity
        return outwards if self._opens else -outwards * self.scale

    def _integral(self, k: Array, order: int) -> Array:
        universe, now = self._universe, self._universe.growth(k, self._a)
        forces = [universe.boost(k, a) * (universe.growth(k, a) / now) ** order for a in self._nodes]
        return self._weights @ np.array(forces)

    def _velocity(self, k: Array) -> Array:
        """Of a linear mode, over its acceleration without a boost."""
        universe, a = self._universe, self._a
        rate = a**2 * universe.expansion.hubble(math.log(a)) * universe.growth_rate(k, a)
        return rate / (1.5 * universe.Omega_cb * HUBBLE**2)

"""All that halo analysis knows of a snapshot besides its particles."""

import math
from dataclasses import dataclass
from typing import Any

from ginkaku.base.units import CRITICAL_DENSITY


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """Lengths are comoving, in Mpc/h, and masses are in Msun/h.

    A separate universe has its own `a`, `hubble` and comoving lengths, but a mean density is always the global one.
    """

    a: float
    box: float
    spacing: float  # between particles at the mean density
    particle_mass: float
    softening: float
    Omega_m: float  # all matter today, massive neutrinos included
    hubble: float  # H(a) in km/s per Mpc/h
    Delta_vir: float  # the virial density over the mean density of all matter
    contrast: float = 0.0  # the box's density of cb over the mean, less 1
    w0: float = -1.0  # for ROCKSTAR, which works out H(a) by itself
    wa: float = 0.0

    def sphere_mass(self, radius: Any, delta: float) -> Any:
        """Of a sphere at `delta` times the mean density of all matter."""
        return 4 * math.pi / 3 * delta * self.Omega_m * CRITICAL_DENSITY / (1 + self.contrast) * radius**3

    def sphere_radius(self, mass: Any, delta: float) -> Any:
        """The inverse of `sphere_mass`."""
        return (mass / self.sphere_mass(1.0, delta)) ** (1 / 3)

"""All that halo analysis knows of a snapshot besides its particles."""

import math
from dataclasses import dataclass
from typing import Any

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY, HUBBLE
from ginkaku.files.hdf5 import Provenance
from ginkaku.trust.simulated import Simulated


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
    global_hubble: float | None = None  # of the universe around a separate one
    guesses_w: bool = False  # `hubble` is for w = -1, which the snapshot does not confirm

    @property
    def growth_rate(self) -> float:
        """f = Omega_m(a)^0.55, which is good to a percent or two."""
        return float((self.Omega_m / self.a**3 * (HUBBLE / self.hubble) ** 2) ** 0.55)

    def simulated(self, made: Provenance, linear: Array | None) -> Simulated:
        """Describe the run for the rules of trust, from the provenance of its haloes or its subsample."""
        sizes = {"box": self.box, "spacing": self.spacing, "particle_mass": self.particle_mass}
        redshift = made.labels.get("redshift", 1 / self.a - 1)
        return Simulated.from_history(made.notes.get("history", {}), linear, redshift=redshift, **sizes)

    def over_mean(self, overdensity: float | str) -> float:
        """A density such as 200c or vir, over the mean density of all matter. A number is that already."""
        if not isinstance(overdensity, str):
            return overdensity
        if overdensity == "vir":
            return self.Delta_vir
        if self.contrast and self.global_hubble is None:
            raise GinkakuError(
                f"{overdensity} needs the critical density around this separate universe, which its haloes were stored "
                "without: find them again, or use an overdensity of the mean"
            )
        critical = ((self.global_hubble or self.hubble) / HUBBLE) ** 2 * self.a**3 * (1 + self.contrast) / self.Omega_m
        return float(overdensity.removesuffix("c")) * critical

    def sphere_mass(self, radius: Any, delta: float) -> Any:
        """Of a sphere at `delta` times the mean density of all matter."""
        return 4 * math.pi / 3 * delta * self.Omega_m * CRITICAL_DENSITY / (1 + self.contrast) * radius**3

    def sphere_radius(self, mass: Any, delta: float) -> Any:
        """The inverse of `sphere_mass`."""
        return (mass / self.sphere_mass(1.0, delta)) ** (1 / 3)

"""Snapshots with haloes of known mass and shape. Lengths are in Mpc/h, masses in Msun/h, and velocities peculiar."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from tests.support.mocks import CRITICAL_DENSITY, write_gadget

G = 4.30091e-9
OMEGA = 0.3
MEAN_DENSITY = OMEGA * CRITICAL_DENSITY * 1e10


def nfw_mass(x):
    return np.log1p(x) - x / (1 + x)


class Mock:
    """A box with `count` particles in all. Those that no halo takes lie at rest, at random but clear of the haloes."""

    def __init__(self, box=40.0, count=40_000, a=1.0, seed=0):
        self.box, self.count, self.a, self.random = box, count, a, np.random.default_rng(seed)
        self.particle_mass = MEAN_DENSITY * box**3 / count
        self.positions, self.velocities, self.spheres = [np.empty((0, 3))], [np.empty((0, 3))], []

    def radius(self, particles, delta=200):
        return np.cbrt(3 * particles * self.particle_mass / (4 * np.pi * delta * MEAN_DENSITY))

    def add_nfw(self, centre, particles, concentration=6.0, velocity=0.0, axes=(1, 1, 1), rotation=None, extent=1.3):
        """`particles` lie within R200m, and the profile goes on to `extent` times that. Gives the IDs of them all."""
        scale, x = self.radius(particles) / concentration, np.geomspace(1e-3, extent * concentration, 2000)
        enclosed = particles * nfw_mass(x) / nfw_mass(concentration)
        count = round(enclosed[-1])
        radii = np.interp(np.arange(count) + 0.5, enclosed, x)
        # The isotropic Jeans equation, with speeds cut short of escape.
        density, pull = 1 / (x * (1 + x) ** 2), G * self.particle_mass * enclosed / (self.a * scale * x**2)
        pressure, depth = (cumulative_trapezoid(f[::-1], -x[::-1], initial=0)[::-1] for f in (density * pull, pull))
        speeds = self.random.normal(size=(count, 3)) * np.interp(radii, x, np.sqrt(pressure / density))[:, None]
        escape = np.interp(radii, x, np.sqrt(2 * (depth + pull[-1] * x[-1])))
        speeds *= np.minimum(1, 0.7 * escape / np.maximum(np.linalg.norm(speeds, axis=1), 1e-9))[:, None]
        directions = self.random.normal(size=(count, 3))
        if rotation:  # evenly spread, since at random even 1e5 particles give axis ratios only to about 0.7%
            directions = qmc.MultivariateNormalQMC(np.zeros(3), engine=qmc.Halton(3, rng=0)).random(count)
        offsets = directions * (scale * radii / np.linalg.norm(directions, axis=1))[:, None]
        offsets = (rotation or Rotation.identity()).apply(offsets * axes / np.cbrt(np.prod(axes)))
        first = sum(map(len, self.positions))
        self.positions.append(centre + offsets)
        self.velocities.append(velocity + speeds)
        self.spheres.append(
            (np.array(centre), np.linalg.norm(offsets, axis=1).max() + 0.4 * self.box / np.cbrt(self.count))
        )
        return np.arange(first, first + count) + 1

    def particles(self):
        missing, field = (
            self.count - sum(map(len, self.positions)),
            np.random.default_rng(1).random((3 * self.count, 3)) * self.box,
        )
        for centre, radius in self.spheres:
            field = field[np.linalg.norm(self.wrapped(field - centre), axis=1) > radius]
        return np.concatenate([*self.positions, field[:missing]]), np.concatenate(
            [*self.velocities, np.zeros((missing, 3))]
        )

    def write(self, path, shift=0.0):
        positions, velocities = self.particles()
        return write_gadget(path, (positions + shift) / self.box, velocities, box=self.box, a=self.a, Omega=OMEGA)

    def wrapped(self, offsets):
        return (offsets + self.box / 2) % self.box - self.box / 2


def cluster():
    """At z = 1: a host across a corner with a subhalo, and a lone halo on a face."""
    mock = Mock(box=20.0, count=5000, a=0.5)
    mock.add_nfw((0.1, 19.9, 0.05), 1200, velocity=(100, 0, -50))
    mock.add_nfw((0.7, 19.9, 0.05), 80, 12, velocity=(100, 900, -50), extent=1.0)
    mock.add_nfw((10, 0.02, 10), 200, velocity=(0, 100, 0))
    return mock


def crowd(seed=0):
    """Forty haloes of all sizes, many of which overlap."""
    mock = Mock(count=30_000, seed=seed)
    centres = mock.random.random((8, 3)).round(1) * mock.box  # on faces, and on the cuts between ranks
    for number in range(40):
        centre = centres[number % 8] + mock.random.normal(size=3) * 0.5 * (number >= 8)
        mock.add_nfw(centre, 30 + 3000 // (number + 1) ** 1.3, 8, mock.random.normal(size=3) * 500)
    return mock

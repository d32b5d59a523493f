"""Sums over the bound particles within a halo's virial radius, and the NFW profile that fits them."""

import math
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import called, inlined, kernel
from ginkaku.halos.builtin.binding import INDEX, Physics, is_bound, mean_velocity, potentials, radius_in, sort_outwards
from ginkaku.halos.builtin.workspace import Workspace, plant_particles, workspaces

FITTED = 100  # the fewest particles that a profile is fitted to
_MOST_SHELLS, _FEWEST_IN_A_SHELL = 50, 15
_SOFTENED, _SOFTENED_WEIGHT = 3.0, 0.1  # shells that reach within so many softening lengths count for that much
_CONCENTRATIONS = 0.5, 200.0  # the range of the fit
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2

INTERIOR = np.dtype(
    [
        ("own", np.int64, 2),  # given: its stretch of the particles
        ("radius", np.float64),  # given: the virial one, in Mpc/h
        ("is_subhalo", np.bool_),  # given
        ("particles", np.int64),  # those that the rest is of
        ("centre", np.float64, 3),  # their mean offset from the halo's position, in Mpc/h
        ("velocity", np.float64, 3),  # and from its velocity, in km/s
        ("speed_squared", np.float64),  # the mean about that velocity, without the Hubble flow
        ("kinetic", np.float64),  # the sum of v^2 / 2, with the Hubble flow
        ("depth", np.float64),  # the sum over pairs of 1 / r, for spherical shells
        ("turning", np.float64, 3),  # the sum of r x v
        ("half_radius", np.float64),
        ("scale_radius", np.float64),  # 0 if there is no fit
    ],
    align=True,
)
Interior = Any


def measure_interiors(interiors: Array, phase: Array, physics: Physics) -> None:
    """Fill in what is not given. `phase` has each particle's offsets from its halo's position and velocity."""
    spaces = workspaces(3, np.diff(interiors["own"]).max(initial=0))
    numbers = np.arange(len(phase), dtype=np.int32)
    threads.share(_measure, len(interiors), interiors, phase, numbers, physics, own=spaces)


@kernel
def _measure(
    queue: threads.Queue, interiors: Array, phase: Array, numbers: Array, physics: Physics, space: Workspace
) -> None:
    """Each halo goes to one thread. It is unbound as in the finder."""
    while True:
        task = threads.claim(queue)
        if task < 0:
            return
        halo = interiors[task]
        first, stop = halo.own[0], halo.own[1]
        if first == stop:
            continue
        particles, outwards, inside = phase[first:stop], space.integers[: stop - first], 0
        unit = plant_particles(space, phase, numbers[first:stop], 1.0, 1.0)
        potentials(space, first, stop, physics.softening * unit, unit)
        sort_outwards(particles, simd.zeros(3), outwards)
        while inside < len(outwards) and radius_in(outwards[inside]) <= halo.radius:
            inside += 1
        frame, bound = simd.zeros(3), 0
        if inside and not halo.is_subhalo:
            frame = mean_velocity(particles, outwards[:inside])
        for key in outwards[:inside]:
            if is_bound(particles[key & INDEX], simd.zeros(3), frame, space.floats[0, key & INDEX], physics):
                outwards[bound] = key
                bound += 1
        halo.particles = bound
        if bound:
            _sum_motions(halo, particles, outwards[:bound], physics)
        if bound >= FITTED:
            halo.scale_radius = _fit_scale_radius(outwards[:bound], physics.softening)


@called
def _sum_motions(halo: Interior, particles: Array, outwards: Array, physics: Physics) -> None:
    for key in outwards:
        for axis in range(3):
            halo.centre[axis] += particles[key & INDEX, axis] / len(outwards)
            halo.velocity[axis] += particles[key & INDEX, 3 + axis] / len(outwards)
    for within, key in enumerate(outwards):
        particle = particles[key & INDEX]
        halo.depth += within / max(radius_in(key), physics.softening)
        for axis in range(3):
            speed, after = particle[3 + axis] - halo.velocity[axis], (axis + 1) % 3
            halo.speed_squared += speed**2 / len(outwards)
            halo.kinetic += (speed + physics.flow * particle[axis]) ** 2 / 2
            halo.turning[(axis + 2) % 3] += particle[axis] * particle[3 + after] - particle[after] * particle[3 + axis]
    halo.half_radius = (radius_in(outwards[(len(outwards) - 1) // 2]) + radius_in(outwards[len(outwards) // 2])) / 2


@called
def _fit_scale_radius(outwards: Array, softening: float) -> float:
    """By a golden-section search in its logarithm. It is 0 if the best fit lies at an end of the range."""
    outermost = radius_in(outwards[len(outwards) - 1])
    least, most = math.log(outermost / _CONCENTRATIONS[1]), math.log(outermost / _CONCENTRATIONS[0])
    low, high = least, most
    while high - low > 1e-4:
        lower, upper = high - _GOLDEN_SECTION * (high - low), low + _GOLDEN_SECTION * (high - low)
        if _misfit(outwards, math.exp(lower), softening) < _misfit(outwards, math.exp(upper), softening):
            high = upper
        else:
            low = lower
    return math.exp((low + high) / 2) if least < low and high < most else 0.0


@called
def _misfit(outwards: Array, scale_radius: float, softening: float) -> float:
    """The weighted squares of the relative errors of an NFW profile of the same mass, in shells of equal mass."""
    count = len(outwards)
    shells = min(count // _FEWEST_IN_A_SHELL, _MOST_SHELLS)
    whole, misfit = _nfw_mass(radius_in(outwards[count - 1]) / scale_radius), 0.0
    inner, before, done = 0.0, 0.0, 0
    for shell in range(1, shells + 1):
        within = count * shell // shells
        radius = (radius_in(outwards[within - 1]) + radius_in(outwards[min(within, count - 1)])) / 2
        expected = count * _nfw_mass(radius / scale_radius) / whole
        weight = _SOFTENED_WEIGHT if inner < _SOFTENED * softening else 1.0
        misfit += weight * ((expected - before) / (within - done) - 1) ** 2
        inner, before, done = radius, expected, within
    return misfit


@inlined
def _nfw_mass(x: float) -> float:
    return math.log1p(x) - x / (1 + x)

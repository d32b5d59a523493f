"""The kick and the drift.

Within a mesh step no particle is drifted. Its position is origin + velocity * drift, where `drift` is the drift factor
since the origins were set, in fixed-point units per km/s. A kick then moves the origin so that the path stays whole.
"""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import kernel
from ginkaku.gravity.walk import Forces
from ginkaku.spatial.particles import Particles, moved, point, travelled

_AHEAD = np.uint64(48)  # targets, whose rows are asked for before they are kicked
_RUN = 4096  # particles whose speeds are summed together, so that the sum does not depend on the threads


def drift_all(particles: Particles, drift: float) -> None:
    """Set the origins to the present positions."""
    threads.split(
        _drift, particles.positions.size, particles.positions.ravel(), particles.velocities.ravel(), np.float32(drift)
    )


def kick_all(particles: Particles, accelerations: Array, factor: float, scale: float = 1.0) -> None:
    """u = scale * u + acceleration * factor, at a time when the origins are the present positions."""
    threads.split(
        _kick_all,
        accelerations.size,
        particles.velocities.ravel(),
        accelerations.ravel(),
        np.float32(factor),
        np.float32(scale),
    )


def kick(particles: Particles, forces: Forces, factors: Array, drift: float) -> float:
    """u += acceleration * factor, for each target of `forces`. Gives the highest speed among them afterwards."""
    arguments = particles.positions, particles.velocities, forces, factors, np.float32(drift)
    return float(np.sqrt(max(threads.split(_kick, len(forces.targets), *arguments))))


def speeds(particles: Particles) -> tuple[float, float]:
    """The sum of u^2, and the highest |u|."""
    runs = np.empty((-(-len(particles) // _RUN), 2))
    threads.split(_speeds, len(runs), particles.velocities, runs, grain=8)
    return float(runs[:, 0].sum()), float(np.sqrt(runs[:, 1].max(initial=0)))


@kernel
def _drift(start: int, stop: int, positions: Array, velocities: Array, drift: float) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        positions[i] = moved(positions[i], velocities[i] * drift)


@kernel
def _kick_all(start: int, stop: int, velocities: Array, accelerations: Array, factor: float, scale: float) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        velocities[i] = scale * velocities[i] + accelerations[i] * factor


@kernel
def _kick(
    start: int, stop: int, origins: Array, velocities: Array, forces: Forces, factors: Array, drift: float
) -> float:
    """A particle is a target only once, so threads cannot collide."""
    highest = np.float32(0)
    for target in range(np.uint64(start), np.uint64(stop)):
        i, ahead = forces.targets[target], forces.targets[min(target + _AHEAD, np.uint64(stop - 1))]
        simd.prefetch(origins, 3 * np.int64(ahead))
        simd.prefetch(velocities, 3 * np.int64(ahead))
        before = point(velocities, i)
        after = before + point(forces.accelerations, target) * factors[target]
        simd.store(origins, 3 * np.int64(i), point(origins, i) + travelled(before, drift) - travelled(after, drift))
        simd.store(velocities, 3 * np.int64(i), after)
        highest = max(highest, simd.total(after * after))
    return highest  # type: ignore[return-value]


@kernel
def _speeds(start: int, stop: int, velocities: Array, runs: Array) -> None:
    for run in range(start, stop):
        summed = highest = 0.0
        for velocity in velocities[run * _RUN : (run + 1) * _RUN]:
            squared = velocity[0] * velocity[0] + velocity[1] * velocity[1] + velocity[2] * velocity[2]
            summed, highest = summed + squared, max(highest, squared)
        runs[run, 0], runs[run, 1] = summed, highest

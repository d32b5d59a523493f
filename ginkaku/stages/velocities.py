"""A check of another code's initial conditions: their velocities against the growth of their largest modes.

A wrong convention for velocities gives a smooth, plausible run with the wrong amplitude.
"""

import math

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import total
from ginkaku.dynamics.universe import Universe
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.spatial.particles import BOX, Particles

_ORDERS = np.arange(-2, 3)  # of the modes along each axis
_ROWS = 1 << 11
_TOLERANCE = 0.1
_MEASURABLE = (1e-6, 0.5)  # the RMS contrast of these modes: above rounding, and still linear


def problem_with_velocities(comm: Comm, snapshot: SnapshotFile, particles: Particles, universe: Universe) -> str:
    """Return what is wrong with the velocities, or an empty string."""
    a = snapshot.header.a
    hubble = float(universe.expansion.hubble(math.log(a)))
    rate = growth_rate(comm, particles, universe.box) / (a**2 * hubble)
    share = rate / (universe.Omega_cb / a**3 * (100 / hubble) ** 2) ** 0.55  # of the growing mode's f
    if not abs(share - 1) > _TOLERANCE:
        return ""
    other, factor = ("peculiar", a**-0.5) if snapshot.has_gadget_velocities else ("gadget", a**0.5)
    advice = f"give --header velocities={other}" if abs(share * factor - 1) < _TOLERANCE else "check their unit"
    return f"the velocities of {snapshot.path} are {share:.2g} of the growing mode's: {advice}"


def growth_rate(comm: Comm, particles: Particles, box: float) -> float:
    """Return a^2 d ln delta / dt of the largest modes in km/s per Mpc/h, or NaN if they are too weak or nonlinear.

    delta_k is the mean of exp(-i k.x), so a^2 d delta_k / dt is the mean of -i k.u exp(-i k.x).
    """
    sums = np.zeros((4, *[len(_ORDERS)] * 3), complex)
    for start in range(0, len(particles), _ROWS):
        sums += _sums(particles.positions[start : start + _ROWS], particles.velocities[start : start + _ROWS])
    sums = total(comm, sums.view(float)).view(complex) / comm.allreduce(len(particles))
    orders = np.array(np.meshgrid(*[_ORDERS] * 3, indexing="ij"))
    delta, change = sums[0] * orders.any(axis=0), -2j * np.pi / box * (orders * sums[1:]).sum(axis=0)
    variance = float(np.vdot(delta, delta).real)
    if not _MEASURABLE[0] < math.sqrt(variance) < _MEASURABLE[1]:
        return math.nan
    return float(np.vdot(delta, change).real) / variance


def _sums(positions: Array, velocities: Array) -> Array:
    """Sum exp(-i k.x) over particles for each mode, weighted by 1 and by each component of u, one axis at a time."""
    angles = np.ascontiguousarray(positions.T) * (2 * np.pi / BOX)
    once = np.cos(angles) - 1j * np.sin(angles)
    twice = once * once
    x, y, z = np.stack([twice.conj(), once.conj(), np.ones_like(once), once, twice], axis=1)  # for each of _ORDERS
    weights = np.vstack([np.ones(len(positions)), velocities.T])
    first, second = (weights[:, None] * x).reshape(-1, len(positions)), (y[:, None] * z).reshape(-1, len(positions))
    return (first @ second.T).reshape(4, *[len(_ORDERS)] * 3)

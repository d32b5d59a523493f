"""Exact periodic gravity at a few points, by Ewald's sum, for checking the force of a real run.

It shares the mass assignment and the FFT with the engine, but neither its split, its influence function nor its trees.
"""

import math

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import kernel
from ginkaku.gravity.law import ForceLaw
from ginkaku.spatial.assignment import excess_counts, window
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import BOX, separation

# In units of the box. The pair sum ends where erfc is 1e-5, and the Fourier sum where its Gaussian is 1e-6.
_ALPHA, _REACH, _HIGHEST, _MESH = 12.0, 0.26, 14, 128


def exact_accelerations(comm: Comm, law: ForceLaw, domains: Domains, positions: Array, points: Array) -> Array:
    """At fixed-point `points`, which all ranks give, in (km/s)^2 / (Mpc/h). Good to 1e-3 of a typical force."""
    near = np.zeros((len(points), 3))
    plummer, core = (length / law.box for length in law.softening_lengths)
    threads.split(_pair_sums, len(points), points, positions, plummer, core, near, grain=1)
    fft = SlabFFT(comm, _MESH)
    modes, numbers = fft.forward(excess_counts(fft, domains, positions, law.count)), fft.wavenumbers()
    planes, across = np.flatnonzero(abs(numbers[fft.planes]) <= _HIGHEST), np.flatnonzero(abs(numbers) <= _HIGHEST)
    y, x, z = np.meshgrid(numbers[fft.planes][planes], numbers[across], np.arange(_HIGHEST + 1), indexing="ij")
    density = modes[np.ix_(planes, across, np.arange(_HIGHEST + 1))] / math.prod(window(n, _MESH) for n in (x, y, z))
    k = 2 * np.pi * np.stack([x, y, z], axis=-1).reshape(-1, 3)
    squared = np.maximum((k**2).sum(axis=1), 1)
    weights = 4 * np.pi * np.where(z.ravel() > 0, 2, 1) * density.ravel() * np.exp(-squared / (4 * _ALPHA**2)) / squared
    far = -(np.exp(1j * (points / BOX) @ k.T) * weights).imag @ k
    return messages.total(comm, near + far) * law.particle_strength / law.box**2


@kernel
def _pair_sums(
    start: int, stop: int, points: Array, positions: Array, plummer: float, core: float, sums: Array
) -> None:
    """The softened force, less the part that the Fourier sum has."""
    for point in range(start, stop):
        for i in range(len(positions)):
            x = separation(positions[i, 0], points[point, 0]) / BOX
            y = separation(positions[i, 1], points[point, 1]) / BOX
            z = separation(positions[i, 2], points[point, 2]) / BOX
            squared = x * x + y * y + z * z
            if 0 < squared < _REACH**2:
                r = math.sqrt(squared)
                smooth = math.erf(_ALPHA * r) - 2 * _ALPHA * r / math.sqrt(math.pi) * math.exp(-(_ALPHA**2) * squared)
                softened = ((core**2 + squared) / (2 * core)) ** 2 if r < core else squared + plummer**2
                weight = 1 / (softened * math.sqrt(softened)) - smooth / (squared * r)
                for axis, offset in enumerate((x, y, z)):
                    sums[point, axis] += weight * offset

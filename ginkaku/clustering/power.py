"""The power spectrum of particles."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.shells import Shells
from ginkaku.spatial.assignment import excess_counts, window
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import ModeBlock

_TRUSTED_SHARE = 0.8  # of the mesh's Nyquist wavenumber, below which the remaining aliases are under 1%


@dataclass(frozen=True, kw_only=True)
class Spectrum:
    """Shells one fundamental wavenumber wide, around its multiples. Lengths are in Mpc/h."""

    k: Array  # the mean over each shell's modes
    edges: Array
    power: Array  # with the shot noise left in
    modes: Array  # k and -k both count
    shot_noise: float  # volume / particles, which is what particles placed at random would add
    k_trusted: float  # the particles' Nyquist wavenumber, or less if the mesh is coarse


def measure_power(comm: MPI.Comm, domains: Domains, positions: Array, box: float, mesh: int) -> Spectrum:
    """P(k) from TSC assignment, divided by its window. Every particle must lie in its rank's domain.

    Two meshes half a cell apart are averaged, which cancels the strongest aliases (interlacing).
    """
    fft, count = SlabFFT(comm, mesh), comm.allreduce(len(positions))
    plain, shifted = (fft.forward(excess_counts(fft, domains, positions, count, (s, s, s))) for s in (0.0, 0.5))
    shells = Shells(fft, box)

    def power(block: ModeBlock) -> Array:
        x, y, z = block.vector
        phase = np.exp(1j * np.pi * (x + y) / mesh) * np.exp(1j * np.pi * z / mesh)
        delta = (plain[block.place] + shifted[block.place] * phase) / (2 * count)
        return (delta.real**2 + delta.imag**2) / (window(x, mesh) * window(y, mesh) * window(z, mesh)) ** 2

    return Spectrum(
        k=shells.k,
        edges=shells.edges,
        power=box**3 * shells.means(shells.sums(power)),
        modes=shells.modes,
        shot_noise=box**3 / count,
        k_trusted=np.pi / box * min(float(np.cbrt(count)), _TRUSTED_SHARE * mesh),
    )

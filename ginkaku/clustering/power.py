"""The power spectrum of particles."""

from dataclasses import dataclass

from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.spectra import InterlacedMesh


@dataclass(frozen=True, kw_only=True)
class Spectrum:
    """Shells one fundamental wavenumber wide, around its multiples. Lengths are in Mpc/h."""

    k: Array  # the mean over each shell's modes
    edges: Array
    power: Array  # with the shot noise left in
    modes: Array  # k and -k both count
    shot_noise: float  # volume / particles, which is what particles placed at random would add
    k_max: float  # up to which the mesh is fine enough


def measure_power(comm: MPI.Comm, positions: Array, box: float, side: int) -> Spectrum:
    mesh, count = InterlacedMesh(comm, side, box), comm.allreduce(len(positions))
    field = mesh.field(positions)
    return Spectrum(
        k=mesh.shells.k,
        edges=mesh.shells.edges,
        power=mesh.multipoles(field, field)[0],
        modes=mesh.shells.modes,
        shot_noise=box**3 / count,
        k_max=mesh.k_max,
    )

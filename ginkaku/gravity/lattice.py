"""How our force answers small displacements of a cubic lattice (particle linear theory; Marcos et al. 2006)."""

import itertools
import math
from functools import lru_cache

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import ALONE
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.gravity.law import LONGEST_CUT_OFF, ForceLaw
from ginkaku.gravity.mesh import MeshForce
from ginkaku.gravity.short_range import ShortRange, tiles_per_side
from ginkaku.spatial.domains import Migration, balance
from ginkaku.spatial.particles import Particles, to_fixed

_SIDE = 32  # particles along the lattice that is probed
_NUDGE = 0.01  # particle spacings
_OFFSETS = 3  # of the mesh, along each axis


@lru_cache(maxsize=4)  # a job may make many runs
def dynamical_matrix(
    softening: float, mesh_factor: float, split_cells: float, split: str = "S2", softening_shape: str = "plummer"
) -> Array:
    """D(k) as [x, y, z, 3, 3], at evenly spaced wavevectors from zero to Nyquist's along each axis.

    A wave of displacement u feels 4 pi G rho D u. In a fluid, D would be the projection on k. It is measured by nudging
    one particle, and averaged over where the mesh lies, since bulk flows soon carry the lattice across its cells.
    """
    side = max(_SIDE, 2 * math.ceil((split_cells / LONGEST_CUT_OFF + 1) / mesh_factor / 2))
    mesh = round(mesh_factor * side)
    law = ForceLaw(
        box=side,
        count=side**3,
        Omega_cb=1.0,
        softening=softening,
        mesh=mesh,
        split_cells=split_cells * mesh / (mesh_factor * side),
        theta=0.0,
        dtype=np.float64,
        split=split,
        softening_shape=softening_shape,
    )
    response = (_forces(law, side, _NUDGE) - _forces(law, side, -_NUDGE)) / (2 * _NUDGE * law.poisson_constant)
    octant = slice(side // 2 + 1)
    column = np.fft.fftn(response, axes=(0, 1, 2)).real[octant, octant, octant]
    matrix = np.empty((*column.shape, 3))
    for axis, order in enumerate(([0, 1, 2], [1, 0, 2], [2, 1, 0])):  # a nudge along y or z is this one, mirrored
        matrix[..., axis] = column.transpose(*order, 3)[..., order]
    return (matrix + matrix.swapaxes(3, 4)) / 2


def _forces(law: ForceLaw, side: int, nudge: float) -> Array:
    """On each site, as [x, y, z, 3], when the particle at the origin has moved along x."""
    comm, watch, sites = ALONE, Stopwatch(), np.indices((side,) * 3, float).reshape(3, -1).T.copy()
    sites[0, 0] = nudge
    positions = to_fixed(sites / side)
    domains = balance(comm, positions)
    move = Migration(comm, domains, positions, tiles_per_side(law.count))
    particles = Particles(
        move(positions), np.zeros(sites.shape, np.float32), move(np.arange(law.count, dtype=np.uint64))
    )
    mesh, forces = MeshForce(comm, law, watch), np.zeros(sites.shape)
    for x, y, z in itertools.product(np.arange(_OFFSETS) / _OFFSETS, repeat=3):
        forces[particles.ids] += mesh.accelerations(domains, particles.positions, np.ones_like, (x, y, z)) / _OFFSETS**3
    short = ShortRange(comm, law, domains, particles, 0.0, watch).forces()
    forces[particles.ids[short.targets]] += short.accelerations
    return forces.reshape(side, side, side, 3)

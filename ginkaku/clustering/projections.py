"""The rows of wp and Delta Sigma. Lengths are comoving, in Mpc/h."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.columns import Table
from ginkaku.clustering.lensing import excess_surface_density, with_neutrinos
from ginkaku.clustering.redshift_pairs import described, projected_correlation
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import AXES, Tracer
from ginkaku.spatial.sizes import good_size

_FREE_STREAMING = 1.0  # h/Mpc, above which neutrinos add next to nothing
_LARGEST_MESH = 512
_FEWEST_PAIRS = 300  # of a lens and a particle in a ring, along all axes


class Matter(NamedTuple):
    """What lenses."""

    particles: Tracer
    total: int  # of particles in the whole snapshot
    density: float  # the mean one of cb, in (Msun/h) / (Mpc/h)^3
    gain: Callable[[Array], Array] | None  # the excess density of all matter over that of cb, if they differ
    resolution: float  # below which Delta Sigma is not to be trusted


def measure_projected(
    comm: MPI.Comm, matter: Matter, samples: Sequence[Tracer], box: float, edges: Array, pi_max: float
) -> Iterator[Table]:
    lensing, pairs = excess_surface_density(comm, matter.particles, samples, box, edges, matter.density)
    if matter.gain:
        side = min(box * _FREE_STREAMING / np.pi, np.cbrt(matter.total), _LARGEST_MESH)
        mesh = InterlacedMesh(comm, good_size(max(round(side), 8)), box)
        field = mesh.field(matter.particles.positions)
        for number, sample in enumerate(samples):
            power = mesh.multipoles(mesh.field(sample.positions), field)[0]
            lensing[number] = with_neutrinos(lensing[number], mesh, power, edges, matter.density, matter.gain)
    # The mean of 1 / R over a ring is its value at the middle, and both statistics fall about as fast as that.
    rings = {"R_lo": edges[:-1], "R_hi": edges[1:], "R": (edges[:-1] + edges[1:]) / 2}
    absent = np.full((len(AXES), len(edges) - 1), np.nan)
    for sample, own, with_matter in zip(samples, lensing, pairs, strict=True):
        wp, counts = projected_correlation(comm, sample, box, edges, pi_max)
        shared = rings | described(sample, box)
        yield shared | {"pair": "halo-halo", "pairs": counts.sum(axis=0)} | _by_axis(wp=wp, DeltaSigma=absent)
        reason = sample.reason or matter.particles.reason
        resolved = (edges[:-1] >= matter.resolution) & (with_matter.sum(axis=0) >= _FEWEST_PAIRS)
        shared |= {"reason": reason, "trusted": resolved & (not reason)}
        yield shared | {"pair": "halo-cb", "pairs": with_matter.sum(axis=0)} | _by_axis(wp=absent, DeltaSigma=own)


def _by_axis(**statistics: Array) -> Table:
    """A column for the mean of each over the axes, and one for each axis."""
    columns = {}
    for name, values in statistics.items():
        columns[name] = values.mean(axis=0)
        columns |= {f"{name}_{axis}": own for axis, own in zip(AXES, values, strict=True)}
    return columns

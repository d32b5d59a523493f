"""The rows of wp and Delta Sigma. Lengths are comoving, in Mpc/h."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.lensing import excess_surface_density, with_neutrinos
from ginkaku.clustering.redshift_pairs import described, projected_correlation
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import AXES, Tracer
from ginkaku.compute.comm import Comm
from ginkaku.spatial.sizes import good_size

_FREE_STREAMING = 1.0  # h/Mpc, above which neutrinos add next to nothing
_LARGEST_MESH = 512
_BIAS_MESH, _LINEAR = 32, 0.12  # its cells along a side, and the k in h/Mpc up to which a bias is linear


class Matter(NamedTuple):
    """What lenses."""

    particles: Tracer
    total: int  # of particles in the whole snapshot
    density: float  # the mean one of cb, in (Msun/h) / (Mpc/h)^3
    gain: Callable[[Array], Array] | None  # the excess density of all matter over that of cb, if they differ
    missing_wp: Callable[[Array, float], Array] | None  # what the box lacks at each R for a linear bias, if known


def measure_projected(
    comm: Comm, matter: Matter, samples: Sequence[Tracer], box: float, edges: Array, pi_max: float
) -> Iterator[Curve]:
    lensing, pairs = excess_surface_density(comm, matter.particles, samples, box, edges, matter.density)
    if matter.gain:
        mesh = mesh_for_neutrinos(comm, box, matter.total)
        field = mesh.field(matter.particles.positions)
        for number, sample in enumerate(samples):
            power = mesh.multipoles(mesh.field(sample.positions), field)[0]
            lensing[number] = with_neutrinos(lensing[number], mesh, power, edges, matter.density, matter.gain)
    rings, absent = ring_columns(edges), np.full((len(AXES), len(edges) - 1), np.nan)
    biases = linear_biases(comm, matter.particles, samples, box) if matter.missing_wp else [0.0] * len(samples)
    for sample, own, with_matter, bias in zip(samples, lensing, pairs, biases, strict=True):
        wp, counts = projected_correlation(comm, sample, box, edges, pi_max)
        shared = rings | described(sample, box) | {"pi_max": pi_max}
        missing = matter.missing_wp(rings["R"], bias) if matter.missing_wp and bias > 0 else 0.0
        added = {"wp_added": missing, "adds_missing": np.ndim(missing) > 0}
        of_sample = {"pair": "halo-halo", "pairs": counts.sum(axis=0)} | _by_axis(wp=wp + missing, DeltaSigma=absent)
        yield shared | added | of_sample
        shared |= {"reason": sample.reason or matter.particles.reason, "wp_added": np.nan}
        yield shared | {"pair": "halo-cb", "pairs": with_matter.sum(axis=0)} | _by_axis(wp=absent, DeltaSigma=own)


def ring_columns(edges: Array) -> Curve:
    """The mean of 1 / R over a ring is its value at the middle, and both statistics fall about as fast as that."""
    return {"R_lo": edges[:-1], "R_hi": edges[1:], "R": (edges[:-1] + edges[1:]) / 2}


def mesh_for_neutrinos(comm: Comm, box: float, particles: int) -> InterlacedMesh:
    side = min(box * _FREE_STREAMING / np.pi, np.cbrt(particles), _LARGEST_MESH)
    return InterlacedMesh(comm, good_size(max(round(side), 8)), box)


def linear_biases(comm: Comm, particles: Tracer, samples: Sequence[Tracer], box: float) -> list[float]:
    """Return each sample's cross spectrum with matter over that of matter, on the box's largest scales."""
    mesh = InterlacedMesh(comm, _BIAS_MESH, box)
    field, shells = mesh.field(particles.positions), mesh.shells
    weights = shells.modes * ((shells.k < _LINEAR) | (np.arange(len(shells.k)) < 2))
    own = weights @ mesh.multipoles(field, field)[0]
    return [
        float(weights @ mesh.multipoles(mesh.field(sample.positions), field)[0] / own) if sample.count and own else 0.0
        for sample in samples
    ]


def _by_axis(**statistics: Array) -> Curve:
    """A column for the mean of each over the axes, and one for each axis."""
    columns = {}
    for name, values in statistics.items():
        columns[name] = values.mean(axis=0)
        columns |= {f"{name}_{axis}": own for axis, own in zip(AXES, values, strict=True)}
    return columns

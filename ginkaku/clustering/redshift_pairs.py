"""Correlations of a sample in redshift space, from exact pair counts. Lengths are in Mpc/h."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from numpy.polynomial import Legendre

from ginkaku.base.arrays import Array
from ginkaku.clustering.angle_kernel import ANGLE_BINS
from ginkaku.clustering.cleaning import mean_radii
from ginkaku.clustering.columns import Table
from ginkaku.clustering.hybrid import sphere_volume
from ginkaku.clustering.pairs import Points
from ginkaku.clustering.tracers import AXES, Tracer, towards


def correlation_multipoles(comm: MPI.Comm, sample: Tracer, box: float, edges: Array) -> Iterator[Table]:
    """xi_l = (2l + 1) times the integral of xi(s, mu) L_l(mu) from 0 to 1: for each axis, and their mean."""
    counts = np.array([pairs_by_angle(comm, sample, axis, edges / box) for axis in range(len(AXES))])
    expected = _possible_pairs(sample) * np.diff(sphere_volume(edges / box)) / ANGLE_BINS
    cosines = np.linspace(0, 1, ANGLE_BINS + 1)
    weights = np.array([(2 * order + 1) * np.diff(Legendre.basis(order).integ()(cosines)) for order in (0, 2, 4)])
    poles, pairs = np.einsum("asm,lm->als", counts / expected[:, None] - 1, weights), counts.sum(axis=2)
    shared = {"pair": "halo-halo", "s_lo": edges[:-1], "s_hi": edges[1:], "s": mean_radii(edges)}
    shared |= described(sample, box)
    for axis, own, found in zip((*AXES, "mean"), (*poles, poles.mean(axis=0)), (*pairs, pairs.sum(0)), strict=True):
        yield shared | {"axis": axis, "pairs": found, **dict(zip(("xi0", "xi2", "xi4"), own, strict=True))}


def projected_correlation(
    comm: MPI.Comm, sample: Tracer, box: float, edges: Array, pi_max: float
) -> tuple[Array, Array]:
    """wp, the integral of xi from -pi_max to pi_max, and the pairs that it is from: both by axis and ring."""
    counts = np.array([pairs_by_ring(comm, sample, axis, edges / box, pi_max / box) for axis in range(len(AXES))])
    expected = _possible_pairs(sample) * np.pi * np.diff(edges**2) * 2 * pi_max / box**3
    return 2 * pi_max * (counts / expected - 1), counts


def pairs_by_angle(comm: MPI.Comm, sample: Tracer, axis: int, edges: Array) -> Array:
    """By shell and bin of mu. The edges are in units of the box."""
    return Points.spread(comm, towards(sample.seen_along(axis), axis), edges[-1]).pairs_by_angle(edges)


def pairs_by_ring(comm: MPI.Comm, sample: Tracer, axis: int, edges: Array, depth: float) -> Array:
    """That are less than `depth` apart along the axis. Lengths are in units of the box."""
    points = Points.spread(comm, towards(sample.seen_along(axis), axis), edges[-1], depth)
    return np.diff(points.pairs_below(edges))


def described(sample: Tracer, box: float) -> Table:
    """The columns that all rows of a sample share."""
    density = sample.count / box**3
    return {"sample": sample.name, "density": density, "reason": sample.reason}


def _possible_pairs(sample: Tracer) -> float:
    return sample.count * (sample.count - 1) / 2 or np.nan

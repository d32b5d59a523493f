"""Correlations of a sample in redshift space, from exact pair counts. Lengths are in Mpc/h."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Legendre

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.angle_kernel import ANGLE_BINS
from ginkaku.clustering.cleaning import mean_radii
from ginkaku.clustering.hybrid import sphere_volume
from ginkaku.clustering.pairs import Points
from ginkaku.clustering.spectra import LEGENDRE
from ginkaku.clustering.tracers import AXES, Tracer, towards
from ginkaku.compute.comm import Comm


def multipoles_of(first: Points, second: Points | None, edges: Array) -> tuple[Array, Array]:
    """Return xi_0, xi_2 and xi_4 about the last axis, and the pairs in each shell. Edges are in units of the box.

    xi_l is (2l + 1) times the integral of xi(s, mu) L_l(mu) from 0 to 1.
    """
    expected = first.possible_pairs(second) * np.diff(sphere_volume(edges))
    if first.has_weights(second):
        sums = first.weighted_sums(edges, second, by_angle=True)[1:]
        return LEGENDRE @ sums.T / expected - [[1], [0], [0]], sums[:, 0]
    counts, cosines = first.pairs_by_angle(edges, second), np.linspace(0, 1, ANGLE_BINS + 1)
    weights = np.array([(2 * order + 1) * np.diff(Legendre.basis(order).integ()(cosines)) for order in (0, 2, 4)])
    return np.einsum("sm,lm->ls", counts / (expected / ANGLE_BINS)[:, None] - 1, weights), counts.sum(axis=1)


def wp_of(first: Points, second: Points | None, box: float, edges: Array, pi_max: float) -> tuple[Array, Array]:
    """Return wp, the integral of xi from -pi_max to pi_max along the last axis, and the pairs in each ring."""
    counts = np.diff(first.pairs_below(edges / box, second))
    expected = first.possible_pairs(second) * np.pi * np.diff(edges**2) * 2 * pi_max / box**3
    return 2 * pi_max * (counts / expected - 1), counts


def seen_points(comm: Comm, sample: Tracer, axis: int, reach: float, depth: float = 0.0) -> Points:
    """Return a sample in redshift space, with the line of sight as the last axis. Lengths are in units of the box."""
    return Points.spread(comm, towards(sample.seen_along(axis), axis), reach, depth)


def correlation_multipoles(comm: Comm, sample: Tracer, box: float, edges: Array) -> Iterator[Curve]:
    """Yield a sample's multipoles along each axis, and their mean."""
    by_axis = (seen_points(comm, sample, axis, edges[-1] / box) for axis in range(len(AXES)))
    poles, pairs = map(np.array, zip(*(multipoles_of(each, None, edges / box) for each in by_axis), strict=True))
    shared = {"pair": "halo-halo", "s_lo": edges[:-1], "s_hi": edges[1:], "s": mean_radii(edges)}
    shared |= described(sample, box)
    for axis, own, found in zip((*AXES, "mean"), (*poles, poles.mean(axis=0)), (*pairs, pairs.sum(0)), strict=True):
        yield shared | {"axis": axis, "pairs": found, **dict(zip(("xi0", "xi2", "xi4"), own, strict=True))}


def projected_correlation(comm: Comm, sample: Tracer, box: float, edges: Array, pi_max: float) -> tuple[Array, Array]:
    """Return a sample's wp, and the pairs that it is from: both by axis and ring."""
    by_axis = (seen_points(comm, sample, axis, edges[-1] / box, pi_max / box) for axis in range(len(AXES)))
    wp, pairs = map(np.array, zip(*(wp_of(each, None, box, edges, pi_max) for each in by_axis), strict=True))
    return wp, pairs


def described(sample: Tracer, box: float) -> Curve:
    """The columns that all rows of a sample share."""
    density = sample.count / box**3
    return {"sample": sample.name, "density": density, "reason": sample.reason}

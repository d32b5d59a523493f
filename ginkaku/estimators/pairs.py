"""Correlation functions, wp and Delta Sigma of a user's arrays, from exact pair counts."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering import lensing, redshift_pairs
from ginkaku.clustering.cleaning import mean_radii
from ginkaku.clustering.hybrid import sphere_volume
from ginkaku.clustering.pairs import THROUGH_THE_BOX, Points
from ginkaku.clustering.settings import check_within_box
from ginkaku.clustering.tracers import towards
from ginkaku.estimators.arguments import Sample, check_positive, edges_of, other_sample, running, sample_of, table_of
from ginkaku.products.correlation_multipoles import CorrelationMultipoleSettings
from ginkaku.products.projected import USUAL_PI_MAX, ProjectedSettings


def correlation(
    positions: ArrayLike,
    box: float,
    *,
    edges: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    other: ArrayLike | None = None,
    other_weights: ArrayLike | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Measure the correlation function of some points, or their cross correlation with others.

    All pairs are counted, and compared with the analytic number for random points. So the time grows with the last
    edge: for millions of points, keep that to a few mean spacings.

    Args:
        edges: Those of the bins, up to half the box. By default, those of the product `correlation_multipoles`.

    Returns:
        A row for each bin, with `r` (its mean by volume), `xi`, `r_lo`, `r_hi` and the number of `pairs`. With weights,
        that is the sum of their products, for weights whose mean is 1.

    Example:
        ginkaku.estimators.correlation(snapshot.positions, snapshot.box, edges=[0.5, 1, 2, 4])
    """
    with running(box, comm, threads) as comm:
        bins = _bins(box, edges, CorrelationMultipoleSettings().edges(box))
        samples = sample_of(comm, positions, weights, box), other_sample(comm, other, other_weights, box)
        first, second = _points(comm, *samples, 2, bins[-1] / box)
        pairs = np.diff(first.pairs_below(bins / box, second))
    xi = pairs / (first.possible_pairs(second) * np.diff(sphere_volume(bins / box))) - 1
    return table_of({"r": mean_radii(bins), "xi": xi, "r_lo": bins[:-1], "r_hi": bins[1:], "pairs": pairs}, r="Mpc/h")


def correlation_multipoles(
    positions: ArrayLike,
    box: float,
    *,
    axis: int = 2,
    edges: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    other: ArrayLike | None = None,
    other_weights: ArrayLike | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Measure the multipoles xi0, xi2 and xi4 of an auto or a cross correlation function.

    Args:
        edges: As for `correlation`.

    Returns:
        A row for each bin, with `s`, `xi0`, `xi2`, `xi4`, `s_lo`, `s_hi` and `pairs`.

    Example:
        ginkaku.estimators.correlation_multipoles(seen, snapshot.box, edges=[1, 2, 4])
    """
    with running(box, comm, threads, axis) as comm:
        bins = _bins(box, edges, CorrelationMultipoleSettings().edges(box))
        samples = sample_of(comm, positions, weights, box), other_sample(comm, other, other_weights, box)
        poles, pairs = redshift_pairs.multipoles_of(*_points(comm, *samples, axis, bins[-1] / box), bins / box)
    columns = {"s": mean_radii(bins)} | dict(zip(("xi0", "xi2", "xi4"), poles, strict=True))
    return table_of(columns | {"s_lo": bins[:-1], "s_hi": bins[1:], "pairs": pairs}, s="Mpc/h")


def wp(
    positions: ArrayLike,
    box: float,
    *,
    pi_max: float | None = None,
    axis: int = 2,
    edges: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    other: ArrayLike | None = None,
    other_weights: ArrayLike | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Measure the projected correlation function, the integral of xi from -`pi_max` to `pi_max`.

    Unlike the product `projected`, it does not add the part that the box lacks.

    Args:
        pi_max: The limit along the line of sight. By default 60, which needs a box of 120 or more.
        edges: Those of the rings. By default, those of the product `projected`.

    Returns:
        A row for each ring, with its middle `R`, `wp`, `R_lo`, `R_hi` and `pairs`.

    Example:
        ginkaku.estimators.wp(seen, snapshot.box, pi_max=10, edges=[0.5, 1, 2, 4])
    """
    with running(box, comm, threads, axis) as comm:
        check_positive("pi_max", depth := USUAL_PI_MAX if pi_max is None else pi_max)
        check_within_box(box, "pi_max", depth)
        bins = _bins(box, edges, ProjectedSettings().edges(box))
        samples = sample_of(comm, positions, weights, box), other_sample(comm, other, other_weights, box)
        first, second = _points(comm, *samples, axis, bins[-1] / box, depth / box)
        values, pairs = redshift_pairs.wp_of(first, second, box, bins, depth)
    return _rings(bins, "wp", values, pairs, "Mpc/h")


def delta_sigma(
    lenses: ArrayLike,
    particles: ArrayLike,
    box: float,
    *,
    particle_mass: float,
    axis: int = 2,
    edges: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    particle_weights: ArrayLike | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Measure the excess surface density of particles around lenses, with the whole box projected.

    Unlike the product `projected`, it adds no share for massive neutrinos.

    Args:
        lenses: Their positions, in Mpc/h. `weights` are theirs.
        particles: The positions of the matter, in Mpc/h.
        particle_mass: The mean mass that a particle stands for, in Msun/h.
        edges: Those of the rings, from above zero. By default, those of the product `projected`.
        particle_weights: The particles' relative masses, if they differ.

    Returns:
        A row for each ring, with its middle `R`, `DeltaSigma` (comoving, in h Msun/pc^2), `R_lo`, `R_hi` and `pairs`.

    Example:
        lenses = catalogue.load("halos", cosmology="Nu1", box="small", realization=0, redshift=0)[["x", "y", "z"]]
        ginkaku.estimators.delta_sigma(lenses, snapshot.positions, snapshot.box, particle_mass=snapshot.particle_mass)
    """
    with running(box, comm, threads, axis) as comm:
        check_positive("particle_mass", particle_mass)
        bins = _bins(box, edges, ProjectedSettings().edges(box))
        if bins[0] == 0:
            raise GinkakuError("edges: Delta Sigma needs a first edge above 0")
        matter = sample_of(comm, particles, particle_weights, box, "particles particle_weights")
        centres = sample_of(comm, lenses, weights, box, "lenses weights")
        sources, targets = _points(comm, matter, centres, axis, bins[-1] / box, THROUGH_THE_BOX)
        assert targets
        values, pairs = lensing.delta_sigma_of(targets, sources, box, bins, particle_mass * matter.size / box**3)
    return _rings(bins, "DeltaSigma", values, pairs, "h Msun/pc^2")


def _bins(box: float, edges: ArrayLike | None, usual: list[float]) -> Array:
    bins = edges_of(usual if edges is None else edges)
    check_within_box(box, "edges", bins[-1])
    return bins


def _points(
    comm: Any, first: Sample, second: Sample | None, axis: int, reach: float, depth: float = 0.0
) -> tuple[Points, Points | None]:
    points = Points.spread(comm, towards(first.positions, axis), reach, depth, weights=first.weights)
    return points, points.beside(towards(second.positions, axis), second.weights) if second else None


def _rings(edges: Array, name: str, values: Array, pairs: Array, unit: str) -> pd.DataFrame:
    columns = {"R": (edges[:-1] + edges[1:]) / 2, name: values, "R_lo": edges[:-1], "R_hi": edges[1:], "pairs": pairs}
    return table_of(columns, R="Mpc/h", **{name: unit})

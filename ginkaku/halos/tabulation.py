"""The points and weights from which the mean clustering of a sample follows, at each node of its ranges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ginkaku.base.mixing import hash_of_rows
from ginkaku.clustering.sample_settings import Sample
from ginkaku.clustering.tabulated import Classed, Tabulated
from ginkaku.clustering.tracers import Tracer
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import shared_errors, total
from ginkaku.halos.galaxies import Objects, place
from ginkaku.halos.narrowing import mass_bins
from ginkaku.halos.occupation import Thresholds, check_satellites, mean_occupation
from ginkaku.halos.samples import Sampler, too_few
from ginkaku.halos.stored import StoredHalos

_NEGLIGIBLE = 1e-5  # galaxies in a halo
_POINTS_A_SATELLITE, _MOST_IN_A_HALO = 8, 2000  # the first makes their pairs' noise small against that of a draw


class Tabulation(NamedTuple):
    points: Tabulated
    nodes: list[dict[str, float]]  # the values of the parameters that have ranges
    reason: str  # why the statistics cannot be trusted at some node, if so


def tabulate(
    comm: Comm, sampler: Sampler, halos: StoredHalos, sample: Sample, tracer: Callable[[Objects], Tracer]
) -> Tabulation:
    """Sort a sample's hosts into groups by mass and by their half for assembly bias. Each group gives two classes."""
    assert sample.hod
    hosts, nodes = sampler.hosts(sample), sample.hod.nodes()
    thresholds = Thresholds(comm, hosts.masses, halos.epoch.box)
    models = [thresholds.solved(sample.hod.at(node)) for node in nodes]
    groups, size = 2 * mass_bins(hosts.masses) + (hosts.signs > 0), 2 * int(mass_bins(np.array(np.inf))) + 2
    halo_counts, sums = total(comm, np.bincount(groups, minlength=size)), np.zeros((len(models), size, 2))
    with shared_errors(comm):
        for own, model in zip(sums, models, strict=True):
            means = mean_occupation(model, hosts.masses, hosts.signs)
            check_satellites(means[1], hosts.masses, halos.epoch.particle_mass)
            own[:] = np.transpose([np.bincount(groups, each, size) for each in means])
    occupations = total(comm, sums) / np.maximum(halo_counts, 1)[:, None]
    is_needed = occupations.max(axis=0) > _NEGLIGIBLE
    satellites = np.ceil(_POINTS_A_SATELLITE * np.median(occupations[..., 1], axis=0)).clip(1, _MOST_IN_A_HALO)
    in_a_halo = is_needed * np.column_stack([np.ones(size), satellites]).astype(np.int64)  # points, [group, kind]
    is_used = is_needed.any(axis=1)
    is_used[0] = True  # which has no halo, so that an empty sample has classes too

    def points_of(seed: int) -> Classed:
        words = hash_of_rows(hosts.tags, seed)
        with shared_errors(comm):
            placed = place(hosts, np.flatnonzero(in_a_halo[groups, 0]), in_a_halo[groups, 1], words, halos)
        objects = Objects(placed.positions, placed.flows, hosts.ids[placed.rows], placed.central)
        return Classed(
            tracer(objects), placed.motions, 2 * (is_used.cumsum() - 1)[groups[placed.rows]] + ~placed.central
        )

    first, second = points_of(2**62), points_of(2**62 + 1)
    # A central is one galaxy, and so moves alike in both sets.
    second.motions[second.classes % 2 == 0] = first.motions[first.classes % 2 == 0]
    points = Tabulated(
        sets=(first, second),
        counts=(in_a_halo * halo_counts[:, None])[is_used].ravel(),
        weights=(is_needed * occupations / np.maximum(in_a_halo, 1))[:, is_used].reshape(len(models), -1),
        velocity_biases=np.array([[model.v_bias_cen, model.v_bias_sat] for model in models]),
    )
    lightest = (min(models, key=lambda model: (model.logM_min or 0) - width * model.sigma_logM) for width in (1, 0))
    reasons = [sampler.reason_against(sample, model) for model in lightest]
    reason = next(filter(None, reasons), too_few(round(points.galaxies[0]), "galaxies"))
    return Tabulation(points, nodes, reason)

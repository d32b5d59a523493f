"""The mean clustering of occupation models, with no draws of galaxies (Zheng & Guo 2016).

Points that stand for centrals and satellites are sorted into classes by their haloes. Their pairs are counted once by
class, and a model only weights the classes. Pairs are taken between two sets that have the same centrals and
independent satellites. So no satellite is paired with itself, as Poisson numbers of satellites require.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.control_variates import Control
from ginkaku.clustering.lensing import excess_surface_density, with_neutrinos
from ginkaku.clustering.multipoles import controlled_columns, spectrum_tables
from ginkaku.clustering.pairs import Points
from ginkaku.clustering.projections import Matter, linear_biases, mesh_for_neutrinos, ring_columns
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import AXES, Tracer, towards
from ginkaku.compute.comm import Comm
from ginkaku.spatial.modes import resampled


class Classed(NamedTuple):
    """One of the two sets of points."""

    tracer: Tracer  # whose velocities lack the random motions
    motions: Array
    classes: Array  # even for centrals, and odd for satellites

    def seen_along(self, axis: int, biases: Array) -> Array:
        """Return the positions in redshift space, for some velocity biases of centrals and of satellites."""
        velocities = self.tracer.velocities + biases[self.classes % 2, None] * self.motions
        return replace(self.tracer, velocities=velocities.astype(np.float32)).seen_along(axis)


@dataclass(frozen=True, kw_only=True)
class Tabulated:
    """The points of one sample, and the weights that each of its models gives them."""

    sets: tuple[Classed, Classed]
    counts: Array  # [class]: the points of one set on all ranks
    weights: Array  # [model, class]: the mean number of galaxies that a point stands for
    velocity_biases: Array  # [model, 2]

    @cached_property
    def galaxies(self) -> Array:
        """The mean number of each model's galaxies."""
        return self.weights @ self.counts

    @cached_property
    def self_pairs(self) -> Array:
        """The summed weights of the pairs of a central with itself, for each model."""
        return self.weights[:, ::2] ** 2 @ self.counts[::2]

    def mean_of(self, by_class: Array) -> Array:
        """Average something over each model's galaxies."""
        shares = self.weights * self.counts / np.where(self.galaxies > 0, self.galaxies, np.nan)[:, None]
        return shares @ np.nan_to_num(by_class)


def mean_projected(
    comm: Comm, matter: Matter, sample: Tabulated, box: float, edges: Array, pi_max: float
) -> Iterator[tuple[Curve, Curve]]:
    """Yield the curves of wp and of Delta Sigma for each model."""
    first, rings = sample.sets[0], ring_columns(edges) | {"pi_max": pi_max}
    lenses = [
        replace(first.tracer, positions=first.tracer.positions[first.classes == number], count=int(count))
        for number, count in enumerate(sample.counts)
    ]
    lensing, with_matter = excess_surface_density(comm, matter.particles, lenses, box, edges, matter.density)
    lensing, with_matter = sample.mean_of(lensing.mean(axis=1)), sample.weights @ with_matter.sum(axis=1)
    biases = np.nan_to_num(sample.mean_of(np.array(linear_biases(comm, matter.particles, lenses, box))))
    if matter.gain and biases[0]:  # neutrinos add to large scales alone, where the models differ by their bias
        mesh = mesh_for_neutrinos(comm, box, matter.total)
        field = _contrast(mesh, first.tracer.positions, sample.weights[0, first.classes], sample.galaxies[0])
        power = mesh.multipoles(field, mesh.field(matter.particles.positions))[0] / biases[0]
        for number, bias in enumerate(biases):
            lensing[number] = with_neutrinos(lensing[number], mesh, bias * power, edges, matter.density, matter.gain)
    missing = np.zeros_like(lensing)
    if matter.missing_wp:  # which is quadratic in the bias
        terms = np.linalg.solve(
            np.vander([0, 1, 2]), [matter.missing_wp(np.asarray(rings["R"]), bias) for bias in (0, 1, 2)]
        )
        missing = np.vander(biases, 3) @ terms
    pairs = _pairs_in_rings(comm, sample, edges / box, pi_max / box)
    possible = np.where(sample.galaxies > 1, sample.galaxies**2 - sample.self_pairs, np.nan)
    wp = pairs / len(AXES) / np.outer(possible, np.pi * np.diff(edges**2) / box**3) - 2 * pi_max + missing
    for number, galaxies in enumerate(sample.galaxies):
        shared = rings | {"density": galaxies / box**3, "adds_missing": matter.missing_wp is not None}
        yield (
            shared | {"pair": "halo-halo", "pairs": pairs[number] / 2, "wp": wp[number], "DeltaSigma": np.nan},
            shared | {"pair": "halo-cb", "pairs": with_matter[number], "wp": np.nan, "DeltaSigma": lensing[number]},
        )


def _pairs_in_rings(comm: Comm, sample: Tabulated, edges: Array, depth: float) -> Array:
    """Return each model's mean number of ordered pairs in each ring, summed over the three axes."""
    pairs = np.zeros((len(sample.weights), len(edges) - 1))
    for biases in np.unique(sample.velocity_biases, axis=0):
        models = (sample.velocity_biases == biases).all(axis=1)
        for axis in range(len(AXES)):
            one, two = ((towards(each.seen_along(axis, biases), axis), each.classes) for each in sample.sets)
            points = Points.spread(comm, one[0], edges[-1], depth, weights=one[1])
            counts = points.pairs_by_class(edges, points.beside(*two), len(sample.counts))
            pairs[models] += np.einsum(
                "mj,mjr->mr", sample.weights[models], np.tensordot(sample.weights[models], counts, 1)
            )
    return pairs


def mean_multipoles(mesh: InterlacedMesh, sample: Tabulated, control: Control | None) -> Iterator[Curve]:
    """Yield each model's multipoles, as the mean over the three axes. A mesh is linear, so it needs no classes."""
    raw = np.full((len(sample.weights), len(AXES), 3, len(mesh.shells.k)), np.nan)
    known, left, volume = np.zeros_like(raw), np.ones_like(raw[:, :, 0]), mesh.box**3
    for axis in range(len(AXES)):
        if control:
            control.look_along(axis)
        for number in np.flatnonzero(sample.galaxies):
            weights, biases, galaxies = sample.weights[number], sample.velocity_biases[number], sample.galaxies[number]
            one, two = (
                _contrast(mesh, each.seen_along(axis, biases), weights[each.classes], galaxies) for each in sample.sets
            )
            raw[number, axis] = mesh.multipoles(one, two, axis, volume * sample.self_pairs[number] / galaxies**2)
            if control:
                seen = (control.see(resampled(mesh.fft, each, control.mesh.fft), is_sample=True) for each in (one, two))
                known[number, axis], left[number, axis] = control.noise(*seen)
    for poles, noise, share, galaxies in zip(raw, known, left, sample.galaxies, strict=True):
        *_, table = spectrum_tables(mesh, poles, None, "")
        controlled = controlled_columns(mesh, (poles - noise).mean(axis=0), share.mean(axis=0))
        yield table | controlled | {"pair": "halo-halo", "density": galaxies / volume}


def _contrast(mesh: InterlacedMesh, positions: Array, weights: Array, galaxies: float) -> Array:
    """Return the density contrast of weighted points, apart from its mean, which no shell holds."""
    return mesh.field(positions, weights * (mesh.fft.comm.allreduce(len(positions)) / galaxies))

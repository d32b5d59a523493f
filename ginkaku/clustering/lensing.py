"""Delta Sigma: the mean surface density within a radius, less that at the radius. Lengths are comoving, in Mpc/h.

The whole box is projected along each axis. What is uniform in it has no Delta Sigma, and so needs no subtracting.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import j0, j1

from ginkaku.base.arrays import Array
from ginkaku.clustering.pairs import THROUGH_THE_BOX, Points
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import AXES, Tracer, towards
from ginkaku.compute.comm import Comm

_LONGEST_STEP = 0.12  # in ln R, of Simpson's rule
_PER_SQUARE_PARSEC = 1e-12  # turns (Msun/h) / (Mpc/h)^2 into h Msun/pc^2


def excess_surface_density(
    comm: Comm, matter: Tracer, samples: Sequence[Tracer], box: float, edges: Array, density: float
) -> tuple[Array, Array]:
    """Return Delta Sigma and the pairs in each ring, both by sample, axis and ring."""
    radii = _simpson(edges)[0]
    below = np.zeros((len(samples), len(AXES), len(radii)), np.int64)
    for axis in range(len(AXES)):
        particles = Points.spread(comm, towards(matter.positions, axis), edges[-1] / box, THROUGH_THE_BOX)
        for number, sample in enumerate(samples):
            lenses = particles.beside(towards(sample.positions, axis))
            below[number, axis] = lenses.pairs_below(radii / box, particles)
    possible = np.array([float(sample.count * matter.count) or np.nan for sample in samples])
    return _from_pairs(below, possible[:, None, None], box, edges, density)


def delta_sigma_of(lenses: Points, particles: Points, box: float, edges: Array, density: float) -> tuple[Array, Array]:
    """Return Delta Sigma and the pairs in each ring, for points that are projected along their last axis."""
    below = lenses.pairs_below(_simpson(edges)[0] / box, particles)
    return _from_pairs(below, lenses.possible_pairs(particles), box, edges, density)


def _from_pairs(below: Array, possible: Array | float, box: float, edges: Array, density: float) -> tuple[Array, Array]:
    """Turn the pairs within Simpson's radii into the mean Delta Sigma over each ring, in h Msun/pc^2, and its pairs.

    `density` is the mean one of the particles. With M(R) the mass within R of a lens, the mean over a ring is
    (2 integral of M dlnR - M(R_hi) + M(R_lo)) over its area.
    """
    radii, at_edges, weights = _simpson(edges)
    excess = density * box**3 * (below / possible - np.pi * (radii / box) ** 2)
    means = (2 * excess @ weights.T - np.diff(excess[..., at_edges])) / (np.pi * np.diff(edges**2))
    return _PER_SQUARE_PARSEC * means, np.diff(below[..., at_edges])


def with_neutrinos(
    of_cb: Array, mesh: InterlacedMesh, cross_power: Array, edges: Array, density: float, gain: Callable[[Array], Array]
) -> Array:
    """The Delta Sigma of all matter, from that of cb and their cross spectrum with the lenses in the mesh's shells.

    `gain(k)` is the excess density of all matter over that of cb. It is 1 where neutrinos stream freely, so the rest
    is small and on large scales: `density` times the integral of (gain - 1) P(k) J_2(k R) k dk / (2 pi).
    """
    k = mesh.shells.k
    gains, x = gain(k), np.outer(edges, k)
    rings = np.diff(-2 * j0(x) - x * j1(x), axis=0) * 2 / np.diff(x**2, axis=0)  # the mean of J_2 over each
    large_scales = rings @ ((gains - gains[-1]) * cross_power * k / mesh.box)
    return gains[-1] * of_cb + _PER_SQUARE_PARSEC * density * large_scales


def _simpson(edges: Array) -> tuple[Array, Array, Array]:
    """Radii, the places of the edges among them, and for each ring the weights of an integral over ln R."""
    widths = np.diff(np.log(edges))
    steps = [2 * math.ceil(width / (2 * _LONGEST_STEP)) for width in widths]
    places = np.append(0, np.cumsum(steps))
    radii, weights = np.empty(places[-1] + 1), np.zeros((len(steps), places[-1] + 1))
    for ring, (first, last) in enumerate(itertools.pairwise(places)):
        radii[first : last + 1] = np.geomspace(edges[ring], edges[ring + 1], last - first + 1)
        weights[ring, first : last + 1] = [1, *([4, 2] * (steps[ring] // 2))[:-1], 1]
    return radii, places, weights * (widths / steps / 3)[:, None]

"""Lensing by a light cone's shells, in Born's approximation."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import HUBBLE, LIGHT_SPEED
from ginkaku.sky.settings import Distribution, check_within, planes_of
from ginkaku.sky.stored import StoredCone

_POINTS = 4096  # along the line of sight

Sources = float | str | Distribution  # a redshift, "cmb", or n(z)


def source_planes(cone: StoredCone, sources: Sources) -> tuple[Array, Array]:
    """Return the distances of some planes that stand for the sources, and the share of each."""
    check_within(sources, cone.shells["z_hi"][-1])
    redshifts, shares = planes_of(sources)
    return cone.background.distance(redshifts), shares


def efficiency(cone: StoredCone, sources: Sources, distances: Array) -> Array:
    """Return d kappa / d chi for a unit contrast of matter, at some distances."""
    planes, shares = source_planes(cone, sources)
    return _strength(cone, distances) * distances * (np.maximum(1 - np.outer(distances, 1 / planes), 0) @ shares)


class ShellWeights:
    """The convergence from a unit contrast in each shell, for sources at any distances."""

    def __init__(self, cone: StoredCone) -> None:
        if cone.edges[0] > 0:
            raise GinkakuError(
                "lensing needs all the matter in front of the sources, but this light cone begins at "
                f"{cone.edges[0]:g} Mpc/h: end the run at z = 0, and begin the cone's edges at 0"
            )
        self._edges, self._chi = cone.edges, np.linspace(0, cone.edges[-1], _POINTS + 1)
        middles = (self._chi[1:] + self._chi[:-1]) / 2
        self._integrals = [
            np.append(0, (_strength(cone, middles) * middles**power).cumsum() * self._chi[1]) for power in (1, 2)
        ]

    def __call__(self, shell: int, distances: Array) -> Array:
        low, high = self._edges[shell : shell + 2]
        first, second = (
            np.interp(np.clip(distances, low, high), self._chi, each) - np.interp(low, self._chi, each)
            for each in self._integrals
        )
        return first - second / np.maximum(distances, 1e-9)


def convergence_maps(cone: StoredCone, observer: int, sources: list[Sources]) -> Array:
    """Return a map for each set of sources, which is 0 outside the footprint."""
    weights, planes = ShellWeights(cone), [source_planes(cone, each) for each in sources]
    by_shell = [
        [weights(shell, distances) @ shares for shell in range(len(cone.edges) - 1)] for distances, shares in planes
    ]
    return cone.weighted_sums(observer, np.array(by_shell))


def lensing_at(cone: StoredCone, observer: int, pixels: Array, distances: Array) -> Array:
    """Return the rows kappa, gamma_1 and gamma_2 for sources in some pixels, each at its own distance."""
    weights, harmonics, sums = ShellWeights(cone), cone.harmonics, np.zeros((3, len(pixels)), np.float32)
    for shell in np.flatnonzero(cone.edges[:-1] < distances.max(initial=0)).tolist():
        contrast, gains = cone.particle_contrast(observer, shell), cone.gains(shell)
        modes, behind = harmonics.analyse(contrast), np.flatnonzero(distances > cone.edges[shell])
        whole = contrast * gains[-1] + harmonics.synthesise(modes * (gains - gains[-1])[harmonics.ell])
        maps, weight = (whole, *harmonics.shear(modes * gains[harmonics.ell])), weights(shell, distances[behind])
        for summed, values in zip(sums, maps, strict=True):
            summed[behind] += weight * values[pixels[behind]]
    return sums


def _strength(cone: StoredCone, distances: Array) -> Array:
    return 1.5 * cone.notes["Omega_m"] * (HUBBLE / LIGHT_SPEED) ** 2 * (1 + cone.background.redshift(distances))

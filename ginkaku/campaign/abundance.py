"""About how many haloes a snapshot will have, for the cost model, in the form of Sheth & Tormen (1999)."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.cosmology.estimates import RADII, RoughCosmology

_COLLAPSE = 1.686


def halos_by_size(model: RoughCosmology, redshift: float, spacing: float) -> tuple[Array, Array]:
    """Bins of the particles in a halo, and the haloes in each for every particle of the box."""
    sigma = model.sigma(redshift)
    peak = 0.707 * (_COLLAPSE / np.sqrt(sigma[1:] * sigma[:-1])) ** 2
    mass_share = 0.3222 * np.sqrt(2 * peak / np.pi) * (1 + peak**-0.3) * np.exp(-peak / 2) * -np.diff(np.log(sigma))
    sizes = 4 * np.pi / 3 * (np.sqrt(RADII[1:] * RADII[:-1]) / spacing) ** 3
    return sizes, mass_share / sizes

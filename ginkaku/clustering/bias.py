"""The linear bias of a sample, from a fit of its density field to that of the matter on large scales."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.spectra import InterlacedMesh


def fit_bias(mesh: InterlacedMesh, matter: Array, sample: Array, k_max: float) -> dict[str, float]:
    """Fit sample = (bias + curvature k^2) matter to the modes up to `k_max`, by least squares.

    The matter's sample variance cancels. The error comes from the residuals, whose power is the sample's stochasticity.
    It includes the shot noise, and is taken to be the same at all these k.
    """
    shells = mesh.shells
    used = (shells.wavenumbers > 0) & (shells.wavenumbers <= k_max)
    of_matter, cross, own = (
        mesh.power_sums(*pair)[used] for pair in ((matter, matter), (matter, sample), (sample, sample))
    )
    terms, modes = shells.wavenumbers[used] ** np.array([[0], [2]]), shells.copies[used].sum()
    inverse = np.linalg.inv(terms * of_matter @ terms.T)
    bias, curvature = fitted = inverse @ terms @ cross
    stochasticity = max(own.sum() - fitted @ terms @ cross, 0) / (modes - 2)  # a mode and its opposite are two numbers
    error = np.sqrt(stochasticity * inverse[0, 0])
    return {"bias": bias, "error": error, "curvature": curvature, "stochasticity": stochasticity}

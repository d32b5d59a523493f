"""The linear bias of a sample, from a fit of its density field to that of the matter on large scales."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.spectra import InterlacedMesh


def fit_bias(mesh: InterlacedMesh, matter: Array, sample: Array, k_max: float, noise: float = 0) -> dict[str, float]:
    """Fit sample = (bias + curvature k^2) matter to the modes up to `k_max`, by least squares.

    The matter's sample variance cancels. The error comes from the residuals, whose power is the sample's stochasticity.
    It includes the shot noise, and is taken to be the same at all these k. `noise` is the power that
    `matter` has in excess because it is a subsample. Left in, that would lower the bias.
    """
    shells = mesh.shells
    used = (shells.wavenumbers > 0) & (shells.wavenumbers <= k_max)
    of_matter, cross, own = (
        mesh.power_sums(*pair)[used] for pair in ((matter, matter), (matter, sample), (sample, sample))
    )
    terms, modes = shells.wavenumbers[used] ** np.array([[0], [2]]), shells.copies[used]
    inverse = np.linalg.inv(terms * (of_matter - noise * modes) @ terms.T)
    bias, curvature = fitted = inverse @ terms @ cross
    # A mode and its opposite are two numbers.
    stochasticity = max(own.sum() - fitted @ terms @ cross, 0) / (modes.sum() - 2)
    of_subsample = (fitted @ terms) ** 2 * noise
    variances = (stochasticity + of_subsample) * of_matter + of_subsample * noise * modes
    error = np.sqrt((inverse[0] @ terms) ** 2 @ variances)
    return {"bias": bias, "error": error, "curvature": curvature, "stochasticity": stochasticity}

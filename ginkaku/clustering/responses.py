"""Growth-only responses, G_n = (d^n P / d delta_b^n) / P at delta_b = 0 and a fixed wavenumber of the patch."""

from collections.abc import Sequence

import numpy as np

from ginkaku.base.arrays import Array


def responses(contrasts: Sequence[float], spectra: Array) -> Array:
    """G_1, G_2 and G_3 by rows, from a row of P(k) for each contrast. G_n is NaN without n + 1 contrasts.

    The polynomial goes through ln P, which is much straighter than the paper's P.
    """
    scale, series = max(map(abs, contrasts)), np.full((max(len(contrasts), 4), spectra.shape[1]), np.nan)
    series[: len(contrasts)] = np.linalg.solve(np.vander(np.divide(contrasts, scale), increasing=True), np.log(spectra))
    first, second, third = (series[n] / scale**n for n in (1, 2, 3))
    return np.array([first, 2 * second + first**2, 6 * third + 6 * first * second + first**3])

"""How far one power spectrum is from another."""

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array

_BANDS = np.array([0, 2.5, 4.5, 8.5, 12.5, 16.5, 20.5, 24.5, 28.5, 32]) / 32  # of the particles' Nyquist wavenumber


def percent_errors(measured: pd.DataFrame, reference: pd.DataFrame) -> Array:
    """For two `power` products of one box, in nine bands up to the particles' Nyquist wavenumber."""
    nyquist = np.pi / reference["shot_noise"].iloc[0] ** (1 / 3)
    first, second = (
        np.histogram(table["k"] / nyquist, _BANDS, weights=table["P_cb"] * table["modes"])[0]
        for table in (measured, reference)
    )
    return 100 * (first[second > 0] / second[second > 0] - 1)


def worst(errors: Array) -> float:
    return float(errors[abs(errors).argmax()])

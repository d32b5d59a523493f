"""Power spectra in bands, which are less noisy than single shells."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array


def at(table: pd.DataFrame, column: str, k: "pd.Series[float]") -> Array:
    """A tabulated spectrum at other wavenumbers. It is NaN beyond the table."""
    return np.exp(CubicSpline(np.log(table["k"]), np.log(table[column]), extrapolate=False)(np.log(k)))


def percent(
    shells: pd.DataFrame, ratio: "Array | pd.Series[float]", edges: Sequence[float] | Array
) -> "pd.Series[float]":
    """The ratio less 1 in percent, as a mean over each band's modes. The index is their mean k."""
    values = pd.DataFrame({"k": shells["k"].to_numpy(), "percent": 100 * (np.asarray(ratio) - 1), "one": 1.0}).dropna()
    weighted = values.mul(shells["modes"].to_numpy()[values.index], axis="index")
    sums = weighted.groupby(pd.cut(values["k"], list(edges)), observed=True).sum()
    return (sums["percent"] / sums["one"]).set_axis(sums["k"] / sums["one"])


def worst(values: "pd.Series[float]") -> float:
    return float(values.iloc[values.abs().argmax()])


def nyquist(shells: pd.DataFrame) -> float:
    return float(np.pi / shells["shot_noise"].iloc[0] ** (1 / 3))


def below_nyquist(shells: pd.DataFrame) -> pd.DataFrame:
    """Keep the shells up to each run's Nyquist wavenumber, for comparisons at a fixed number of particles."""
    return shells[shells["k"] <= np.pi / shells["shot_noise"] ** (1 / 3)]

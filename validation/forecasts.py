"""Derivatives of P(k) against linear theory, and a forecast against the counting of Gaussian modes."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ginkaku import Catalogue


def against_linear_theory(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    found, size = catalogue.derivatives("power", "P_cb"), catalogue.runs["size"].iloc[0]
    count = found["k"].nunique()
    lengths = np.linalg.norm(np.indices((2 * count + 1,) * 3).reshape(3, -1) - count, axis=0)
    lengths = lengths[(lengths > 0) & (lengths < count + 0.5)]
    shells = np.rint(lengths).astype(int) - 1

    def linear(cosmology: str) -> np.ndarray:
        rows = np.log(catalogue.load("linear", cosmology=cosmology)[["k", "P_cb"]].to_numpy())
        return np.bincount(shells, np.exp(CubicSpline(*rows.T)(np.log(2 * np.pi / size * lengths)))) / np.bincount(
            shells
        )

    stencils, figure = catalogue._stencils({})["parameters"], Figure(figsize=(6, 3.6), layout="constrained")
    theory = {
        name: sum(weight * linear(each) for each, weight in own["weights"].items()) / linear("fid")
        for name, own in stencils.items()
    }
    forecast, axes = catalogue.fisher({"pk": {"kind": "power"}}), figure.subplots()
    free = list(forecast.covariance)
    slopes = np.array([theory[name] for name in free])
    counted = pd.Series(np.sqrt(np.linalg.inv(slopes * np.bincount(shells) / 2 @ slopes.T).diagonal()), free)
    worst = {}
    for name in free:
        own = found[found["parameter"] == name]
        misses = 100 * (own["derivative"] / linear("fid") - theory[name]) / abs(theory[name]).max()
        worst[name] = misses.iloc[misses.abs().argmax()]
        axes.plot(own["k"], misses, ".-", label=name)
    axes.set(xlabel="k  [h/Mpc]", ylabel="derivative less theory, over its largest  [%]")
    axes.legend(frameon=False)
    errors = forecast.errors.map("{:.3g}".format)
    table = {
        "worst miss of the derivative, %": pd.Series(worst),
        "error": errors,
        "over that of Gaussian modes": forecast.errors / counted,
    }
    return pd.DataFrame(table).round(3), figure

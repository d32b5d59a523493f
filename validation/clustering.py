"""What cleaning does to the scatter of P(k), and halo correlations against Dark Emulator's."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ginkaku import Catalogue
from validation.references import reference

_EMULATED = {"cb-cb": "xi_mm", "halo-cb": "xi_hm", "halo-halo": "xi_hh"}
_EMULATED_BIAS, _EMULATED_THRESHOLD = 1.5010, 1.692e13  # from the header of its table
_RANGES = [0.2, 2, 10, 50]  # Mpc/h


def scatter(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    plain, cleaned = (
        catalogue.ensemble("clean_power", column, pair="cb-cb", fft_trusted=True).set_index("k")
        for column in ("P_fft", "P")
    )
    table = pd.DataFrame(
        {
            "plain scatter, %": 100 * plain["scatter"] / cleaned["mean"],
            "cleaned scatter, %": 100 * cleaned["scatter"] / cleaned["mean"],
            "plain over cleaned": plain["scatter"] / cleaned["scatter"],
            "means differ by, %": 100 * (plain["mean"] / cleaned["mean"] - 1),
            "in errors": (plain["mean"] - cleaned["mean"]) / plain["error"],
        }
    )
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    each, spread, means = figure.subplots(1, 3)
    for _, run in catalogue.load("clean_power", pair="cb-cb", fft_trusted=True).groupby("run"):
        each.plot(run["k"], run["P_fft"], "C0", run["k"], run["P"], "C1", linewidth=0.6)
    spread.plot(table[["plain scatter, %", "cleaned scatter, %"]], label=["plain FFT", "cleaned"])
    means.errorbar(
        table.index, table["means differ by, %"], 100 * plain["error"] / cleaned["mean"], fmt="o", markersize=3
    )
    means.axhline(0, color="grey", linewidth=0.8)
    each.set(yscale="log", ylabel="P of each run  [(Mpc/h)$^3$]")
    spread.set(yscale="log", ylabel="scatter  [%]")
    means.set(ylabel="mean plain over mean cleaned, less 1  [%]")
    spread.legend(frameon=False)
    for axes in (each, spread, means):
        axes.set(xscale="log", xlabel="k  [h/Mpc]")
    return table, figure


def halos_against_emulator(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """The emulator's values are averaged over our shells."""
    emulator, figure, rows = reference("xi_darkemulator"), Figure(figsize=(7, 3.8), layout="constrained"), {}
    axes = figure.subplots()
    for pair, column in _EMULATED.items():
        ours = catalogue.ensemble("correlation", "xi", pair=pair, redshift=0).set_index("r")["mean"]
        shells = catalogue.load("correlation", pair=pair, redshift=0).groupby("r")[["r_lo", "r_hi"]].first()
        shells = shells[(shells["r_lo"] > (1 if pair == "halo-halo" else 0.15)) & (shells["r_hi"] <= 120)]
        enclosed = CubicSpline(emulator["x"], 3 * emulator["x"] ** 2 * emulator[column]).antiderivative()
        expected = (enclosed(shells["r_hi"]) - enclosed(shells["r_lo"])) / (shells["r_hi"] ** 3 - shells["r_lo"] ** 3)
        excess = 100 * (ours[shells.index] / expected - 1)
        axes.plot(excess, marker=".", label=pair)
        for span, part in excess.groupby(pd.cut(excess.index, _RANGES)):
            rows[f"{pair}, r in {span}, %"] = {"mean": part.mean(), "worst": part.loc[part.abs().idxmax()]}
    propagators = catalogue.load("propagator", tracer="halos", redshift=0)
    rows["bias"] = {
        "mean": propagators["bias"].mean(),
        "error": propagators["bias_error"].mean() / np.sqrt(propagators["run"].nunique()),
        "emulator": _EMULATED_BIAS,
    }
    masses = [
        catalogue.halos(run=run, redshift=0).table.query("central_200m")["M200m"] for run in catalogue.runs["run"]
    ]
    count = round(3.16e-4 * catalogue.runs["size"].iloc[0] ** 3)
    rows["least mass"] = {
        "mean": np.mean([mass.nlargest(count).min() for mass in masses]),
        "emulator": _EMULATED_THRESHOLD,
    }
    axes.axhspan(-5, 5, color="0.9", zorder=0)
    axes.set(xscale="log", xlabel="r  [Mpc/h]", ylabel="cleaned xi over Dark Emulator's, less 1  [%]", ylim=(-25, 25))
    axes.legend(frameon=False)
    return pd.DataFrame(rows).T, figure

"""What cleaning does to the scatter of P(k)."""

import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue

_PLAIN = "k < 0.13"  # h/Mpc: half the Nyquist wavenumber of the plain estimate's mesh


def scatter(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    plain, cleaned = (
        catalogue.ensemble("clean_power", column, pair="cb-cb", trusted=[True, False], where=_PLAIN).set_index("k")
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
    for _, run in catalogue.load("clean_power", pair="cb-cb", where=_PLAIN).groupby("run"):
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

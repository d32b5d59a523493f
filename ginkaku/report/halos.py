"""The figure of mass functions and stacked profiles."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.base.overdensities import name_of
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.halos.catalogue import Halos
from ginkaku.halos.mass_function import RELIABLE
from ginkaku.report.series import Palette, Series, finish, last_redshift

_FEWEST_HALOS = 4  # in a bin or a stack that is drawn
_LEAST_SIGNAL = 5  # of a shell's density, over its error
_STACKED = 100  # the central haloes of a series' first run with the highest V_max
_SEARCHED = 100_000  # the heaviest haloes, among which those are


def plot_halos(catalogue: Catalogue, kind: str) -> Figure:
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    everything = palette.series(kind, redshift)
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    (counts, density), (ratio, slope) = figure.subplots(2, 2, sharex="col", height_ratios=(2, 1))
    delta = min((series.rows["delta"].iloc[0] for series in everything), default=200)
    for series in everything:
        _draw_counts(counts, ratio, series, delta)
        found = catalogue.products.query("kind == 'halos' and redshift == @redshift")
        _draw_stack(
            density,
            slope,
            Halos(catalogue.folder / found.loc[found["run"] == series.rows["run"].iloc[0], "path"].iloc[0]),
            series,
        )
    title = f"Mass function (lines: Tinker et al. 2008; open: under {RELIABLE} particles)"
    finish(counts, "too few haloes", title=title, ylabel="dn / d ln M  [(h/Mpc)³]", xscale="log", yscale="log")
    finish(ratio, "no fit", xlabel=f"M{name_of(delta)}  [Msun/h]", ylabel="over the fit", ylim=(0.4, 1.6))
    title = f"Stack of up to {_STACKED} centrals with the highest V_max"
    finish(density, "too few haloes", title=title, ylabel="density  [(Msun/h) / (Mpc/h)³]", xscale="log", yscale="log")
    finish(slope, "too few haloes", xlabel="r  [Mpc/h]", ylabel="d ln density / d ln r")
    ratio.axhline(1, color="grey", linewidth=0.8)
    palette.explain(figure, f"Haloes at z = {redshift:g}", markers=True)
    return figure


def _draw_counts(upper: Axes, lower: Axes, series: Series, delta: float | str) -> None:
    bins = series.rows[series.rows["delta"] == delta].groupby("M")
    mean = bins[["dn_dlnM", "tinker", "resolved"]].mean().assign(halos=bins["halos"].sum())
    mean = mean[mean["halos"] >= _FEWEST_HALOS]
    if mean.empty:
        return
    upper.plot(mean.index, mean["tinker"], color=series.colour, linestyle=series.line, linewidth=1)
    for resolved, part in mean.groupby("resolved"):
        style: dict[str, Any] = {
            "fmt": series.marker,
            "color": series.colour,
            "markersize": 3.5,
            "fillstyle": "full" if resolved else "none",
        }
        for axes, values in ((upper, part["dn_dlnM"]), (lower, (part["dn_dlnM"] / part["tinker"]).dropna())):
            axes.errorbar(values.index, values, values / np.sqrt(part["halos"][values.index]), linewidth=0.6, **style)


def _draw_stack(upper: Axes, lower: Axes, halos: Halos, series: Series) -> None:
    centrals = halos.select(["id", "vmax"], rows=slice(_SEARCHED), where="central_200m")
    chosen = centrals.nlargest(_STACKED, "vmax")
    if len(chosen) >= _FEWEST_HALOS:
        stack = halos.profile(chosen["id"]).query(f"density > {_LEAST_SIGNAL} * error")
        stack = stack[stack["r"] > 2 * centrals.attrs["notes"]["epoch"]["softening"]]
        upper.plot(stack["r"], stack["density"], color=series.colour, linestyle=series.line, linewidth=1)
        stack = stack[stack["density"] > 3 * _LEAST_SIGNAL * stack["error"]]  # a derivative is noisier
        lower.plot(stack["r"], stack["slope"], color=series.colour, linestyle=series.line, linewidth=1)

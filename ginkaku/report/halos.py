"""The figure of mass functions and stacked profiles."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.base.overdensities import name_of
from ginkaku.base.units import GRAVITY
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.halos.catalogue import Halos
from ginkaku.report.series import Palette, Series, finish, last_redshift

_FEWEST_HALOS = 4  # in a bin or a stack that is drawn
_LEAST_SIGNAL = 5  # of a shell's density, over its error
_SLOPE_NOISE = 3.0  # the error of the filter's slope, over the relative error of one shell
_NFW_PEAK = (2.163, 0.2162)  # r_vmax / r_s, and V_max^2 / (4 pi G rho_s r_s^2)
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
    title = "Mass function (lines: Tinker et al. 2008; open: not trusted)"
    finish(counts, "too few haloes", title=title, ylabel="dn / d ln M  [(h/Mpc)³]", xscale="log", yscale="log")
    finish(ratio, "no fit", xlabel=f"M{name_of(delta)}  [Msun/h]", ylabel="over the fit", ylim=(0.4, 1.6))
    title = f"Stack of up to {_STACKED} centrals with the highest V_max (dotted: NFW)"
    finish(density, "too few haloes", title=title, ylabel="density  [(Msun/h) / (Mpc/h)³]", xscale="log", yscale="log")
    finish(slope, "too few haloes", xlabel="r  [Mpc/h]", ylabel="d ln density / d ln r")
    ratio.axhline(1, color="grey", linewidth=0.8)
    palette.explain(figure, f"Haloes at z = {redshift:g}", markers=True)
    return figure


def _draw_counts(upper: Axes, lower: Axes, series: Series, delta: float | str) -> None:
    bins = series.rows[series.rows["delta"] == delta].groupby("M")
    mean = bins[["dn_dlnM", "tinker"]].mean().assign(halos=bins["halos"].sum(), trusted=bins["trusted"].all())
    mean = mean[mean["halos"] >= _FEWEST_HALOS]
    if mean.empty:
        return
    upper.plot(mean.index, mean["tinker"], color=series.colour, linestyle=series.line, linewidth=1)
    for trusted, part in mean.groupby("trusted"):
        style: dict[str, Any] = {
            "fmt": series.marker,
            "color": series.colour,
            "markersize": 3.5,
            "fillstyle": "full" if trusted else "none",
        }
        for axes, values in ((upper, part["dn_dlnM"]), (lower, (part["dn_dlnM"] / part["tinker"]).dropna())):
            axes.errorbar(values.index, values, values / np.sqrt(part["halos"][values.index]), linewidth=0.6, **style)


def _draw_stack(upper: Axes, lower: Axes, halos: Halos, series: Series) -> None:
    """Draw a stack with its Poisson errors, and the mean of the NFW profiles that have the same V_max and radius."""
    centrals = halos.select(["id", "vmax", "r_vmax", "R_vir"], rows=slice(_SEARCHED), where="central_200m")
    chosen = centrals.nlargest(_STACKED, "vmax")
    if len(chosen) < _FEWEST_HALOS:
        return
    epoch = centrals.attrs["notes"]["epoch"]
    stack = halos.profile(chosen["id"]).query(f"density > {_LEAST_SIGNAL} * error").set_index("r")
    stack = stack[stack.index > 2 * epoch["softening"]]
    slopes = stack[stack["density"] > 3 * _LEAST_SIGNAL * stack["error"]]  # a derivative is noisier
    for axes, values, errors in (
        (upper, stack["density"], stack["error"]),
        (lower, slopes["slope"], _SLOPE_NOISE * slopes["error"] / slopes["density"]),
    ):
        axes.plot(values, color=series.colour, linestyle=series.line, linewidth=1)
        axes.fill_between(values.index, values - errors, values + errors, color=series.colour, alpha=0.25, linewidth=0)
    r = stack.index[stack.index < chosen["R_vir"].mean()].to_numpy()
    if len(r) > 2:
        scales = chosen["r_vmax"].to_numpy()[:, None] / _NFW_PEAK[0]
        densities = (
            epoch["a"] * chosen["vmax"].to_numpy()[:, None] ** 2 / (4 * np.pi * _NFW_PEAK[1] * GRAVITY * scales**2)
        )
        nfw = (densities / (r / scales * (1 + r / scales) ** 2)).mean(axis=0)
        upper.plot(r, nfw, color=series.colour, linestyle=":", linewidth=1)
        lower.plot(r, np.gradient(np.log(nfw), np.log(r)), color=series.colour, linestyle=":", linewidth=1)

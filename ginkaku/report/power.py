"""The figure of measured power spectra against linear theory."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ginkaku.campaign.catalogue import Catalogue

_MOST_COSMOLOGIES = 8
_MOST_REDSHIFTS = 3
_MARKERS = "os^Dv<>p"


def plot_power(catalogue: Catalogue) -> Figure:
    """A column for each redshift: the trusted range of P_cb above, and its ratio to linear theory below."""
    spectra = catalogue.products.query("kind == 'power'")
    names = list(spectra["cosmology"].unique())
    shown = names[:_MOST_COSMOLOGIES]
    redshifts = np.sort(spectra.loc[spectra["cosmology"].isin(shown), "redshift"].unique())[::-1]
    redshifts = redshifts[np.unique(np.linspace(0, len(redshifts) - 1, _MOST_REDSHIFTS).round().astype(int))]
    measured, linear = catalogue.load("power", cosmology=shown), catalogue.load("linear", cosmology=shown)
    measured = measured[measured["trusted"]]

    figure = Figure(figsize=(1.5 + 4.5 * len(redshifts), 6.5), layout="constrained")
    axes = figure.subplots(2, len(redshifts), sharex=True, sharey="row", squeeze=False, height_ratios=(2, 1))
    for (upper, lower), redshift in zip(axes.T, redshifts, strict=True):
        for number, name in enumerate(shown):
            rows = [
                table[(table["cosmology"] == name) & (table["redshift"] == redshift)] for table in (measured, linear)
            ]
            if len(rows[0]):
                _draw(upper, lower, *rows, colour=f"C{number}", boxes=list(measured["box"].unique()))
        upper.set(title=f"z = {redshift:g}", xscale="log", yscale="log")
        lower.set(xlabel="k  [h/Mpc]", yscale="log")
        for axis in (lower.xaxis, lower.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        lower.axhline(1, color="grey", linewidth=0.8)
        upper.legend(fontsize="small", frameon=False)
    axes[0, 0].set_ylabel(r"$P_\mathrm{cb}$  [(Mpc/h)$^3$]")
    axes[1, 0].set_ylabel("over linear theory")
    left_out = f", first {len(shown)} of {len(names)} cosmologies" * (len(names) > len(shown))
    figure.suptitle(f"Power spectra (means over realizations{left_out})")
    return figure


def _draw(
    upper: Axes, lower: Axes, measured: pd.DataFrame, linear: pd.DataFrame, *, colour: str, boxes: list[str]
) -> None:
    name = measured["cosmology"].iloc[0]
    near = linear[linear["k"].between(measured["k"].min() / 1.5, measured["k"].max() * 1.5)]
    upper.plot(near["k"], near["P_cb"], color=colour, linewidth=1, label=f"{name}, linear")
    columns = list(measured.columns)
    settings = columns[columns.index("redshift") + 1 : columns.index("k")]  # in which runs of one box differ
    for (box, *values), runs in measured.groupby(["box", *settings], sort=False, dropna=False):
        mean = runs.groupby("k_lo")[["k", "P_cb"]].mean()
        label = ", ".join([name, str(box), *(f"{key} {value}" for key, value in zip(settings, values, strict=True))])
        marker = _MARKERS[boxes.index(str(box)) % len(_MARKERS)]
        if delta_b := runs["delta_b"].iloc[0] if "delta_b" in runs else 0:  # the linear spectrum is not its own
            shade = colormaps["coolwarm"](0.5 + 0.5 * delta_b / measured["delta_b"].abs().max())
            upper.plot(mean["k"], mean["P_cb"], marker, color=shade, markersize=2, label=label)
            continue
        theory = np.exp(np.interp(np.log(mean["k"]), np.log(linear["k"]), np.log(linear["P_cb"])))
        upper.plot(mean["k"], mean["P_cb"], marker, color=colour, markersize=3.5, fillstyle="none", label=label)
        lower.plot(mean["k"], mean["P_cb"] / theory, marker, color=colour, markersize=3.5, fillstyle="none")

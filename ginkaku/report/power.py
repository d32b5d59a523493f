"""The figure of measured power spectra against linear theory."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue, read
from ginkaku.report.series import Palette, Series, finish

_MOST_REDSHIFTS = 3


def plot_power(catalogue: Catalogue, kind: str) -> Figure:
    """A column for each redshift: the trusted range of P_cb above, and its ratio to linear theory below."""
    palette = Palette(catalogue)
    redshifts = np.sort(catalogue.products.loc[catalogue.products["kind"] == kind, "redshift"].unique())[::-1]
    redshifts = redshifts[np.unique(np.linspace(0, len(redshifts) - 1, _MOST_REDSHIFTS).round().astype(int))]
    figure = Figure(figsize=(1.5 + 4.5 * len(redshifts), 6.5), layout="constrained")
    axes = figure.subplots(2, len(redshifts), sharex=True, sharey="row", squeeze=False, height_ratios=(2, 1))
    spectra = catalogue.products.query("kind == 'linear'")
    for (upper, lower), redshift in zip(axes.T, redshifts, strict=True):
        for series in palette.series(kind, redshift):
            own = (spectra["cosmology"] == series.rows["cosmology"].iloc[0]) & (spectra["redshift"] == redshift)
            _draw(upper, lower, series, read(catalogue.folder / spectra["path"][own].iloc[0]) if own.any() else None)
        finish(upper, "no trusted modes", title=f"z = {redshift:g}", xscale="log", yscale="log")
        finish(lower, "no linear theory", xlabel="k  [h/Mpc]", xscale="log", yscale="log")
        lower.axhline(1, color="grey", linewidth=0.8)
    axes[0, 0].set_ylabel("P_cb  [(Mpc/h)³]")
    axes[1, 0].set_ylabel("over linear theory")
    palette.explain(figure, "Power spectra (means over realizations; thin lines are linear theory)", markers=True)
    return figure


def _draw(upper: Axes, lower: Axes, series: Series, linear: pd.DataFrame | None) -> None:
    mean = series.rows[series.rows["trusted"]].groupby("k_lo")[["k", "P_cb"]].mean()
    style = {
        "color": series.colour,
        "linestyle": series.line,
        "marker": series.marker,
        "markersize": 2.5,
        "linewidth": 0.8,
    }
    upper.plot(mean["k"], mean["P_cb"], **style)
    if linear is None or ("delta_b" in series.rows and series.rows["delta_b"].iloc[0]):  # which has another
        return
    near = linear[linear["k"].between(mean["k"].min(), mean["k"].max())]
    upper.plot(near["k"], near["P_cb"], color=series.colour, linewidth=0.4)
    theory = np.exp(np.interp(np.log(mean["k"]), np.log(linear["k"]), np.log(linear["P_cb"])))
    lower.plot(mean["k"], mean["P_cb"] / theory, **style)

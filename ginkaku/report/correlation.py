"""The figure of correlation functions and the spectra made from them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.means import draw_mean, mean_curve
from ginkaku.report.power import linear_power
from ginkaku.report.series import Palette, Series, finish, last_redshift

_PAIRS = ("cb-cb", "halo-cb", "halo-halo")
_LACKING = "nothing is trusted"


def plot_correlation(catalogue: Catalogue, kind: str) -> Figure:
    """Draw a column for each pair that has trusted rows, of the first sample that has any."""
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    correlations, spectra = palette.series(kind, redshift), palette.series("clean_power", redshift)
    trusted = pd.concat(series.rows for series in correlations).query("trusted")
    samples = trusted.groupby("pair")["sample"].min()
    pairs = [pair for pair in _PAIRS if pair in samples] or ["cb-cb"]
    figure = Figure(figsize=(1.5 + 4.2 * len(pairs), 10), layout="constrained")
    for pair, (near, far, power) in zip(pairs, figure.subplots(3, len(pairs), squeeze=False).T, strict=True):
        for series, of_spectra in zip(correlations, spectra, strict=True):
            rows, shells = (
                each[(each["pair"] == pair) & (each["sample"] == samples.get(pair))]
                for each in (series.rows, of_spectra.rows)
            )
            _draw_correlation(near, far, series, rows)
            _draw_spectrum(power, series, shells)
            if len(shells := shells.query("trusted")) and (linear := linear_power(catalogue, series, redshift)):
                k, bias = np.unique(shells["k"]), _bias_product(catalogue, rows, pair)
                power.plot(k, bias * linear(k), color=series.colour, linestyle=":", linewidth=1)
        finish(near, _LACKING, title=pair, xlabel="r  [Mpc/h]", ylabel="ξ", xscale="log", yscale="log")
        finish(far, _LACKING, xlabel="r  [Mpc/h]", ylabel="r² ξ  [(Mpc/h)²]")
        finish(power, _LACKING, xlabel="k  [h/Mpc]", ylabel="P  [(Mpc/h)³]", xscale="log", yscale="log")
    title = f"Correlations at z = {redshift:g}\n(bold: cleaned; faint: raw; dotted: linear theory with the fitted bias)"
    palette.explain(figure, title)
    return figure


def _draw_correlation(near: Axes, far: Axes, series: Series, rows: pd.DataFrame) -> None:
    styles: dict[tuple[str, str], dict[str, Any]] = {
        ("xi_raw", "raw_trusted"): {"alpha": 0.5, "linewidth": 0.7},
        ("xi", "trusted"): {"linewidth": 1.4},
        ("xi_linear", "trusted"): {"linestyle": ":", "elinewidth": 0},
    }
    for (column, flag), style in styles.items():
        curve = mean_curve(rows, "r", column, flag)
        draw_mean(near, series, curve[curve["mean"] > 1e-3], **style)
        draw_mean(far, series, curve, curve.index.to_numpy() ** 2, **style)


def _draw_spectrum(axes: Axes, series: Series, shells: pd.DataFrame) -> None:
    draw_mean(axes, series, mean_curve(shells, "k", "P_fft", "fft_trusted").query("mean > 0"), alpha=0.5, linewidth=0.7)
    draw_mean(axes, series, mean_curve(shells, "k", "P").query("mean > 0"), linewidth=1.4)


def _bias_product(catalogue: Catalogue, rows: pd.DataFrame, pair: str) -> float:
    """Return b^0, b^1 or b^2 of a pair, from the fits to its sample's propagators."""
    if pair == "cb-cb":
        return 1.0
    chosen = {"run": list(rows["run"].unique()), "redshift": rows["redshift"].iloc[0], "tracer": rows["sample"].iloc[0]}
    return float(catalogue.load("propagator", columns=["bias"], **chosen)["bias"].mean() ** _PAIRS.index(pair))

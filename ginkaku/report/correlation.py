"""The figure of correlation functions and the spectra made from them."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.campaign.catalogue import Catalogue
from ginkaku.report.series import Series, finish, latest

_PAIRS = ("cb-cb", "halo-cb", "halo-halo")
_MOST_RUNS = 12


def plot_correlation(catalogue: Catalogue) -> Figure:
    """A column for each pair, of the first sample. Every run is drawn, so that the cleaning shows in their scatter."""
    (redshift, correlations), (_, spectra) = latest(catalogue, "correlation"), latest(catalogue, "clean_power")
    pairs = [pair for pair in _PAIRS if any(pair in set(series.rows["pair"]) for series in correlations)]
    figure = Figure(figsize=(1.5 + 4.2 * len(pairs), 10), layout="constrained")
    for pair, (near, far, power) in zip(pairs, figure.subplots(3, len(pairs), squeeze=False).T, strict=True):
        for series in correlations:
            for run in _runs(series, pair):
                _draw(near, series, run["r"], *(run[name].where(run[name] > 0) for name in ("xi_raw", "xi")))
                _draw(far, series, run["r"], run["r"] ** 2 * run["xi_raw"], run["r"] ** 2 * run["xi"])
        for series in spectra:
            for run in _runs(series, pair):
                _draw(
                    power,
                    series,
                    run["k"],
                    run["P_fft"].where(run["fft_trusted"] & (run["P_fft"] > 0)),
                    run["P"].where(run["trusted"] & (run["P"] > 0)),
                )
        finish(
            near,
            "no haloes",
            legend=pair == "cb-cb",
            title=pair,
            xlabel="r  [Mpc/h]",
            ylabel=r"$\xi$",
            xscale="log",
            yscale="log",
        )
        finish(far, "no haloes", xlabel="r  [Mpc/h]", ylabel=r"$r^2 \xi$  [(Mpc/h)$^2$]")
        finish(power, "no haloes", xlabel="k  [h/Mpc]", ylabel="P  [(Mpc/h)$^3$]", xscale="log", yscale="log")
    figure.suptitle(f"Correlations at z = {redshift:g}\n(dotted: raw; solid: cleaned, where that can be done)")
    return figure


def _runs(series: Series, pair: str) -> list[pd.DataFrame]:
    rows = series.rows[series.rows["pair"] == pair]
    rows = rows[rows["sample"] == rows["sample"].min()]
    return [run for _, run in rows.groupby("run", sort=False)][:_MOST_RUNS]


def _draw(
    axes: Axes, series: Series, x: "pd.Series[float]", raw: "pd.Series[float]", cleaned: "pd.Series[float]"
) -> None:
    label = None if series.label in axes.get_legend_handles_labels()[1] else series.label
    if raw.notna().any():
        axes.plot(x, raw, ":", color=series.colour, linewidth=0.9, label=label)
        axes.plot(x, cleaned, color=series.colour, linewidth=1)

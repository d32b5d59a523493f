"""The figure of correlation functions and the spectra made from them."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.series import Palette, Series, finish, last_redshift

_PAIRS = ("cb-cb", "halo-cb", "halo-halo")
_MOST_RUNS = 24  # in all, but at least one of each series
_FEWEST_HALOS = 100  # in a sample that is drawn
_FEWEST_PAIRS = 10  # in a bin that is drawn


def plot_correlation(catalogue: Catalogue, kind: str) -> Figure:
    """A column for each pair, of the first sample. Every run is drawn, so that the cleaning shows in their scatter."""
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    correlations, spectra = palette.series(kind, redshift), palette.series("clean_power", redshift)
    volumes = catalogue.runs.drop_duplicates("run").set_index("run")["size"] ** 3
    most = max(_MOST_RUNS // len(correlations), 1)
    pairs = [pair for pair in _PAIRS if any(pair in set(series.rows["pair"]) for series in correlations)]
    figure = Figure(figsize=(1.5 + 4.2 * len(pairs), 10), layout="constrained")
    for pair, (near, far, power) in zip(pairs, figure.subplots(3, len(pairs), squeeze=False).T, strict=True):
        for series in correlations:
            for run in _runs(series, pair, volumes, most):
                run = run[(run["method"] != "pairs") | (run["pairs"] >= _FEWEST_PAIRS)]
                _draw(near, series, run["r"], *(run[name].where(run[name] > 0) for name in ("xi_raw", "xi")))
                _draw(far, series, run["r"], run["r"] ** 2 * run["xi_raw"], run["r"] ** 2 * run["xi"])
        for series in spectra:
            for run in _runs(series, pair, volumes, most):
                _draw(
                    power,
                    series,
                    run["k"],
                    run["P_fft"].where(run["fft_trusted"] & (run["P_fft"] > 0)),
                    run["P"].where(run["trusted"] & (run["P"] > 0)),
                )
        finish(
            near,
            "too few haloes",
            title=pair,
            xlabel="r  [Mpc/h]",
            ylabel=r"$\xi$",
            xscale="log",
            yscale="log",
        )
        finish(far, "too few haloes", xlabel="r  [Mpc/h]", ylabel=r"$r^2 \xi$  [(Mpc/h)$^2$]")
        finish(power, "too few haloes", xlabel="k  [h/Mpc]", ylabel="P  [(Mpc/h)$^3$]", xscale="log", yscale="log")
    palette.explain(figure, f"Correlations at z = {redshift:g}\n(faint: raw; bold: cleaned, where that can be done)")
    return figure


def _runs(series: Series, pair: str, volumes: "pd.Series[float]", most: int) -> list[pd.DataFrame]:
    rows = series.rows[series.rows["pair"] == pair]
    rows = rows[rows["sample"] == rows["sample"].min()]
    if pair != "cb-cb":
        rows = rows[rows["density"] * rows["run"].map(volumes) >= _FEWEST_HALOS]
    return [run for _, run in rows.groupby("run", sort=False)][:most]


def _draw(
    axes: Axes, series: Series, x: "pd.Series[float]", raw: "pd.Series[float]", cleaned: "pd.Series[float]"
) -> None:
    if raw.notna().any():
        axes.plot(x, raw, color=series.colour, linestyle=series.line, linewidth=0.7, alpha=0.5)
        axes.plot(x, cleaned, color=series.colour, linestyle=series.line, linewidth=1.3)

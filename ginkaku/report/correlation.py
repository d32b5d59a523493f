"""The figure of correlation functions and the spectra made from them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.series import Palette, Series, finish, last_redshift

_PAIRS = ("cb-cb", "halo-cb", "halo-halo")
_MOST_RUNS = 24  # in all, but at least one of each series
_LEAST_SIGNAL = 5  # over the noise, in the best bin of a curve that is drawn
_FEWEST_PAIRS = 10  # in a bin that is drawn


def plot_correlation(catalogue: Catalogue, kind: str) -> Figure:
    """A column for each pair, of the first sample. Every run is drawn, so that the cleaning shows in their scatter."""
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    correlations, spectra = palette.series(kind, redshift), palette.series("clean_power", redshift)
    most, noise = max(_MOST_RUNS // len(correlations), 1), _only_noise(catalogue, correlations)
    pairs = [pair for pair in _PAIRS if any(pair in set(series.rows["pair"]) for series in correlations)]
    figure = Figure(figsize=(1.5 + 4.2 * len(pairs), 10), layout="constrained")
    for pair, (near, far, power) in zip(pairs, figure.subplots(3, len(pairs), squeeze=False).T, strict=True):
        for series in correlations:
            for run in _runs(series, pair, noise, most):
                run = run[(run["method"] != "pairs") | (run["pairs"] >= _FEWEST_PAIRS)]
                _draw(near, series, run["r"], *(run[name].where(run[name] > 0) for name in ("xi_raw", "xi")))
                _draw(far, series, run["r"], run["r"] ** 2 * run["xi_raw"], run["r"] ** 2 * run["xi"])
        for series in spectra:
            for run in _runs(series, pair, noise, most):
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
            ylabel="ξ",
            xscale="log",
            yscale="log",
        )
        finish(far, "too few haloes", xlabel="r  [Mpc/h]", ylabel="r² ξ  [(Mpc/h)²]")
        finish(power, "too few haloes", xlabel="k  [h/Mpc]", ylabel="P  [(Mpc/h)³]", xscale="log", yscale="log")
    palette.explain(figure, f"Correlations at z = {redshift:g}\n(faint: raw; bold: cleaned, where that can be done)")
    return figure


def _only_noise(catalogue: Catalogue, correlations: list[Series]) -> set[tuple[str, str, str]]:
    """The runs, pairs and samples in which no bin of xi stands out from the Poisson noise of its pairs."""
    rows = pd.concat(series.rows for series in correlations)
    runs = catalogue.runs.drop_duplicates("run").set_index("run").loc[rows["run"]]
    volume, particles = runs["size"].to_numpy() ** 3, runs["particles"].to_numpy() ** 3
    partners = np.where(rows["pair"] == "halo-cb", particles, rows["density"] * volume / 2)
    expected = partners * rows["density"] * 4 * np.pi / 3 * (rows["r_hi"] ** 3 - rows["r_lo"] ** 3)
    is_signal = (rows["xi_raw"] * np.sqrt(expected) > _LEAST_SIGNAL) & (expected > _FEWEST_PAIRS)
    seen = rows.assign(is_signal=is_signal).groupby(["run", "pair", "sample"])["is_signal"].any()
    return set(seen.index[~seen])


def _runs(series: Series, pair: str, noise: set[tuple[str, str, str]], most: int) -> list[pd.DataFrame]:
    rows = series.rows[series.rows["pair"] == pair]
    sample = rows["sample"].min()
    runs = rows[rows["sample"] == sample].groupby("run", sort=False)
    return [run for name, run in runs if (name, pair, sample) not in noise][:most]


def _draw(
    axes: Axes, series: Series, x: "pd.Series[float]", raw: "pd.Series[float]", cleaned: "pd.Series[float]"
) -> None:
    if raw.notna().any():
        axes.plot(x, raw, color=series.colour, linestyle=series.line, linewidth=0.7, alpha=0.5)
        axes.plot(x, cleaned, color=series.colour, linestyle=series.line, linewidth=1.3)

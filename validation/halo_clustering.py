"""The clustering and lensing of haloes against Dark Emulator's, with errors from several realizations."""

import itertools
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ginkaku import Catalogue
from validation.references import reference

_RANGES = [0.3, 1, 2, 10, 30]  # Mpc/h
_LABELS = [f"{low:g} to {high:g} Mpc/h" for low, high in itertools.pairwise(_RANGES)]


class _Statistic(NamedTuple):
    kind: str
    pair: str
    column: str
    table: str  # the emulator's, and its column
    emulated: str
    least: float = _RANGES[0]


_STATISTICS = {
    "Delta Sigma": _Statistic("projected", "halo-cb", "DeltaSigma", "projected_darkemulator", "DeltaSigma"),
    "wp": _Statistic("projected", "halo-halo", "wp", "projected_darkemulator", "wp"),
    "xi, halo-cb": _Statistic("correlation", "halo-cb", "xi_raw", "xi_darkemulator", "xi_hm"),
    "xi, halo-halo": _Statistic("correlation", "halo-halo", "xi_raw", "xi_darkemulator", "xi_hh", least=1),
}


def against_emulator(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """Each run is summed over a range of bins first, so that the error allows for their correlation."""
    figure, rows = Figure(figsize=(13, 3.4), layout="constrained"), {}
    panels = figure.subplots(1, len(_STATISTICS), sharey=True)
    for axes, (name, statistic) in zip(panels, _STATISTICS.items(), strict=True):
        for rules, bins in _beside_emulator(catalogue, statistic).groupby("satellites"):
            excess = (100 * (bins["ours"] / bins["emulated"] - 1)).groupby(bins["x"])
            axes.errorbar(excess.mean().index, excess.mean(), excess.sem(), marker=".", label=f"rules of {rules}")
            sums = bins.groupby([pd.cut(bins["x"], _RANGES, labels=_LABELS), "run"], observed=True)[
                ["counted", "expected"]
            ].sum()
            excess = (100 * (sums["counted"] / sums["expected"] - 1)).groupby(level=0, observed=True)
            rows[f"{name}, {rules}"] = excess.mean().map("{:+.1f}".format) + excess.sem().map(" ± {:.1f}".format)
        axes.axhspan(-5, 5, color="0.9", zorder=0)
        axes.set(title=name, xscale="log", xlabel="separation  [Mpc/h]", ylim=(-25, 25))
    panels[0].set(ylabel="over Dark Emulator's, less 1  [%]")
    panels[0].legend(frameon=False)
    return pd.DataFrame(rows).T, figure


def _beside_emulator(catalogue: Catalogue, statistic: _Statistic) -> pd.DataFrame:
    """The emulator's values are averaged over our rings or shells. Weights make up for their fall with x."""
    ours, emulator = catalogue.load(statistic.kind, pair=statistic.pair, redshift=0), reference(statistic.table)
    x, dimensions = ("R", 2) if statistic.kind == "projected" else ("r", 3)
    ours = ours[ours[x].between(statistic.least, _RANGES[-1])]
    radii, low, high = emulator.iloc[:, 0], ours[f"{x}_lo"], ours[f"{x}_hi"]
    enclosed = CubicSpline(
        radii, dimensions * radii ** (dimensions - 1) * emulator[statistic.emulated]
    ).antiderivative()
    emulated = (enclosed(high) - enclosed(low)) / (high**dimensions - low**dimensions)
    weights = ours[x] ** (dimensions - 1)
    bins = ours[["satellites", "run"]].assign(x=ours[x], ours=ours[statistic.column], emulated=emulated)
    return bins.assign(counted=weights * bins["ours"], expected=weights * emulated)

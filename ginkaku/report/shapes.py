"""The figure of halo shapes and alignments."""

import pandas as pd
from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.series import Palette, finish, last_redshift

# In a bin that is drawn, since fewer would show little but noise.
_FEWEST = {"ellipticity": 30, "subhalo_alignment": 25, "isotropy_cos_theta": 100, "direction_correlation": 1000}
_PANELS = {
    "ellipticity": {
        "title": "Ellipticity",
        "xlabel": "enclosed mass / M_vir",
    },
    "subhalo_alignment": {
        "title": "Major axes of subhaloes, towards the host",
        "xlabel": "|cos|",
        "ylabel": "over random",
    },
    "isotropy_cos_theta": {"title": "Major axes, towards the box's z", "xlabel": "|cos|", "ylabel": "over random"},
    "direction_correlation": {
        "title": "Major axes, towards other haloes",
        "xlabel": "r  [Mpc/h]",
        "ylabel": "<cos²> - 1/3",
        "xscale": "log",
    },
}


def plot_shapes(catalogue: Catalogue, kind: str) -> Figure:
    """All masses and realizations together, for the unweighted tensor."""
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    everything = palette.series(kind, redshift)
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    for axes, (statistic, labels) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        for series in everything:
            rows = series.rows[(series.rows["statistic"] == statistic) & (series.rows["tensor"] == "unweighted")]
            for some, alpha in ((rows, 0.3), (rows[rows["trusted"]], 1)):
                mean = _pooled(some, statistic)
                if len(mean) > 1:
                    axes.plot(mean.index, mean, color=series.colour, linestyle=series.line, linewidth=1, alpha=alpha)
        finish(axes, "too few haloes with enough particles", **labels)
        if statistic != "ellipticity":
            axes.axhline(float(statistic != "direction_correlation"), color="grey", linewidth=0.8)
    palette.explain(figure, f"Halo shapes at z = {redshift:g} (faint: with the rows that are not trusted)")
    return figure


def _pooled(rows: pd.DataFrame, statistic: str) -> "pd.Series[float]":
    counts = rows.groupby("x")["count"].sum()
    if _PANELS[statistic].get("ylabel") == "over random":
        return counts / counts.mean() if counts.mean() >= _FEWEST[statistic] else counts.head(0)
    means = (rows["value"] * rows["count"]).groupby(rows["x"]).sum() / counts
    return means[counts >= _FEWEST[statistic]]

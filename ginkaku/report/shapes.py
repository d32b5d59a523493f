"""The figure of halo shapes and alignments."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku.campaign.catalogue import Catalogue
from ginkaku.report.series import finish, latest

_LINES = {"unweighted": "-", "spherical": ":", "ellipsoidal": "--"}
_PANELS = {
    "ellipticity": {
        "title": "Ellipticity (dotted: 1/r$^2$, dashed: 1/R$_e^2$ weights)",
        "xlabel": "enclosed mass / M$_\\mathrm{vir}$",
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
        "ylabel": "<cos$^2$> - 1/3",
        "xscale": "log",
    },
}


def plot_shapes(catalogue: Catalogue) -> Figure:
    """All masses and realizations together. The last three panels are for the unweighted tensor."""
    redshift, everything = latest(catalogue, "alignments")
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    for axes, (statistic, labels) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        for series in everything:
            rows = series.rows[series.rows["statistic"] == statistic]
            for tensor, line in _LINES.items():
                if (tensor == "unweighted" or statistic == "ellipticity") and len(rows[rows["tensor"] == tensor]):
                    mean = _pooled(rows[rows["tensor"] == tensor], is_density="over random" in labels.values())
                    axes.plot(mean.index, mean, line, color=series.colour, label=series.label if line == "-" else None)
        finish(axes, "too few particles in any of these haloes", legend=statistic == "ellipticity", **labels)
        if statistic != "ellipticity":
            axes.axhline(float(statistic != "direction_correlation"), color="grey", linewidth=0.8)
    figure.suptitle(f"Halo shapes at z = {redshift:g}")
    return figure


def _pooled(rows: pd.DataFrame, *, is_density: bool) -> "pd.Series[float]":
    counts = rows.groupby("x")["count"].sum()
    if is_density:
        return counts / counts.mean()
    return (rows["value"] * rows["count"]).groupby(rows["x"]).sum() / counts.replace(0, np.nan)

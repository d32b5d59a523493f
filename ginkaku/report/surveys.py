"""The figures of what surveys observe. They show the trusted rows of the first sample that has any."""

from typing import NamedTuple

from matplotlib.figure import Figure

from ginkaku.campaign.kinds import CURVES
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.means import draw_mean, mean_curve
from ginkaku.report.series import Palette, finish, last_redshift

_ACROSS = 3


class _Panel(NamedTuple):
    rows: str  # a query
    column: str
    power: int  # of x, that the column is multiplied by
    label: str


def plot_multipoles(catalogue: Catalogue, kind: str) -> Figure:
    panels = [
        _Panel(f"pair == '{pair}' and axis == 'mean'", column, 1, f"k {column}, {pair}  [(Mpc/h)²]")
        for pair in ("cb-cb", "halo-halo")
        for column in ("P0", "P2", "P4")
    ]
    return _plot(catalogue, kind, panels, "Spectra in redshift space")


def plot_correlations(catalogue: Catalogue, kind: str) -> Figure:
    panels = [_Panel("axis == 'mean'", f"xi{order}", 2, f"s² ξ{order}  [(Mpc/h)²]") for order in (0, 2, 4)]
    return _plot(catalogue, kind, panels, "Correlations in redshift space")


def plot_projected(catalogue: Catalogue, kind: str) -> Figure:
    panels = [
        _Panel("pair == 'halo-halo'", "wp", 1, "R wp  [(Mpc/h)²]"),
        _Panel("pair == 'halo-cb'", "DeltaSigma", 1, "R ΔΣ  [10⁶ Msun/pc]"),
    ]
    return _plot(catalogue, kind, panels, "Clustering and lensing")


def plot_alignments(catalogue: Catalogue, kind: str) -> Figure:
    spectra = {"δE": ("halo-cb", "deltaE"), "EE": ("halo-halo", "EE"), "BB": ("halo-halo", "BB")}
    panels = [
        _Panel(f"(pair == '{pair}') & (spectrum == '{spectrum}') & (axis == 'mean')", column, 1, label)
        for column in ("P0", "P2")
        for name, (pair, spectrum) in spectra.items()
        for label in [f"k {column}, {name}  [(Mpc/h)²]"]
    ]
    return _plot(catalogue, kind, panels, "Spectra of shapes")


def _plot(catalogue: Catalogue, kind: str, panels: list[_Panel], title: str) -> Figure:
    palette, redshift, x = Palette(catalogue), last_redshift(catalogue, kind), CURVES[kind].x
    everything = palette.series(kind, redshift)
    trusted = (name for series in everything for name in series.rows.query("trusted")["sample"])
    names = {name for name in trusted if name and "*" not in name}
    sample, across = min(names, default=""), min(len(panels), _ACROSS)
    figure = Figure(figsize=(1.5 + 4 * across, 1.2 + 3.2 * len(panels) // across), layout="constrained")
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(len(panels) // across, across, number)
        for series in everything:
            curve = mean_curve(series.rows[series.rows["sample"].isin(["", sample])].query(panel.rows), x, panel.column)
            draw_mean(axes, series, curve, curve.index.to_numpy() ** panel.power)
        unit = "h/Mpc" if x == "k" else "Mpc/h"
        finish(axes, "nothing is trusted", xlabel=f"{x}  [{unit}]", ylabel=panel.label, xscale="log")
    palette.explain(figure, f"{title} at z = {redshift:g}" + (f", for the sample {sample}" if sample else ""))
    return figure

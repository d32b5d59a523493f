"""The figures of what haloes are like, which galaxies they have, and what is kept of the particles."""

from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue, read
from ginkaku.report.means import draw_mean, mean_curve
from ginkaku.report.series import Palette, finish, last_redshift

_MOST_SAMPLES = 3
_MOST_POINTS = 50_000


def plot_properties(catalogue: Catalogue, kind: str) -> Figure:
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    everything, figure = (
        palette.series("scaling_relations", redshift),
        Figure(figsize=(13.5, 4.4), layout="constrained"),
    )
    labels = {"concentration": "concentration", "spin": "spin", "v_rms": "v_rms  [km/s]"}
    for axes, (column, label) in zip(figure.subplots(1, len(labels)), labels.items(), strict=True):
        for series in everything:
            draw_mean(axes, series, mean_curve(series.rows, "M", column), marker=series.marker)
        finish(axes, "too few resolved haloes", xlabel="M_vir  [Msun/h]", ylabel=label, xscale="log")
    palette.explain(figure, f"Geometric means of resolved haloes at z = {redshift:g}", markers=True)
    return figure


def plot_occupation(catalogue: Catalogue, kind: str) -> Figure:
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    everything = palette.series("occupation", redshift)
    samples = sorted({name for series in everything for name in series.rows["sample"]})[:_MOST_SAMPLES]
    figure = Figure(figsize=(2 + 4 * len(samples), 4.6), layout="constrained")
    for axes, sample in zip(figure.subplots(1, len(samples), squeeze=False)[0], samples, strict=True):
        for series in everything:
            bins = series.rows[series.rows["sample"] == sample].groupby("M")
            for column in ("N_cen", "N_sat"):
                mean = bins[[column, f"{column}_model"]].mean().query(f"{column} > 0")
                if len(mean):
                    axes.plot(mean[column], series.marker, color=series.colour, markersize=3)
                    axes.plot(mean[f"{column}_model"], color=series.colour, linestyle=series.line, linewidth=1)
        labels = {"title": sample, "xlabel": "halo mass  [Msun/h]", "ylabel": "centrals and satellites in a halo"}
        finish(axes, "no galaxies", xscale="log", yscale="log", **labels)
    palette.explain(figure, f"Galaxies at z = {redshift:g} (lines: the model)", markers=True)
    return figure


def plot_subsample(catalogue: Catalogue, kind: str) -> Figure:
    """A slice of the first run's."""
    redshift, products = last_redshift(catalogue, kind), catalogue.products
    first = products[(products["kind"] == kind) & (products["redshift"] == redshift)].iloc[0]
    made = read(catalogue.folder / first["path"], rows=slice(0)).attrs
    box, count = made["notes"]["epoch"]["box"], made["notes"]["count"] * made["settings"]["fraction"]
    depth = box * min(1 / 8, _MOST_POINTS / count)
    points = read(catalogue.folder / first["path"], ["x", "y"], where=f"z < {depth}")
    figure = Figure(figsize=(6.5, 6.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(points["x"], points["y"], ".", color="black", markersize=1.5, markeredgewidth=0)
    title = f"{first['cosmology']}, {first['box']} at z = {redshift:g}: the subsample in a slice of {depth:.3g} Mpc/h"
    axes.set(title=title, xlabel="x  [Mpc/h]", ylabel="y  [Mpc/h]", xlim=(0, box), ylim=(0, box), aspect="equal")
    return figure

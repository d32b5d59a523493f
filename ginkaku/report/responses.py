"""The figure of growth-only responses against linear theory."""

from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.series import Palette, finish, last_redshift


def plot_responses(catalogue: Catalogue, kind: str) -> Figure:
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    series = palette.series(kind, redshift)
    figure = Figure(figsize=(13, 4.5), layout="constrained")
    for n, axes in enumerate(figure.subplots(1, 3), 1):
        for rows, colour, line, marker in series:
            mean = rows[rows["trusted"]].groupby("k")[[f"G_{n}", f"G_{n}_linear"]].mean().dropna()
            if len(mean):
                axes.plot(mean[f"G_{n}"], marker, color=colour, markersize=3.5)
                axes.plot(mean[f"G_{n}_linear"], color=colour, linestyle=line, linewidth=1)
        finish(
            axes,
            f"needs {n + 1} values of delta_b",
            xscale="log",
            xlabel="k  [h/Mpc]",
            ylabel=f"G_{n}",
        )
    palette.explain(
        figure,
        f"Growth-only responses at z = {redshift:g} (means over realizations; lines are linear theory)",
        markers=True,
    )
    return figure

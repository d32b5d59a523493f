"""The figure of growth-only responses against linear theory."""

from matplotlib.figure import Figure

from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.means import draw_mean, mean_curve
from ginkaku.report.series import Palette, finish, last_redshift


def plot_responses(catalogue: Catalogue, kind: str) -> Figure:
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    series = palette.series(kind, redshift)
    figure = Figure(figsize=(13, 4.5), layout="constrained")
    for n, axes in enumerate(figure.subplots(1, 3), 1):
        for each in series:
            curve = mean_curve(each.rows, "k", f"G_{n}", f"G_{n}_trusted" if n > 1 else "trusted")
            draw_mean(axes, each, curve, marker=each.marker, linestyle="")
            if len(curve):
                linear = each.rows.groupby("k")[f"G_{n}_linear"].mean()[curve.index]
                axes.plot(linear, color=each.colour, linestyle=each.line, linewidth=1)
        finish(
            axes,
            f"nothing is trusted: it needs {n + 1} values of delta_b",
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

"""The figure of growth-only responses against linear theory."""

from matplotlib.figure import Figure

from ginkaku.campaign.catalogue import Catalogue
from ginkaku.report.series import finish, latest


def plot_responses(catalogue: Catalogue) -> Figure:
    redshift, series = latest(catalogue, "response")
    figure = Figure(figsize=(13, 4), layout="constrained")
    for n, axes in enumerate(figure.subplots(1, 3), 1):
        for label, colour, rows in series:
            mean = rows[rows["trusted"]].groupby("k")[[f"G_{n}", f"G_{n}_linear"]].mean().dropna()
            if len(mean):
                axes.plot(mean[f"G_{n}"], "o", color=colour, markersize=3.5, label=label)
                axes.plot(mean[f"G_{n}_linear"], color=colour, linewidth=1)
        finish(
            axes,
            f"needs {n + 1} values of delta_b",
            legend=n == 1,
            xscale="log",
            xlabel="k  [h/Mpc]",
            ylabel=f"$G_{n}$",
        )
    figure.suptitle(f"Growth-only responses at z = {redshift:g} (means over realizations; lines are linear theory)")
    return figure

"""The figure of measured power spectra against linear theory."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku.base.arrays import Array
from ginkaku.campaign.reading.catalogue import Catalogue, read
from ginkaku.report.means import draw_mean, mean_curve
from ginkaku.report.series import Palette, Series, finish

_MOST_REDSHIFTS = 3


def plot_power(catalogue: Catalogue, kind: str) -> Figure:
    """A column for each redshift: the trusted range of P_cb above, and its ratio to linear theory below."""
    palette = Palette(catalogue)
    redshifts = np.sort(catalogue.products.loc[catalogue.products["kind"] == kind, "redshift"].unique())[::-1]
    redshifts = redshifts[np.unique(np.linspace(0, len(redshifts) - 1, _MOST_REDSHIFTS).round().astype(int))]
    figure = Figure(figsize=(1.5 + 4.5 * len(redshifts), 6.5), layout="constrained")
    axes = figure.subplots(2, len(redshifts), sharex=True, sharey="row", squeeze=False, height_ratios=(2, 1))
    for (upper, lower), redshift in zip(axes.T, redshifts, strict=True):
        for series in palette.series(kind, redshift):
            _draw(upper, lower, series, linear_power(catalogue, series, redshift))
        finish(upper, "no trusted modes", title=f"z = {redshift:g}", xscale="log", yscale="log")
        finish(lower, "no linear theory", xlabel="k  [h/Mpc]", xscale="log", yscale="log")
        lower.axhline(1, color="grey", linewidth=0.8)
    axes[0, 0].set_ylabel("P_cb  [(Mpc/h)³]")
    axes[1, 0].set_ylabel("over linear theory")
    palette.explain(
        figure,
        "Power spectra (trusted shells, with the errors of their means; thin lines are linear theory)",
        markers=True,
    )
    return figure


def linear_power(catalogue: Catalogue, series: Series, redshift: float) -> Callable[[Array], Array] | None:
    """Return the linear P_cb of a series' cosmology. A separate universe has another, which is not stored."""
    products, first = catalogue.products, series.rows.iloc[0]
    own = (
        (products["kind"] == "linear")
        & (products["cosmology"] == first["cosmology"])
        & (products["redshift"] == redshift)
    )
    if not own.any() or first.get("delta_b"):
        return None
    linear = np.log(read(catalogue.folder / products["path"][own].iloc[0], ["k", "P_cb"]))
    return lambda k: np.exp(np.interp(np.log(k), linear["k"], linear["P_cb"]))


def _draw(upper: Axes, lower: Axes, series: Series, linear: Callable[[Array], Array] | None) -> None:
    curve, shells = mean_curve(series.rows, "k", "P_cb"), series.rows.groupby("k")
    if curve.empty:
        return
    # One or two realizations can agree by chance, so the noise of Gaussian modes is a floor, unless it was taken out.
    runs = series.rows["realization"].nunique()
    k, gaussian = curve.index.to_numpy(), np.sqrt(2 / shells["modes"].first() / runs)[curve.index]
    if not series.is_fixed:
        expected = np.maximum(curve["mean"], linear(k) if linear else 0)
        curve["error"] = np.fmax(curve["error"], gaussian * expected)
    draw_mean(upper, series, curve, marker=series.marker)
    if linear:
        smooth = np.geomspace(k[0], k[-1], 100)
        upper.plot(smooth, linear(smooth), color=series.colour, linewidth=0.4)
        draw_mean(lower, series, curve, 1 / linear(k), marker=series.marker)

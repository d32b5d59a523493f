"""The figure of any kind that has curves, such as a user's analysis: each of its columns against x."""

import pandas as pd
from matplotlib.figure import Figure

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.report.series import Palette, finish, last_redshift

_MOST_PANELS, _ACROSS = 6, 3
_MOST_CURVES = 12  # of one product
_WIDE = 100  # a ratio of the largest value to the least, beyond which an axis is logarithmic


def plot_curves(catalogue: Catalogue, kind: str) -> Figure:
    palette, redshift = Palette(catalogue), last_redshift(catalogue, kind)
    everything, columns, lacking = palette.series(kind, redshift), [], "no rows"
    if everything:
        table = pd.concat(series.rows for series in everything)
        try:
            curves, units = catalogue._curves_of(kind, table, "curves"), table.attrs["units"]
            numbers = table[list(units)].select_dtypes("number")
            columns, lacking = [name for name in numbers.columns if name not in (curves.x, *curves.keys)], "no curves"
        except GinkakuError:
            lacking = "its rows form no curves"
    columns = columns[:_MOST_PANELS]
    across, down = min(len(columns), _ACROSS) or 1, -(-len(columns) // _ACROSS) or 1
    figure = Figure(figsize=(2 + 4 * across, 1.2 + 3.2 * down), layout="constrained")
    for number, column in enumerate(columns, 1):
        axes, means = figure.add_subplot(down, across, number), []
        for series in everything:
            groups = [rows for _, rows in series.rows.groupby(list(curves.keys))] if curves.keys else [series.rows]
            for rows in groups[:_MOST_CURVES]:
                means.append(mean := rows[column].groupby(rows[curves.x]).mean())
                marker = series.marker if len(mean) < 30 else ""
                axes.plot(
                    mean.index,
                    mean,
                    color=series.colour,
                    linestyle=series.line,
                    marker=marker,
                    linewidth=1,
                    markersize=3,
                )
        drawn = pd.concat(means)
        labels = {"xlabel": _label(curves.x, units), "ylabel": _label(column, units)}
        scales = {
            key: "log" for key, values in (("xscale", drawn.index.to_series()), ("yscale", drawn)) if _is_wide(values)
        }
        finish(axes, lacking, **labels, **scales)
    if not columns:
        finish(figure.subplots(), lacking)
    palette.explain(figure, f"{kind} at z = {redshift:g} (means over realizations)")
    return figure


def _label(column: str, units: dict[str, str]) -> str:
    label = column if units[column] in ("", "1") else f"{column}  [{units[column]}]"
    return label.replace("$", r"\$")


def _is_wide(values: "pd.Series[float]") -> bool:
    return pd.api.types.is_numeric_dtype(values) and bool(0 < _WIDE * values.min() < values.max())

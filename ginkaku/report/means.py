"""Means over a series' realizations, drawn with their errors."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ginkaku.report.series import Series


def mean_curve(rows: pd.DataFrame, x: str, column: str, flag: str | None = "trusted") -> pd.DataFrame:
    """Return the `mean` and its standard `error` at each x that all runs trust. A pair counts as one realization."""
    if flag:
        rows = rows[rows.get(flag, rows["trusted"]).astype(bool).groupby(rows[x]).transform("all").astype(bool)]
    each = rows.groupby([x, "realization"])[column].mean().groupby(x)
    error: Any = each.sem()
    if column == "xi" and "model_error" in rows:
        error = np.hypot(error.fillna(0), rows.groupby(x)["model_error"].mean())
    return pd.DataFrame({"mean": each.mean(), "error": error}).dropna(subset="mean")


def draw_mean(axes: Axes, series: Series, curve: pd.DataFrame, factor: Any = 1, **style: Any) -> None:
    """Draw a curve times a factor, with error bars where there are several realizations."""
    if len(curve):
        usual = {"color": series.colour, "linestyle": series.line, "linewidth": 1, "elinewidth": 0.6, "markersize": 2.5}
        axes.errorbar(curve.index, curve["mean"] * factor, (curve["error"] * abs(factor)).fillna(0), **usual | style)

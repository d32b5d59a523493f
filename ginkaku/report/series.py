"""A set of runs that a figure draws as one curve: the realizations of one cosmology, box and choice of settings."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ginkaku.base.arrays import Array
from ginkaku.campaign.reading.catalogue import Catalogue, read


class Series(NamedTuple):
    catalogue: Catalogue
    rows: pd.DataFrame
    colour: Any
    line: Any
    marker: str
    is_fixed: bool  # whether its runs have fixed amplitudes

    @property
    def style(self) -> dict[str, Any]:
        return {"color": self.colour, "linestyle": self.line, "linewidth": 1}

    def where(self, **values: Any) -> "Series":
        """Keep the rows that have these values."""
        return self._replace(rows=self.rows[np.logical_and.reduce([self.rows[k] == v for k, v in values.items()])])

    def mean(self, x: str, column: str, flag: str = "trusted") -> pd.DataFrame:
        """Return the `mean` and its standard `error` at each x that all runs trust. A pair is one realization."""
        rows = self.rows
        if "trusted" in rows:
            rows = rows[rows.get(flag, rows["trusted"]).astype(bool).groupby(rows[x]).transform("all").astype(bool)]
        each = rows.groupby([x, "realization"])[column].mean().groupby(x)
        error: Any = each.sem()
        if column == "xi" and "model_error" in rows:
            error = np.hypot(error.fillna(0), rows.groupby(x)["model_error"].mean())
        return pd.DataFrame({"mean": each.mean(), "error": error}).dropna(subset="mean")

    def draw(self, axes: Axes, curve: pd.DataFrame, factor: Any = 1, **style: Any) -> None:
        """Draw a mean times a factor, with error bars where there are several realizations."""
        if len(curve):
            style = self.style | {"elinewidth": 0.6, "markersize": 2.5} | style
            axes.errorbar(curve.index, curve["mean"] * factor, (curve["error"] * abs(factor)).fillna(0), **style)

    def linear_power(self) -> Callable[[Array], Array] | None:
        """Return the cosmology's linear P_cb(k), or None for a separate universe, whose own is not stored."""
        if self.rows.empty or self.rows.iloc[0].get("delta_b"):
            return None
        products, first = self.catalogue.products, self.rows.iloc[0]
        own = products[(products[["cosmology", "redshift"]] == first[["cosmology", "redshift"]]).all(axis="columns")]
        for path in own.loc[own["kind"] == "linear", "path"]:
            linear = np.log(read(self.catalogue.folder / path, ["k", "P_cb"]))
            return lambda k: np.exp(np.interp(np.log(k), linear["k"], linear["P_cb"]))
        return None

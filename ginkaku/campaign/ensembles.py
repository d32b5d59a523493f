"""Means, covariances and ratios over realizations. The two runs of a pair are averaged first, and count as one."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown


class _Kind(NamedTuple):
    curve: list[str]  # the columns that tell one curve of a product from another
    x: str  # and its points


KINDS = {
    "power": _Kind([], "k"),
    "response": _Kind([], "k"),
    "correlation": _Kind(["pair", "sample"], "r"),
    "clean_power": _Kind(["pair", "sample"], "k"),
    "propagator": _Kind(["tracer"], "k"),
    "mass_function": _Kind(["delta"], "M"),
    "alignments": _Kind(["statistic", "tensor", "M_lo"], "x"),
}
_OF_ONE_RUN = ("realization", "flipped", "run")
_PHASES = ["seed", "size", "particles", "fixed"]  # with the realization, these decide the random field


class Ensemble:
    """One column of one kind of product, with a row for each realization and point."""

    def __init__(self, kind: str, column: str, table: pd.DataFrame, runs: pd.DataFrame) -> None:
        """`table` is from `Catalogue.load`."""
        numbers = [name for name in table.attrs["units"] if pd.api.types.is_numeric_dtype(table[name])]
        if column not in numbers:
            raise GinkakuError(f"'{kind}' products: {unknown('column', column, numbers)}")
        self._x, self._curve = KINDS[kind].x, KINDS[kind].curve
        self._sets = [key for key in table.columns if key not in (*table.attrs["units"], *_OF_ONE_RUN)]
        self._keys = [*self._sets, *self._curve, self._x]
        names = ["cosmology", "box", "run"]
        # A twin that has not started has no z_start yet.
        shared = [key for key in (*self._sets, *_PHASES) if key in runs and key not in (*names, "z_start")]
        twins = runs.groupby([*dict.fromkeys(["cosmology", "box", "realization", *shared])], dropna=False)["flipped"]
        phases = [key for key in _PHASES if key not in self._sets]
        table = table.merge(runs[[*names, *phases]].assign(twins=twins.transform("nunique")), on=names)
        groups = table.groupby([*self._keys, *phases, "realization"], sort=False, dropna=False)
        each = (
            groups[column].mean(skipna=False).to_frame("value").assign(whole=groups.size() >= groups["twins"].first())
        )
        whole = each["whole"]
        if kind == "alignments":  # a mass bin often has haloes in only one of a pair, so count products and not points
            pairs = table.groupby([*self._sets, *phases, "realization"], dropna=False)
            whole = pairs["run"].nunique() >= pairs["twins"].first()
        if not whole.all():
            warnings.warn("realizations of which only one of the pair is there are left out", stacklevel=3)
        self._each = each[each["whole"]].drop(columns="whole").reset_index()
        self._phases = phases

    def mean(self) -> pd.DataFrame:
        groups = self._each.groupby(self._keys, sort=False, dropna=False)["value"]
        scatter, count = groups.std(skipna=False), groups.size()
        columns = {"mean": groups.mean(skipna=False), "error": scatter / np.sqrt(count), "scatter": scatter}
        return pd.DataFrame(columns | {"realizations": count}).reset_index()

    def covariance(self) -> pd.DataFrame:
        """Between all points of each set of runs, across its curves too."""
        points, tables = [*self._curve, self._x], []
        for _, rows in self._each.groupby(self._sets, sort=False, dropna=False):
            values = rows.pivot(index=points, columns="realization", values="value")
            if values.shape[1] < 2:
                raise GinkakuError("a covariance needs at least two realizations")
            labels = values.index.to_frame(index=False)
            pairs = (
                rows[self._sets].head(1).merge(labels.merge(labels, how="cross", suffixes=("_1", "_2")), how="cross")
            )
            tables.append(pairs.assign(covariance=np.cov(values).ravel(), realizations=values.shape[1]))
        return pd.concat(tables, ignore_index=True)

    def ratio(self, reference: "Ensemble") -> pd.DataFrame:
        """Of the means over the realizations that both have, with an error that allows for their shared noise."""
        both = [
            key for key in (*self._keys, *self._phases, "realization") if key not in ("cosmology", "z_start", "digest")
        ]
        theirs = reference._each[[key for key in both if key in reference._each] + ["value"]]
        if theirs.duplicated(theirs.columns[:-1]).any():
            raise GinkakuError("the reference has several products for one realization: select one set of them")
        rows = self._each.merge(theirs.rename(columns={"value": "reference"}), on=list(theirs.columns[:-1]))
        if rows.empty:
            raise GinkakuError(
                "no run shares its box, seed, realization, settings and redshift with one of the reference"
            )
        groups = rows.groupby(self._keys, sort=False, dropna=False)
        above, below = (groups[name].transform("mean", skipna=False) for name in ("value", "reference"))
        rows = rows.assign(ratio=above / below, residual=(rows["value"] - above / below * rows["reference"]) / below)
        groups = rows.groupby(self._keys, sort=False, dropna=False)
        columns = {"ratio": groups["ratio"].first(), "error": groups["residual"].sem(), "realizations": groups.size()}
        return pd.DataFrame(columns).reset_index()

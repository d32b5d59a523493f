"""Means, covariances and ratios over realizations. The two runs of a pair are averaged first, and count as one."""

import warnings

import numpy as np
import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds.declaration import Curves
from ginkaku.dynamics.accuracy import Accuracy

_POINT = "point: "  # marks the columns of a product here, since a user's may have the name of any other
_OF_ONE_RUN = ("realization", "flipped", "run")
_PHASES = ["seed", "size", "particles", "fixed"]  # with the realization, these decide the random field
_NUMERICS = [*Accuracy.model_fields, "start", "order", "lattice_correction", "z_lattice", "modes_of"]


class Ensemble:
    """One column of one kind of product, with a row for each realization and point."""

    def __init__(self, kind: str, column: str, curves: Curves, table: pd.DataFrame, runs: pd.DataFrame) -> None:
        """`table` is from `Catalogue.load`."""
        numbers = [name for name in table.attrs["units"] if pd.api.types.is_numeric_dtype(table[name])]
        if column not in numbers:
            raise GinkakuError(f"'{kind}' products: {unknown('column', column, numbers)}")
        self._x, self._curve = _POINT + curves.x, [_POINT + key for key in curves.keys]
        self._sets = [key for key in table.columns if key not in (*table.attrs["units"], *_OF_ONE_RUN)]
        self._keys = [*self._sets, *self._curve, self._x]
        data = {_POINT + key: table[key] for key in (*curves.keys, curves.x)} | {_POINT: table[column]}
        table, names = table[[*self._sets, *_OF_ONE_RUN]].assign(**data), ["cosmology", "box", "run"]
        # A twin that has not started has no z_start yet.
        shared = [key for key in (*self._sets, *_PHASES) if key in runs and key not in (*names, "z_start")]
        twins = runs.groupby([*dict.fromkeys(["cosmology", "box", "realization", *shared])], dropna=False)["flipped"]
        phases = [key for key in _PHASES if key not in self._sets]
        numerics = [key for key in _NUMERICS if key in runs and key not in table]
        self._numerics = table[names].drop_duplicates().merge(runs[[*names, *numerics]]).drop(columns="run")
        table = table.merge(runs[[*names, *phases]].assign(twins=twins.transform("nunique")), on=names)
        groups = table.groupby([*self._keys, *phases, "realization"], sort=False, dropna=False)
        each = (
            groups[_POINT].mean(skipna=False).to_frame("value").assign(whole=groups.size() >= groups["twins"].first())
        )
        whole = each["whole"]
        if curves.sparse:  # a point is often in only one of a pair, so count products and not points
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
        if count.max() == 1 and self._each.groupby(self._sets, dropna=False)["realization"].nunique().max() > 1:
            warnings.warn("no two realizations have a point in common, so nothing is averaged", stacklevel=3)
        return _unmarked(pd.DataFrame(columns | {"realizations": count}).reset_index())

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
        return _unmarked(pd.concat(tables, ignore_index=True))

    def ratio(self, reference: "Ensemble") -> pd.DataFrame:
        """Of the means over the realizations that both have, with an error that allows for their shared noise."""
        both = [
            key for key in (*self._keys, *self._phases, "realization") if key not in ("cosmology", "z_start", "digest")
        ]
        theirs = reference._each[[key for key in both if key in reference._each] + ["value"]]
        if theirs.duplicated(theirs.columns[:-1]).any():
            raise GinkakuError("the reference has several products for one realization: select one set of them")
        rows = self._each.merge(theirs.rename(columns={"value": "reference"}), on=list(theirs.columns[:-1]))
        self._check_partners(rows, reference, list(theirs.columns[:-1]))
        groups = rows.groupby(self._keys, sort=False, dropna=False)
        above, below = (groups[name].transform("mean", skipna=False) for name in ("value", "reference"))
        rows = rows.assign(ratio=above / below, residual=(rows["value"] - above / below * rows["reference"]) / below)
        groups = rows.groupby(self._keys, sort=False, dropna=False)
        columns = {"ratio": groups["ratio"].first(), "error": groups["residual"].sem(), "realizations": groups.size()}
        return _unmarked(pd.DataFrame(columns).reset_index())

    def _check_partners(self, rows: pd.DataFrame, reference: "Ensemble", shared: list[str]) -> None:
        """A cosmology that has no ratio, or one to runs with other numerical settings, must not pass unnoticed."""
        over, matched = set(reference._each["cosmology"]), set(rows["cosmology"])
        lone = self._each[~self._each["cosmology"].isin(matched)]
        if rows.empty or not lone.empty:
            causes = [key for key in shared if not lone[key].isin(reference._each[key]).any()]
            problem = "no run shares its box, seed, realization, settings and redshift with one of the reference"
            if causes:
                named = ", ".join(key for key in causes if key != self._x) or self._x
                problem += f": they differ in {named.replace(_POINT, '')}"
            if matched <= over:
                raise GinkakuError(problem)
            names = ", ".join(lone["cosmology"].unique()[:8])
            warnings.warn(f"left out: {names}, of which {problem}", stacklevel=4)
        ours = self._numerics.merge(rows[["cosmology", "box"]].drop_duplicates()).drop(columns="cosmology")
        pairs = ours.drop_duplicates().merge(reference._numerics.drop_duplicates(), on="box", suffixes=("", " there"))
        keys = [str(key) for key in ours if f"{key} there" in pairs]
        if unlike := [key for key in keys if not pairs[key].equals(pairs[f"{key} there"])]:
            warnings.warn(f"the ratio is to runs with another {', '.join(unlike)}, and so shows that too", stacklevel=4)


def _unmarked(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.removeprefix(_POINT))

"""Means, covariances and ratios over realizations. The two runs of a pair are averaged first, and count as one."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.reading.trusted_rows import OF_ONE_RUN, has_flag, set_keys
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files.products import StoredProduct
from ginkaku.pipeline.tables import Curves

_POINT = "point: "  # marks the columns of a product here, since a user's may have the name of any other
_CONTROLLED = "point, controlled"
_PHASES = ["seed", "size", "particles", "fixed"]  # with the realization, these decide the random field
_NUMERICS = [*Accuracy.model_fields, "start", "order", "lattice_correction", "z_lattice", "modes_of"]
_FEW = 4  # realizations. In a trusted row, the box's bias is within twice the standard error of so many
_MARKS = {
    "trusted": "all",
    "reason": "max",
    "tolerance": "max",
    "model_error": "mean",
    "volume_bias": "mean",
}  # how each of these columns is combined over runs


class Ensemble:
    """One column of one kind of product, with a row for each realization and point."""

    def __init__(self, kind: str, column: str, curves: Curves, table: pd.DataFrame, runs: pd.DataFrame) -> None:
        """Average the two runs of each pair in `table`, which comes from `Catalogue.load`."""
        numbers = [name for name in table.attrs["units"] if pd.api.types.is_numeric_dtype(table[name])]
        if column not in numbers:
            raise GinkakuError(f"'{kind}' products: {unknown('column', column, numbers)}")
        self._x, self._curve = _POINT + curves.x, [_POINT + key for key in curves.keys]
        self._sets = set_keys(table)
        self._keys = [*self._sets, *self._curve, self._x]
        data = {_POINT + key: table[key] for key in (*curves.keys, curves.x)} | {_POINT: table[column]}
        data[_CONTROLLED] = without_known_noise(table, column, curves)
        marks = _marks_of(table, column, curves)
        self._marks = {_POINT + name: _MARKS[name] for name in marks}
        data |= {_POINT + name: values for name, values in marks.items()}
        self._name, self._is_cleaned = f"{column} of '{kind}'", column in curves.cleaned
        self._is_controlled = column.removesuffix("_cv") in curves.controlled and column.endswith("_cv")
        table, names = table[[*self._sets, *OF_ONE_RUN]].assign(**data), ["cosmology", "box", "run"]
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
        each["controlled"] = groups[_CONTROLLED].mean(skipna=False)
        each = each.assign(**{name: groups[name].agg(how) for name, how in self._marks.items()})
        self._is_paired = bool(((groups["twins"].first() > 1) & each["whole"]).any() or not each["whole"].any())
        whole = each["whole"]
        if curves.sparse:  # a point is often in only one of a pair, so count products and not points
            pairs = table.groupby([*self._sets, *phases, "realization"], dropna=False)
            whole = pairs["run"].nunique() >= pairs["twins"].first()
        if not whole.all():
            warnings.warn("realizations of which only one of the pair is there are left out", stacklevel=3)
        self._each = each[each["whole"]].drop(columns="whole").reset_index()
        self._phases = phases

    def mean(self, *, control_variates: bool = True) -> pd.DataFrame:
        groups = self._each.groupby(self._keys, sort=False, dropna=False)
        values, count = groups["controlled" if control_variates else "value"], groups.size()
        mean, scatter = values.mean(skipna=False), groups["value"].std(skipna=False)
        marks = {name.removeprefix(_POINT): groups[name].agg(how) for name, how in self._marks.items()}
        # More realizations lessen neither the error of a model nor the bias of a small box.
        error = np.hypot(values.std(skipna=False) / np.sqrt(count), marks.get("model_error", 0))
        error = np.maximum(error, abs(mean) * marks.get("volume_bias", 0) * (count > _FEW))
        if count.max() == 1 and self._each.groupby(self._sets, dropna=False)["realization"].nunique().max() > 1:
            warnings.warn("no two realizations have a point in common, so nothing is averaged", stacklevel=3)
        columns = {"mean": mean, "error": error, "scatter": scatter, "realizations": count}
        return _unmarked(pd.DataFrame(columns | marks).reset_index())

    def covariance(self) -> pd.DataFrame:
        """Estimate the covariance between all points of each set of runs, across its curves too."""
        self.check_gaussian_runs()
        points, tables = [*self._curve, self._x], []
        for _, rows in self._each.groupby(self._sets, sort=False, dropna=False):
            values = rows.pivot(index=points, columns="realization", values="value").dropna(how="all")
            matrix = _regular_covariance(values.to_numpy(np.float64))
            labels = values.index.to_frame(index=False)
            pairs = (
                rows[self._sets].head(1).merge(labels.merge(labels, how="cross", suffixes=("_1", "_2")), how="cross")
            )
            tables.append(pairs.assign(covariance=matrix.ravel(), realizations=values.shape[1]))
        return _unmarked(pd.concat(tables, ignore_index=True))

    def check_gaussian_runs(self) -> None:
        """Refuse runs and statistics from which sample variance was taken out on purpose."""
        if self._each["fixed"].any() or self._is_paired:
            which = "have fixed amplitudes" if self._each["fixed"].any() else "are paired"
            raise GinkakuError(
                f"some of these runs {which}, which takes out much of their sample variance. Their covariance would "
                "be far below a survey's: use runs that are neither fixed nor paired, and select those"
            )
        if self._is_controlled:
            raise GinkakuError(
                f"{self._name} lacks most of its sample variance. Its covariance would be far below a survey's: use "
                "the column without _cv"
            )
        if self._is_cleaned:
            raise GinkakuError(
                f"{self._name} is cleaned of its sample variance, and is partly a model. Its covariance would be far "
                "below a survey's: use the raw estimate, xi_raw or P_fft"
            )

    def by_realization(self, *, control_variates: bool) -> tuple[dict[str, Any], pd.DataFrame]:
        """Return the keys of the only set of runs, and its values by point (rows) and realization (columns)."""
        sets = self._each[self._sets].drop_duplicates()
        if sets.empty:
            raise GinkakuError("the selection leaves only halves of pairs")
        if differing := [key for key in self._sets if sets[key].nunique(dropna=False) > 1]:
            raise GinkakuError(f"the selected runs differ in {', '.join(differing)}: select one of each")
        phases = [key for key in ("seed", "realization") if key in self._each]
        values = self._each.pivot(
            index=[*self._curve, self._x], columns=phases, values="controlled" if control_variates else "value"
        )
        values.index = values.index.set_names([name.removeprefix(_POINT) for name in (*self._curve, self._x)])
        return {key: sets[key].iloc[0] for key in self._sets}, values.dropna(how="all").sort_index(axis="columns")

    def derivative(self, weights: Mapping[str, float], around: str, *, control_variates: bool) -> pd.DataFrame:
        """Return the finite difference with some weights by cosmology, over the realizations that all of them have."""
        keys = [key for key in self._keys if key not in ("cosmology", "z_start", "digest")]
        every = self._each if control_variates else self._each.assign(controlled=self._each["value"])
        rows = every[every["cosmology"].isin(weights) & every["controlled"].notna()]
        terms = rows.assign(
            term=rows["controlled"] * rows["cosmology"].map(weights), flag=rows.get(_POINT + "trusted", True)
        )
        groups = terms.groupby([*keys, *self._phases, "realization"], sort=False, dropna=False)
        each = groups.agg(term=("term", "sum"), count=("term", "size"), flag=("flag", "all"))
        if each["count"].max() > len(weights):
            raise GinkakuError("a cosmology has several products for one realization: select one set of them")
        groups = each[each["count"] == len(weights)].groupby(keys, sort=False, dropna=False)
        found = groups.agg(
            derivative=("term", "mean"), error=("term", "sem"), realizations=("term", "size"), trusted=("flag", "all")
        )
        if found.empty:
            raise GinkakuError(f"{' and '.join(weights)} have no finished realization with a trusted point in common")
        fiducial = every[every["cosmology"] == around].groupby(keys, dropna=False)["controlled"].mean()
        return _unmarked(found.join(fiducial.rename("mean"))[["mean", *found.columns]].reset_index())

    def ratio(self, reference: "Ensemble") -> pd.DataFrame:
        """Return the ratio of the means over shared realizations, with an error that allows for their shared noise."""
        both = [
            key for key in (*self._keys, *self._phases, "realization") if key not in ("cosmology", "z_start", "digest")
        ]
        theirs = reference._each[[key for key in both if key in reference._each] + ["value"]]
        if theirs.duplicated(theirs.columns[:-1]).any():
            raise GinkakuError("the reference has several products for one realization: select one set of them")
        shared, flag = list(theirs.columns[:-1]), {"trusted there": reference._each.get(_POINT + "trusted", True)}
        rows = self._each.merge(theirs.rename(columns={"value": "reference"}).assign(**flag), on=shared)
        self._check_partners(rows, reference, shared)
        groups = rows.groupby(self._keys, sort=False, dropna=False)
        above, below = (groups[name].transform("mean", skipna=False) for name in ("value", "reference"))
        rows = rows.assign(ratio=above / below, residual=(rows["value"] - above / below * rows["reference"]) / below)
        groups = rows.groupby(self._keys, sort=False, dropna=False)
        columns: dict[str, Any] = {
            "ratio": groups["ratio"].first(),
            "error": groups["residual"].sem(),
            "realizations": groups.size(),
        }
        if _POINT + "model_error" in rows:
            shift = (rows[_POINT + "model_error"] / below).where(rows["value"] != rows["reference"], 0)
            columns["error"] = np.hypot(columns["error"], shift.groupby(groups.ngroup()).mean().to_numpy())
        if _POINT + "trusted" in rows:
            columns["trusted"] = groups[_POINT + "trusted"].all() & groups["trusted there"].all()
        return _unmarked(pd.DataFrame(columns).reset_index())

    def _check_partners(self, rows: pd.DataFrame, reference: "Ensemble", shared: list[str]) -> None:
        """Warn of cosmologies that get no ratio, or a ratio to runs with other numerics. Refuse if none gets one."""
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


def all_have_control_variates(paths: Iterable[Path]) -> bool:
    """Tell whether no spectrum lacks them. A mixture would turn shared noise into a change with cosmology."""
    return all("cv_variance" in StoredProduct(path).columns for path in paths)


def without_known_noise(table: pd.DataFrame, column: str, curves: Curves) -> "pd.Series[float]":
    """Return a statistic less the noise that control variates explain, in the rows whose products have those."""
    if column in curves.controlled and f"{column}_cv" in table:
        return table[f"{column}_cv"].fillna(table[column])
    return table[column]


def _marks_of(table: pd.DataFrame, column: str, curves: Curves) -> dict[str, "pd.Series[Any]"]:
    """Return the columns that say how far a statistic can be relied on."""
    names = ["trusted", "reason", "tolerance"] if has_flag(table) else []
    names += ["model_error"] * (column in curves.cleaned) + ["volume_bias"] * (
        column.removesuffix("_cv") in curves.statistics
    )
    known = {name: table[name] for name in names if name in table.attrs["units"]}
    return {name: values.fillna("" if name == "reason" else 0) for name, values in known.items()}


def _regular_covariance(values: Array) -> Array:
    """Return the covariance of values [point, realization], or refuse one that has no inverse."""
    points, count = values.shape
    if count <= max(points, 1):
        raise GinkakuError(
            f"the covariance of {points} points would be singular with {count} realization(s): it needs at least "
            f"{points + 1}, and {points + 3} for an unbiased inverse. Add realizations, or select fewer points, for "
            "example with where=. For variances alone, see the `scatter` of `ensemble`"
        )
    if np.isnan(values).any():
        raise GinkakuError("some realizations lack some of these points: select those that all have")
    matrix = np.atleast_2d(np.cov(values))
    spread = np.sqrt(matrix.diagonal())
    if not spread.all() or np.linalg.matrix_rank(matrix / np.outer(spread, spread), tol=1e-10) < points:
        raise GinkakuError(
            "that covariance is singular, because some points never vary, or follow from others as the mean of three "
            "axes does: select fewer"
        )
    return matrix


def _unmarked(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.removeprefix(_POINT))

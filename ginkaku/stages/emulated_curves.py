"""Reading the curves that an emulator learns from, and lining them up."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.digests import is_analysis
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds import CURVES
from ginkaku.campaign.reading.ensembles import all_have_control_variates, without_known_noise
from ginkaku.campaign.reading.selection import Wanted
from ginkaku.campaign.reading.trusted_rows import with_flag_of
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.products import StoredProduct, decoded, read_product
from ginkaku.pipeline.tables import TRUST_COLUMNS, Curves
from ginkaku.stages.sample_noise import RunNoise

Run = Mapping[str, Any]  # as the plan lists it: its `realization`, its `products` by rising redshift, and its `health`
Point = tuple[Any, ...]  # the keys of its curve, and its x

_FIELDS = ("value", "noise", "bias")  # of a point: the statistic, the noise left in it, and what a small box takes
_NOISE, _BIAS = "emulator: noise", "emulator: bias"  # columns, under names that a user's analysis will not have


class CurveReader:
    """A reader of one kind of product, which keeps one column of the rows that are selected and trusted."""

    def __init__(
        self, results: Path, settings: Mapping[str, Any], present: Collection[str], *, is_paired: bool
    ) -> None:
        """Set up the reader. `present` holds the paths of the products that exist."""
        self._is_paired, self._tables = is_paired, lru_cache(maxsize=2)(lambda path: read_tables(results / path)[0])
        self._removes_noise = settings["sample_noise"] == "remove" and settings["kind"] != "linear"
        self._results, self._present = results, present
        self._kind, self._column = settings["kind"], settings["column"]
        self._wanted = [Wanted(self._kind, key, values) for key, values in settings["select"].items()]
        self._numbers: dict[Point, int] = {}  # of each point that has been met
        self._xs: dict[str, float] = {}  # each x as it was first met, by its first ten digits
        self._read: dict[str, tuple[Array, Array]] = {}  # the numbers of a product's points, and their `_FIELDS`
        self.curves = CURVES.get(self._kind, Curves(""))  # a user's analysis notes them in its products
        self._is_analysis = False
        self.pi_max: float | None = None  # of wp
        own = (results / path for path in present if Path(path).name.startswith(f"{self._kind}_"))
        self._is_controlled = bool(self.curves.controlled) and all_have_control_variates(own)
        self.units: dict[str, str] = {}
        self.reasons: dict[str, str] = {}  # by sample, a reason that a product gives for not trusting the sample
        self.edges: dict[Point, tuple[float, float]] = {}  # of each point's bin, if the product has them
        self.nodes: dict[str, list[dict[str, float]]] = {}  # of each sample's occupation, if it has ranges
        self.one_halo = 0.0  # the value of a mass function's bin that has one halo

    def fault_of(self, runs: list[Run]) -> str:
        """Return the reason why these runs cannot be used, or an empty string."""
        for run in runs:
            if not all(path in self._present for path in run["products"]):
                return f"a run has failed, or lacks its {self._kind}"
            for path in run["health"]:
                if path not in self._present:
                    return "a run has not had its health check"
                checks = read_product(self._results / path, "health")[0]
                if not checks["passed"].all():
                    return f"a run fails the health check of {', '.join(checks['check'][~checks['passed']])}"
        return ""

    def points_of(self, runs: list[Run]) -> list[Point]:
        """Return the sorted points that at least one of the runs has."""
        numbers = set(np.concatenate([self._values(path, run)[0] for run in runs for path in run["products"]]))
        points = [point for point, number in self._numbers.items() if number in numbers]
        for wanted in self._wanted:
            if wanted.key not in TRUST_COLUMNS:  # it is no fault if all rows are sound
                wanted.check_found()
        return sorted(points, key=lambda point: [(isinstance(each, str), each) for each in point])

    def mean(self, runs: list[Run], points: list[Point], field: str = "value") -> Array:
        """Average one of the `_FIELDS` over runs, as (redshifts, points).

        A point that any run lacks is NaN, since the mean of the remaining runs would have other phases.
        """
        wanted = [self._numbers[point] for point in points]

        def at_points(path: str, run: Run) -> Array:
            numbers, values = self._values(path, run)
            every = np.full(len(self._numbers), np.nan)
            every[numbers] = values[:, _FIELDS.index(field)]
            return every[wanted]

        return np.mean([[at_points(path, run) for path in run["products"]] for run in runs], axis=0)

    def _values(self, path: str, run: Run) -> tuple[Array, Array]:
        if path not in self._read:
            table = self._table(StoredProduct(self._results / path, self._kind), run)
            keys = [table[key].tolist() for key in (*self.curves.keys, self.curves.x)]
            # The same x may differ in its last bits between runs, or machines.
            keys[-1] = [self._xs.setdefault(f"{x:.10g}", x) if isinstance(x, float) else x for x in keys[-1]]
            points = list(zip(*keys, strict=True))
            if len(set(points)) < len(points):
                raise GinkakuError(
                    f"the rows of {self._kind} form no curves: its first column, {self.curves.x}, has a value twice in "
                    "one product. If another column tells its curves apart, name that in the table's attrs['curves']"
                )
            if {(low := f"{self.curves.x}_lo"), (high := f"{self.curves.x}_hi")} <= set(table):
                self.edges |= zip(points, zip(table[low], table[high], strict=True), strict=True)
            numbers = [self._numbers.setdefault(point, len(self._numbers)) for point in points]
            self._read[path] = np.array(numbers, np.int32), table[[self._column, _NOISE, _BIAS]].to_numpy(float)
        return self._read[path]

    def _table(self, product: StoredProduct, run: Run) -> pd.DataFrame:
        table = pd.DataFrame(decoded(product.read(product.columns)))
        self._is_analysis = is_analysis(product.provenance.settings)
        if self._is_analysis:
            if not product.columns:
                raise GinkakuError(f"{self._kind} returns arrays, and only the columns of a table can be emulated")
            noted = product.provenance.notes["curves"]
            self.curves = Curves(noted["x"], tuple(noted["keys"]))
        else:
            self.pi_max = product.provenance.settings.get("pi_max") if self._column.startswith("wp") else None
            self.nodes = product.provenance.notes.get("nodes", {})
        self.units, labels = product.provenance.units, [*self.curves.keys, self.curves.x]
        if table.empty:
            return pd.DataFrame(columns=[*labels, self._column, _NOISE, _BIAS])
        numbers = [name for name in table.select_dtypes("number").columns if name not in labels]
        if self._column == self.curves.x:
            raise GinkakuError(
                f"{self._column} is the first column of {self._kind}, and so its x: put one before it that is the same "
                "in every run, such as an index"
            )
        if self._column not in numbers:
            raise GinkakuError(f"'{self._kind}' products: {unknown('column', self._column, numbers)}")
        if self._kind == "mass_function" and table["halos"].any():
            self.one_halo = float(table["dn_dlnM"].sum() / table["halos"].sum())
        table = self._without_known_noise(with_flag_of(self._column, table, self.curves), product, run)
        table = table.assign(**{name: True for name in TRUST_COLUMNS if name not in table})
        for wanted in self._wanted:
            if wanted.key not in table:
                raise GinkakuError(f"select: {unknown('key or column', wanted.key, table.columns)}")
            table = table[wanted.test(table)]
        if not self._is_analysis:
            self._note_reasons(table, product.provenance.labels["redshift"])
        for name in () if {wanted.key for wanted in self._wanted} & set(TRUST_COLUMNS) else TRUST_COLUMNS:
            if table[name].dtype == bool:
                table = table[table[name]]
        return table[np.isfinite(table[self._column].astype(float)) & table[labels].notna().all(axis="columns")]

    def _without_known_noise(self, table: pd.DataFrame, product: StoredProduct, run: Run) -> pd.DataFrame:
        """Apply any control variates, and add columns of the remaining noise and of the box's bias."""
        values: Array = table[self._column].to_numpy(float)
        rest: Array = np.full(len(table), np.nan)
        bias: Array = np.zeros(len(table))
        if self._removes_noise:
            if self._is_controlled:
                values = without_known_noise(table, self._column, self.curves).to_numpy(float)
            elif self.curves.controlled:
                table = table.drop(columns=table.filter(regex="_cv$|^cv_").columns)
            noise = RunNoise(self._tables(run["tables"]), product.provenance.labels, is_paired=self._is_paired)
            rest = self._noise_in(table, noise)
            if not self._is_analysis and "volume_bias" in table:
                bias = abs(values) * table["volume_bias"].to_numpy()
        return table.assign(**{self._column: values, _NOISE: rest, _BIAS: bias})

    def _noise_in(self, table: pd.DataFrame, noise: RunNoise) -> Array:
        """Estimate the noise of each row. An occupation's nodes get the first one's, in proportion to their size."""
        keys = [key for key in self.curves.keys if not (self.nodes and key == "node")]
        kind, values = (
            "" if self._is_analysis else self._kind.removeprefix("mean_"),
            table[self._column].to_numpy(float),
        )
        rest = np.full(len(table), np.nan)
        for rows in table.groupby(keys, dropna=False).indices.values() if keys else [np.arange(len(table))]:
            if kind == "number_density":
                rest[rows] = noise.of(kind, self._column, table.iloc[rows])
                continue
            by_node = np.reshape(rows, (table["node"].iloc[rows].nunique() if self.nodes else 1, -1))
            if np.isfinite(values[by_node[0]]).any():
                sizes = np.nansum(abs(values[by_node]), axis=1, keepdims=True) + 1e-300
                rest[by_node] = noise.of(kind, self._column, table.iloc[by_node[0]]) * sizes / sizes[0]
        return rest

    def _note_reasons(self, table: pd.DataFrame, redshift: float) -> None:
        """Remember why a whole sample is not trusted, or lacks the statistic."""
        if "reason" not in table:
            return
        if self._kind.endswith("projected"):  # each of its pairs has one statistic
            table = table[(table["pair"] == "halo-halo") == self._column.startswith("wp")]
        table = table[~table.groupby(_samples_of(table))["trusted"].transform("any") | table[self._column].isna()]
        reasons = table["reason"]
        if "not_cleaned" in table:  # which matters only to the columns that it leaves empty
            reasons = reasons.mask((reasons == "") & table[self._column].isna(), table["not_cleaned"])
        for sample, reason in dict.fromkeys(zip(_samples_of(table), reasons, strict=True)):
            if reason:
                self.reasons.setdefault(sample, f"'{sample or 'cb'}' at z = {redshift:g}, as {reason}")


def _samples_of(table: pd.DataFrame) -> pd.Series:
    return table.get("sample", table.get("tracer", pd.Series("", table.index)))

"""The part of the catalogue that lists a results folder, chooses among its products and loads them."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.base.overdensities import name_of
from ginkaku.campaign.reading.analysis_keys import AnalysisKeys, is_own
from ginkaku.campaign.reading.index import scan, stale_among
from ginkaku.campaign.reading.listings import DERIVED, Cosmologies, run_table, under_aliases
from ginkaku.campaign.reading.selection import Wanted, listed_values, select
from ginkaku.files.errata import warn_of
from ginkaku.files.manifests import Manifests
from ginkaku.files.names import RUN_KEYS
from ginkaku.files.products import StoredProduct
from ginkaku.files.tables import Columns, Condition, read_table

_COLUMNS = ["kind", *RUN_KEYS, "redshift", "path", "parts", "bytes", "checksum", "digest", "code_version", "contrasts"]


class Loader:
    """The products of a results folder. `Catalogue` describes the arguments and the attributes."""

    def __init__(
        self, folder: str | os.PathLike[str], *, superseded: bool = False, spec: str | os.PathLike[str] | None = None
    ) -> None:
        self.folder = Path(folder).absolute()
        if not self.folder.is_dir():
            raise GinkakuError(f"there is no results folder at {folder}")
        manifests = Manifests(self.folder)
        self.specs = manifests.names
        manifest = manifests.last if spec is None else manifests.by_name[manifests.find(spec)]
        current = None if manifest is None or superseded else manifest["products"]
        planned = (path for path in (manifest or {}).get("products", ()) if path.startswith("emulators/"))
        self._emulators = {path.removeprefix("emulators/").rpartition("-")[0]: path for path in planned}
        self.emulators = list(self._emulators)
        self._lists_all = current is None
        rows, parameters = scan(self.folder, current)
        self._stale = set() if superseded else stale_among(rows)
        if self._stale:
            rows = [row for row in rows if row["path"] not in self._stale]
            warnings.warn(
                f"left out of the catalogue: {listed(sorted(self._stale), 3)}, since what they were made from has been "
                "made again and has changed. Run the campaign",
                stacklevel=2,
            )
        rows += under_aliases(rows, (manifest or {}).get("aliases", ()))
        warn_of(erratum for row in rows for erratum in row.get("errata", ()))  # of tables, which all else follows from
        types = {"realization": "Int64", "flipped": "boolean", "redshift": "float64"}
        self.products = pd.DataFrame(rows, columns=_COLUMNS).astype(types)
        cosmologies = Cosmologies((manifest or {}).get("cosmologies", {}), rows)
        self.cosmologies = cosmologies.table()
        self.runs = run_table(manifest["runs"] if manifest else [], rows, parameters, cosmologies)
        unknown_amplitude = self.runs.loc[self.runs["done"].astype(bool) & self.runs["sigma8"].isna(), "cosmology"]
        if names := sorted(set(unknown_amplitude) - {row.get("cosmology") for row in rows if row["kind"] == "tables"}):
            warnings.warn(
                f"sigma8 of {listed(names, 4)} is not known, since {self.folder} lacks the tables. To copy a part of a "
                "campaign, take its folder tables/ along",
                stacklevel=2,
            )
        self._analysis = AnalysisKeys(rows, {*self.runs, *self.products})
        self._rows, self._manifest = rows, manifest or {}
        self._own_kinds = {row["kind"] for row in rows if is_own(row)}
        self._of_linear = {  # the cosmology of each linear spectrum, by its path
            row["path"]: cosmologies.by_tables.get((row.get("cosmology"), row["inputs"]["tables"]), {})
            for row in rows
            if row["kind"] == "linear"
        }

    def load(
        self,
        kind: str,
        *,
        columns: Columns = None,
        rows: slice | None = None,
        where: str | None = None,
        **selection: Any,
    ) -> pd.DataFrame:
        """Read all products of a kind into one table.

        Args:
            kind: Such as `power`, `halos`, `correlation`, or the name of an analysis of your own.
            columns: The names of the data to read. By default, all.
            rows: A slice of the rows of each product. By default, all.
            where: A condition on one row, as for `DataFrame.query`. What is left out is never all in memory.
            **selection: A value or a list of them, for `redshift`, any column of `runs`, a setting of the analysis or
                a column of the data. One that matches nothing is an error.

        Returns:
            The keys of each product, and then its data, whose units are in `attrs["units"]`. Runs that share a
            cosmology, a box and a realization also get a key for each parameter in which they differ, and products
            one for each setting of the analysis in which any do.

        Example:
            catalogue.load("power", cosmology=["Nu1", "W"], box="small", redshift=0)
            catalogue.load("halos", redshift=0, columns=["x", "y", "z"], where="M200m > 1e14")
        """
        if not isinstance(kind, str):
            raise GinkakuError(f"give one kind of product at a time, such as 'power', and not {kind!r}")
        with self._pointing_to_superseded(kind, selection):
            return self._load(kind, columns, rows, where, dict(selection))

    def _load(
        self, kind: str, columns: Columns, rows: slice | None, where: str | None, selection: dict[str, Any]
    ) -> pd.DataFrame:
        first = StoredProduct(self.folder / self._of_kind(kind)["path"].iloc[0])
        by_data = [Wanted(kind, key, selection.pop(key)) for key in first.columns if key in selection]
        products, keys = self._choose(kind, selection)
        conditions = [Condition([wanted.key], wanted.test) for wanted in by_data]
        tables, units = [], dict[str, str]()
        for path in products["path"]:
            product = StoredProduct(self.folder / path)
            tables.append(read_table(product, columns, rows, where, conditions))
            units |= {name: product.provenance.units[name] for name in tables[-1].columns}
        for wanted in by_data:
            wanted.check_found()
        if kind == "mass_function" and len({table["delta"].dtype for table in tables if "delta" in table}) > 1:
            tables = [table.assign(delta=table["delta"].map(name_of)) for table in tables]  # some name theirs
        labels = products[keys].iloc[np.repeat(np.arange(len(tables)), list(map(len, tables)))]
        labels = labels.rename(columns={name: f"run_{name}" for name in units})  # a user's column may have any name
        data = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
        result = pd.concat([labels.reset_index(drop=True), data.reindex(columns=list(units))], axis="columns")
        result.attrs = {"units": units}
        return result

    def load_arrays(self, kind: str, **selection: Any) -> dict[str, Array]:
        """Read the arrays of one product, such as those that an analysis of yours returned.

        Args:
            kind: The name of the analysis, or a kind of ours that has arrays beside its table.
            **selection: As for `load`. It must leave exactly one product.

        Returns:
            The arrays by name. A single one that an analysis returned is named `values`.

        Example:
            catalogue.load_arrays("health", cosmology="Nu1", box="small", realization=0)["slice"].shape
        """
        return StoredProduct(self.folder / self._only(kind, f"'{kind}' products", selection)["path"].iloc[0]).arrays()

    def _is_analysis(self, kind: str) -> bool:
        return kind in self._own_kinds

    def _only(self, kind: str, plural: str, selection: dict[str, Any]) -> pd.DataFrame:
        with self._pointing_to_superseded(kind, selection):
            products, keys = self._choose(kind, selection)
        if len(products) > 1:
            differing = ", ".join(key for key in keys if products[key].nunique() > 1)
            raise GinkakuError(f"{len(products)} {plural} fit that selection. They differ in {differing}")
        return products

    @contextmanager
    def _pointing_to_superseded(self, kind: str, selection: dict[str, Any]) -> Iterator[None]:
        try:
            yield
        except GinkakuError as error:
            if self._lists_all or self._can_choose(kind, selection):
                raise
            if not Loader(self.folder, superseded=True)._can_choose(kind, selection):
                raise
            others = f", or with spec= one of {', '.join(self.specs)}" if len(self.specs) > 1 else ""
            raise GinkakuError(
                f"{error}. That exists only as superseded, from another spec or an earlier version of this one: open "
                f"the catalogue with superseded=True{others}"
            ) from None

    def _can_choose(self, kind: str, selection: dict[str, Any]) -> bool:
        try:
            is_particles = kind in ("snapshot", "initial", "tables")
            data = [] if is_particles else StoredProduct(self.folder / self._of_kind(kind)["path"].iloc[0]).columns
            self._choose(kind, {key: value for key, value in selection.items() if key not in data})
        except GinkakuError:
            return False
        return True

    def _of_kind(self, kind: str) -> pd.DataFrame:
        if kind == "emulator":
            raise GinkakuError("an emulator is no table: open it with catalogue.emulator(name)")
        products = self.products[self.products["kind"] == kind]
        if products.empty:
            raise GinkakuError(
                f"there are no '{kind}' products in {self.folder}, only {listed_values(self.products['kind'])}"
            )
        return products

    def _choose(self, kind: str, selection: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
        """Return the products that a selection matches, and the keys that tell them apart."""
        products = self._of_kind(kind)
        keys = [key for key in (*RUN_KEYS, "redshift", "contrasts") if products[key].notna().any()]
        if "run" in keys:
            products = products.merge(
                self.runs.drop(columns=["realization", "flipped"]), on=["cosmology", "box", "run"]
            )
            keys += _telling_apart(self.runs)
        elif kind == "linear":
            parameters = pd.DataFrame([self._of_linear[path] for path in products["path"]], products.index)
            types = self.cosmologies.dtypes.drop("cosmology")
            products = products.join(parameters.reindex(columns=types.index).astype(types))
        settings, differing = self._analysis.of_kind(kind)
        products, keys = products.merge(settings.drop_duplicates("path"), on="path"), keys + differing
        for key, wanted in selection.items():
            products = select(products, kind, key, wanted)
        keys += [key for key in selection if key not in keys]
        if products.duplicated(keys).any():  # of several versions of the spec
            keys.append("digest")
        return products, keys


def _telling_apart(runs: pd.DataFrame) -> list[str]:
    """Return the parameters that differ between runs with the same names, and delta_b if any run has one."""
    within = RUN_KEYS[:-1]
    if "delta_b" in runs:  # or z_start, which follows from it, would count
        within.append("delta_b")
    parameters = runs.columns.drop([*within, "run", "start", "done", *DERIVED])
    variety = runs.groupby(within, dropna=False)[list(parameters)].nunique(dropna=False).max()
    differing = list(variety.index[variety > 1])
    if "delta_b" in runs and runs["delta_b"].any():
        return ["delta_b", *differing]
    return differing

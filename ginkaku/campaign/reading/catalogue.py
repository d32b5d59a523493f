"""The catalogue of a results folder, as pandas tables."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.base.overdensities import name_of
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds import CURVES
from ginkaku.campaign.reading.analysis_keys import AnalysisKeys, is_own
from ginkaku.campaign.reading.arrays import aligned, with_parameters
from ginkaku.campaign.reading.ensembles import Ensemble
from ginkaku.campaign.reading.grids import Grids
from ginkaku.campaign.reading.index import scan, stale_among
from ginkaku.campaign.reading.listings import DERIVED, Cosmologies, run_table, under_aliases
from ginkaku.campaign.reading.selection import Wanted, listed_values, select
from ginkaku.campaign.reading.trusted_rows import choose_rows, wanted_flags, with_flag_of
from ginkaku.files.errata import warn_of
from ginkaku.files.manifests import Manifests
from ginkaku.files.names import RUN_KEYS, incomplete_emulator
from ginkaku.files.products import StoredProduct
from ginkaku.files.tables import Columns, Condition, read_table
from ginkaku.halos.catalogue import Halos
from ginkaku.pipeline.tables import Curves

if TYPE_CHECKING:
    from ginkaku.emulation.emulator import Emulator
    from ginkaku.inference.data_vector import DataVector
    from ginkaku.inference.forecast import Forecast
    from ginkaku.pipeline.snapshot import Snapshot
    from ginkaku.sky.reader import LightCone
    from ginkaku.trees.reader import Trees

_COLUMNS = ["kind", *RUN_KEYS, "redshift", "path", "parts", "bytes", "checksum", "digest", "code_version", "contrasts"]


def read(
    path: str | os.PathLike[str], columns: Columns = None, *, rows: slice | None = None, where: str | None = None
) -> pd.DataFrame:
    """Read one product.

    Args:
        path: A product's file, from a results folder or from a command such as `ginkaku power`.
        columns: The names of those to read. By default, all.
        rows: A slice of the rows to read. By default, all.
        where: A condition on one row, as for `DataFrame.query`. Only the rows for which it holds are kept.

    Returns:
        A table whose index is the number of each row in the product. Its `attrs` have the `units` of each column,
        the `settings` and the rest of the provenance.

    Example:
        path = catalogue.folder / catalogue.products.query("kind == 'power'").path.iloc[0]
        ginkaku.read(path, ["k", "P_cb"], where="trusted")
    """
    return read_table(StoredProduct(Path(path)), columns, rows, where)


class Catalogue:
    """What a results folder holds, read from the files themselves.

    Lengths are comoving, in Mpc/h. Masses are in Msun/h, and velocities are peculiar, in km/s.

    Args:
        folder: A campaign's results, such as `results/quickstart`.
        superseded: Whether to list every product in the folder, also those of other specs and earlier versions.
        spec: Which spec's products to list, if several have run in the folder: its path, or its name in `specs`. By
            default, the one that ran last.

    Attributes:
        folder: Its full path.
        specs: The names of the specs that have run in it.
        emulators: The names of the spec's emulators.
        cosmologies: A row for each cosmology, simulated or not, with all its parameters, `sigma8` and `Omega_m`.
        runs: A row for each simulation, with its parameters and whether it is `done`.
        products: A row for each product, with its `kind` and `path`. A snapshot in several parts goes by its first.

    Example:
        catalogue = ginkaku.Catalogue("results/quickstart")
        catalogue.runs[["cosmology", "box", "realization", "sigma8", "done"]]
    """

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

    def __repr__(self) -> str:
        return f"Catalogue({str(self.folder)!r}: {len(self.runs)} runs, {len(self.products)} products)"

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

    def ensemble(self, kind: str, column: str, *, control_variates: bool = True, **selection: Any) -> pd.DataFrame:
        """Average a statistic over realizations. The two runs of a pair are averaged first, and count as one.

        Args:
            kind: A kind of product that has curves, such as `power` or `mass_function`.
            column: What to average.
            control_variates: Whether the `mean` and `error` of a spectrum come from its column with `_cv`, which has
                the same expectation and less sample noise. The `scatter` is always that of the column itself.
            **selection: As for `load`. Only the points that all realizations trust are given, unless you select
                `trusted=[True, False]`.

        Returns:
            A row for each set of runs and point of a curve. It has the `mean`, its `error` and the `scatter` of one
            realization, all in the column's unit, the number of `realizations`, and `trusted` with its `reason`.

        Example:
            catalogue.ensemble("power", "P_cb", cosmology="Nu1", redshift=0)
        """
        return self._ensemble(kind, column, selection).mean(control_variates=control_variates)

    def covariance(self, kind: str, column: str, **selection: Any) -> pd.DataFrame:
        """Estimate the covariance of one realization.

        It refuses fixed or paired runs, cleaned statistics, and fewer realizations than make the matrix regular.

        Args:
            kind: As for `ensemble`.
            column: The statistic.
            **selection: As for `ensemble`.

        Returns:
            A row for each two points, whose keys end in `_1` and `_2`, with their `covariance` in the square of the
            column's unit.

        Example:
            if not catalogue.runs["fixed"].any():  # unlike the quickstart's
                table = catalogue.covariance("power", "P_cb", cosmology="Nu1", box="large", where="k < 0.025")
                table.pivot(index="k_1", columns="k_2", values="covariance")
        """
        return self._ensemble(kind, column, selection).covariance()

    def ratio(self, kind: str, column: str, *, over: str, **selection: Any) -> pd.DataFrame:
        """Divide each cosmology by a reference, with the runs that share their phases and settings.

        Args:
            kind: As for `ensemble`.
            column: The statistic.
            over: The name of the reference cosmology.
            **selection: As for `ensemble`. By default, a point must be trusted in both cosmologies.

        Returns:
            A row for each set of runs and point of a curve, with the `ratio` of the means, an `error` that allows for
            their shared noise, and the number of `realizations`.

        Example:
            catalogue.ratio("power", "P_cb", over="Nu1", cosmology="W")
        """
        others = {key: value for key, value in selection.items() if key != "cosmology"}
        return self._ensemble(kind, column, selection).ratio(self._ensemble(kind, column, others | {"cosmology": over}))

    def derivatives(self, kind: str, column: str, **selection: Any) -> pd.DataFrame:
        """Differentiate a statistic by each parameter under the spec's `derivatives`, between runs of the same phases.

        Args:
            kind: As for `ensemble`.
            column: The statistic. Control variates are used as in `ensemble`.
            **selection: As for `ensemble`, but with no `cosmology`. All runs of a difference must trust a point.

        Returns:
            A row for each `parameter` and point of a curve, with the `mean` at the fiducial cosmology, the
            `derivative`, and its `error` from the scatter of the `realizations`. One realization gives an error of NaN.
        """
        described, tables = self._stencils(selection), []
        around, parameters = described["around"], described["parameters"]
        names = [around, *(name for own in parameters.values() for name in own["weights"] if name != around)]
        ensemble = self._ensemble(kind, column, selection | {"cosmology": names})
        for name, own in parameters.items():
            tables.append(ensemble.derivative(own["weights"], around))
            tables[-1].insert(0, "parameter", name)
        return pd.concat(tables, ignore_index=True)

    def data_vector(
        self, statistics: Mapping[str, Mapping[str, Any]], *, volume: float | None = None, **selection: Any
    ) -> "DataVector":
        """Join the trusted rows of some statistics into a vector, with its covariance over realizations.

        It refuses fixed or paired runs, cleaned statistics, and too few realizations.

        Args:
            statistics: By a name of your choice, each one's `kind`, perhaps its `column`, and any selection of its own.
                `range` keeps the points between two values of x, and `bins` averages into bins with those edges.
            volume: That of your survey in (Mpc/h)^3. The covariance is scaled by the box's volume over this.
            **selection: As for `ensemble`. It must leave the realizations of one cosmology in one box.

        Returns:
            A `DataVector`.
        """
        from ginkaku.campaign.reading.vectors import data_vector  # which loads much of SciPy

        return data_vector(self, statistics, volume, selection)

    def measurements(self, statistics: Mapping[str, Mapping[str, Any]], **selection: Any) -> Array:
        """Join some statistics as `data_vector` does, but with no covariance, so that one mock is enough.

        Args:
            statistics: As for `data_vector`.
            **selection: As for `data_vector`.

        Returns:
            A row of values for each realization, for `DataVector.with_values`.
        """
        from ginkaku.campaign.reading.vectors import measurements

        return measurements(self, statistics, selection)

    def fisher(
        self, statistics: Mapping[str, Mapping[str, Any]], *, volume: float | None = None, **selection: Any
    ) -> "Forecast":
        """Forecast the errors of the parameters under the spec's `derivatives`. It warns if it has not converged.

        Args:
            statistics: As for `data_vector`. Their covariance is from the realizations of the fiducial cosmology.
            volume: As for `data_vector`.
            **selection: As for `data_vector`, but with no `cosmology`.

        Returns:
            A `Forecast`.
        """
        from ginkaku.campaign.reading.vectors import forecast

        return forecast(self, self._stencils(selection), statistics, volume, selection)

    def _stencils(self, selection: dict[str, Any]) -> dict[str, Any]:
        if "derivatives" not in self._manifest:
            raise GinkakuError(f"the spec of {self.folder} had no `derivatives`")
        if "cosmology" in selection:
            raise GinkakuError("derivatives are around the spec's fiducial cosmology, so select no cosmology")
        return self._manifest["derivatives"]

    def arrays(self, kind: str, column: str, **selection: Any) -> dict[str, Array]:
        """Line a statistic up with the parameters of its cosmologies, as a fit needs them.

        Args:
            kind: As for `ensemble`, or `linear`.
            column: The statistic.
            **selection: As for `ensemble`.

        Returns:
            NumPy arrays by name. `values` has a row for each product and a column for each point, in the `unit`, and
            is NaN where a product lacks a point or does not trust it. `parameters` has the same rows, and its columns
            are `parameter_names`. The others label the rows (`cosmology`, `sigma8`, ...) and the columns (`k`, ...).

        Example:
            arrays = catalogue.arrays("power", "P_cb", box="small", redshift=0)
            arrays["values"].shape, arrays["k"], arrays["sigma8"]
        """
        table, curves = self._trusted_curves(kind, column, selection, "arrays")
        return aligned(table, self._parameters_of(kind, table), curves, kind, column)

    def _trusted_curves(
        self, kind: str, column: str, selection: dict[str, Any], purpose: str
    ) -> tuple[pd.DataFrame, Curves]:
        """Load the trusted rows of a kind that has curves, or the rows that the selection's `trusted` asks for."""
        if not isinstance(column, str):
            raise GinkakuError(f"give one column at a time, such as 'P_cb', and not {column!r}")
        selection = selection | {"columns": None}  # the keys of the curves and the flags are needed too
        flags, table = wanted_flags(selection), self.load(kind, **selection)
        curves = self._curves_of(kind, table, purpose)
        return choose_rows(kind, with_flag_of(column, table, curves), curves, flags), curves

    def _parameters_of(self, kind: str, table: pd.DataFrame) -> pd.DataFrame:
        """Return the parameters of a loaded table's runs or cosmologies, with the keys to join them on."""
        if "run" in table:
            return self.runs
        keys = [key for key in ("cosmology", "digest") if key in table]
        return self._choose(kind, {})[0].filter([*keys, *self.cosmologies.columns[1:]]).drop_duplicates(keys)

    def _with_parameters(self, kind: str, **selection: Any) -> pd.DataFrame:
        """Load the trusted rows of any kind, with the parameters of their runs."""
        flags, table = wanted_flags(selection), self.load(kind, **selection)
        table = choose_rows(kind, table, None if self._is_analysis(kind) else CURVES.get(kind), flags)
        whole = with_parameters(table, self._parameters_of(kind, table))
        whole.attrs = table.attrs
        return whole

    def _ensemble(self, kind: str, column: str, selection: dict[str, Any]) -> Ensemble:
        if isinstance(kind, str) and kind == "linear":
            raise GinkakuError("there are no ensembles of that: linear theory has no realizations")
        table, curves = self._trusted_curves(kind, column, selection, "ensembles")
        return Ensemble(kind, column, curves, table, self.runs)

    def _is_analysis(self, kind: str) -> bool:
        return kind in self._own_kinds

    def _curves_of(self, kind: str, table: pd.DataFrame, purpose: str) -> Curves:
        """Return how the rows of a kind form curves. A user's analysis records this in its products."""
        if not self._is_analysis(kind):
            if kind in CURVES:
                return CURVES[kind]
            raise GinkakuError(f"there are no {purpose} of that: {unknown('kind', kind, CURVES)}")
        paths = self._of_kind(kind).merge(table[["run"]].drop_duplicates())["path"]
        noted = StoredProduct(self.folder / [*paths, self._of_kind(kind)["path"].iloc[0]][0]).provenance.notes["curves"]
        curves = Curves(noted["x"], tuple(noted["keys"]))
        keys = [key for key in table if key not in table.attrs["units"]]
        if table.duplicated([*keys, *curves.keys, curves.x]).any():
            raise GinkakuError(
                f"there are no {purpose} of '{kind}': its first column, {curves.x}, has a value twice in one product. "
                "If another column tells its curves apart, name that in the table's attrs['curves']"
            )
        return curves

    def snapshot(self, **selection: Any) -> "Snapshot":
        """Open one snapshot, with its haloes and other products.

        Args:
            **selection: As for `load`. It must leave exactly one.

        Returns:
            A `Snapshot`.

        Example:
            catalogue.snapshot(cosmology="Nu1", box="small", realization=0, redshift=0).velocities.std()
        """
        from ginkaku.pipeline.snapshot import Snapshot  # which loads Numba

        row = self._only("snapshot", "snapshots", selection)
        same = self.products.merge(row[[*RUN_KEYS, "redshift"]]).drop_duplicates("kind", keep=False)
        products = {kind: self.folder / path for kind, path in zip(same["kind"], same["path"], strict=True)}
        return Snapshot._with_products(Snapshot(self.folder / row["path"].iloc[0])._data, products)

    def halos(self, **selection: Any) -> Halos:
        """Open one halo catalogue, with its profiles and members.

        Args:
            **selection: As for `load`. It must leave exactly one.

        Returns:
            A `Halos`.

        Example:
            halos = catalogue.halos(cosmology="Nu1", box="small", realization=0, redshift=0)
        """
        return Halos(self.folder / self._only("halos", "halo catalogues", selection)["path"].iloc[0])

    def trees(self, **selection: Any) -> "Trees":
        """Open the merger trees of one run.

        Args:
            **selection: As for `load`. It must leave exactly one run.

        Returns:
            A `Trees`.

        Example:
            trees = catalogue.trees(cosmology="Nu1", box="small", realization=0)
        """
        from ginkaku.trees.reader import Trees

        return Trees(self.folder / self._only("trees", "sets of trees", selection)["path"].iloc[0])

    def lightcone(self, observer: int = 0, **selection: Any) -> "LightCone":
        """Open the light cone of one run.

        Args:
            observer: The number of the observer, if there are several.
            **selection: As for `load`. It must leave exactly one run.

        Returns:
            A `LightCone`.

        Example:
            cone = catalogue.lightcone(cosmology="Nu1", box="small", realization=0)
        """
        from ginkaku.sky.reader import LightCone

        return LightCone(self.folder / self._only("shells", "light cones", selection)["path"].iloc[0], observer)

    def grids(self, tracer: str = "cb", space: str = "real", **selection: Any) -> Grids:
        """Open the density grids of many runs as one array, without reading them.

        Args:
            tracer: `cb`, `linear`, or the name of a sample.
            space: `real` or `redshift`.
            **selection: As for `load`. It must leave grids of one kind, from runs of one resolution.

        Returns:
            A `Grids`.

        Example:
            catalogue.grids(box="small", redshift=0)[:2].shape
        """
        with self._pointing_to_superseded("grids", selection):
            products, _ = self._choose("grids", selection)
        parameters = products[[*RUN_KEYS, "redshift", *self.runs.columns.drop(RUN_KEYS)]].reset_index(drop=True)
        return Grids([self.folder / path for path in products["path"]], f"delta.{tracer}.{space}", parameters)

    def emulator(self, name: str) -> "Emulator":
        """Open one of the spec's emulators. It warns if any runs were left out of it.

        Args:
            name: Its name under `emulators`.

        Returns:
            An `Emulator`.

        Example:
            emulator = ginkaku.Catalogue("results/emulator_tutorial").emulator("pk")
        """
        from ginkaku.emulation.emulator import Emulator

        if name not in self._emulators:
            cause = unknown("emulator", name, self.emulators) if self.emulators else "its spec had no `emulators`"
            raise GinkakuError(f"{self.folder}: {cause}")
        for path in (self._emulators[name], incomplete_emulator(self._emulators[name])):
            if path in self._stale:
                raise GinkakuError(f"the emulator '{name}' is stale, since its runs have changed: run the campaign")
            if (self.folder / path).exists():
                emulator = Emulator(self.folder / path)
                if emulator.left_out:
                    causes = listed([f"{each} ({reason})" for each, reason in emulator.left_out.items()], 4)
                    warnings.warn(f"the emulator '{name}' leaves out {causes}", stacklevel=2)
                return emulator
        raise GinkakuError(f"the emulator '{name}' has not been trained: run the campaign, or see `ginkaku status`")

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
            if not Catalogue(self.folder, superseded=True)._can_choose(kind, selection):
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

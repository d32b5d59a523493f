"""The part of the catalogue that combines runs: means, covariances, derivatives and data vectors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds import CURVES
from ginkaku.campaign.reading.arrays import aligned, with_parameters
from ginkaku.campaign.reading.ensembles import Ensemble, all_have_control_variates
from ginkaku.campaign.reading.loading import Loader
from ginkaku.campaign.reading.trusted_rows import choose_rows, wanted_flags, with_flag_of
from ginkaku.files.products import StoredProduct
from ginkaku.pipeline.tables import Curves

if TYPE_CHECKING:
    from ginkaku.inference.data_vector import DataVector
    from ginkaku.inference.forecast import Forecast


class Statistics(Loader):
    """The statistics of a results folder's runs."""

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
        selection = self._amplitudes_of_steps(described) | selection
        around, parameters = described["around"], described["parameters"]
        names = [around, *(name for own in parameters.values() for name in own["weights"] if name != around)]
        ensemble = self._ensemble(kind, column, selection | {"cosmology": names})
        is_controlled = self._is_controlled(kind)
        for name, own in parameters.items():
            tables.append(ensemble.derivative(own["weights"], around, control_variates=is_controlled))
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

    def _is_controlled(self, kind: str) -> bool:
        has_some = kind in CURVES and bool(CURVES[kind].controlled)
        return has_some and all_have_control_variates(self.folder / path for path in self._of_kind(kind)["path"])

    def _stencils(self, selection: dict[str, Any]) -> dict[str, Any]:
        if "derivatives" not in self._manifest:
            raise GinkakuError(f"the spec of {self.folder} had no `derivatives`")
        if "cosmology" in selection:
            raise GinkakuError("derivatives are around the spec's fiducial cosmology, so select no cosmology")
        return self._manifest["derivatives"]

    def _amplitudes_of_steps(self, described: Mapping[str, Any]) -> dict[str, bool]:
        """Select fixed amplitudes if all the steps have them, since the fiducial cosmology may have other runs too."""
        names = {name for own in described["parameters"].values() for name in own["weights"]} - {described["around"]}
        fixed = self.runs.loc[self.runs["cosmology"].isin(names), "fixed"]
        return {"fixed": True} if len(fixed) and fixed.all() else {}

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

"""Statistics of a campaign's realizations, joined into the vectors that fits and forecasts take."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.kinds import CURVES
from ginkaku.campaign.reading.ensembles import Ensemble
from ginkaku.emulation.rebinning import centres, checked_bins, edges_around, rebinning
from ginkaku.inference.data_vector import DataVector, check_realizations
from ginkaku.inference.forecast import Forecast

if TYPE_CHECKING:
    from ginkaku.campaign.reading.statistics import Statistics

_LEAST_VOLUME = 1e4  # (Mpc/h)^3. A smaller number is meant in (Gpc/h)^3

Purpose = Literal["covariance", "mock", "derivative"]
Wanted = Mapping[str, Mapping[str, Any]]


class _Joined(NamedTuple):
    """Both tables have the same index, which tells the points apart."""

    points: pd.DataFrame
    values: pd.DataFrame  # with a column for each realization
    run: dict[str, Any]  # the keys that all these runs share


def data_vector(
    catalogue: "Statistics", statistics: Wanted, volume: float | None, selection: dict[str, Any]
) -> DataVector:
    return _with_covariance(catalogue, _joined(catalogue, statistics, selection, "covariance"), volume)


def measurements(catalogue: "Statistics", statistics: Wanted, selection: dict[str, Any]) -> Array:
    return _joined(catalogue, statistics, selection, "mock").values.to_numpy(float).T


def forecast(
    catalogue: "Statistics",
    described: Mapping[str, Any],
    statistics: Wanted,
    volume: float | None,
    selection: dict[str, Any],
) -> Forecast:
    """Forecast from the points that all cosmologies trust. `described` is the manifest's `derivatives`."""
    parameters = described["parameters"]
    gaussian = {"cosmology": described["around"], "fixed": False, "flipped": False}
    fiducial = _joined(catalogue, statistics, selection | gaussian, "covariance")
    selection = catalogue._amplitudes_of_steps(described) | selection
    names = dict.fromkeys(name for own in parameters.values() for name in own["weights"])
    stepped = {name: _joined(catalogue, statistics, selection | {"cosmology": name}, "derivative") for name in names}
    if boxes := {each.run["box"] for each in stepped.values()} - {fiducial.run["box"]}:
        raise GinkakuError(
            f"the derivatives are in the box {boxes.pop()}, and their covariance in {fiducial.run['box']}"
        )
    common = pd.concat([each.values for each in stepped.values()], join="inner")
    kept = [point for point in fiducial.points.index if all(point in each.values.index for each in stepped.values())]
    if not kept or common.columns.empty:
        raise GinkakuError("the cosmologies of the derivatives have no trusted point or no realization in common")
    derivatives = [
        sum(
            weight * stepped[name].values.loc[kept, common.columns].to_numpy()
            for name, weight in own["weights"].items()
        )
        for own in parameters.values()
    ]
    data = _with_covariance(
        catalogue, _Joined(fiducial.points.loc[kept], fiducial.values.loc[kept], fiducial.run), volume
    )
    centre, steps = ({name: own[key] for name, own in parameters.items()} for key in ("value", "step"))
    found = Forecast(data, np.transpose(derivatives, (2, 0, 1)), centre, steps)
    if not found.converged:
        warnings.warn(f"the forecast has not converged. {' '.join(found.notes)}", stacklevel=3)
    return found


def _with_covariance(catalogue: "Statistics", joined: _Joined, volume: float | None) -> DataVector:
    samples = joined.values.to_numpy(float).T
    check_realizations(samples.shape[1], len(samples))
    if volume is not None and not volume > _LEAST_VOLUME:
        raise GinkakuError(
            f"volume is in (Mpc/h)^3 and must be above {_LEAST_VOLUME:g}, but is {volume}: 1 (Gpc/h)^3 is 1e9"
        )
    size = catalogue.runs.loc[catalogue.runs["box"] == joined.run["box"], "size"].iloc[0]
    covariance = np.atleast_2d(np.cov(samples.T)) * (size**3 / volume if volume else 1)
    vector = DataVector(joined.points, samples.mean(axis=0), covariance, len(samples))
    vector.samples = samples
    return vector


def _joined(catalogue: "Statistics", statistics: Wanted, selection: dict[str, Any], purpose: Purpose) -> _Joined:
    if (
        not isinstance(statistics, Mapping)
        or not statistics
        or not all(isinstance(keys, Mapping) and "kind" in keys for keys in statistics.values())
    ):
        raise GinkakuError("statistics should give each a name and a kind, as in {'pk': {'kind': 'power'}}")
    parts = []
    for name, keys in statistics.items():
        try:
            parts.append(_statistic(catalogue, name, selection | dict(keys), purpose))
        except GinkakuError as error:
            raise GinkakuError(f"{name}: {error}") from None
    for key in (key for key in ("cosmology", "box") if len({part.run[key] for part in parts}) > 1):
        raise GinkakuError(f"the statistics are of runs that differ in {key}, and so have no covariance")
    values = pd.concat([part.values for part in parts], join="inner")
    return _Joined(pd.concat([part.points for part in parts]), values, parts[0].run)


def _statistic(catalogue: "Statistics", name: str, keys: dict[str, Any], purpose: Purpose) -> _Joined:
    """Return one statistic within its `range` or in its `bins`. Only a derivative wants its sample noise taken out."""
    kind, span, bins = keys.pop("kind"), keys.pop("range", None), keys.pop("bins", None)
    usual = CURVES[kind] if kind in CURVES and not catalogue._is_analysis(kind) else None
    column = keys.pop("column", None) or next(iter(usual.statistics if usual else ()), "")
    if usual and "axis" in usual.keys and "axis" not in keys:
        keys["axis"] = "mean"
    if usual and "axis" not in usual.keys and "axis" in keys and f"{column}_z" in usual.statistics:
        raise GinkakuError(f"for one line of sight, give a column such as {column}_z, and no axis")
    table, curves = catalogue._trusted_curves(kind, column, keys, "data vectors")
    ensemble, x = Ensemble(kind, column, curves, table, catalogue.runs), curves.x
    if purpose == "covariance":
        ensemble.check_gaussian_runs()
    run, values = ensemble.by_realization(control_variates=purpose == "derivative" and catalogue._is_controlled(kind))
    points, found = values.index.to_frame(index=False), values.to_numpy()
    if len(points) and pd.api.types.is_numeric_dtype(points[x]):  # a number density has no bins
        groups = points.groupby(list(curves.keys) or np.zeros(len(points)), dropna=False).indices.values()
        parts = [_in_bins(points.iloc[rows], found[rows], table, bins) for rows in groups]
        points, found = (
            pd.concat([part[0] for part in parts], ignore_index=True),
            np.vstack([part[1] for part in parts]),
        )
        inside = points["x"].between(*_checked_span(span)).to_numpy()
        points, found = points[inside], found[inside]
    if points.empty:
        raise GinkakuError(f"no trusted point has a value of {column}{f' in the range {span}' if span else ''}")
    if np.isnan(found).any():
        raise GinkakuError("some realizations lack some of its points: narrow its range")
    rounded = points.map(lambda cell: f"{cell:.9g}" if isinstance(cell, float) else cell)
    index = pd.Index([f"{name} {row}" for row in rounded.to_numpy().tolist()])
    labels = pd.DataFrame({"statistic": name, "column": column, "redshift": run["redshift"]}, index)
    if usual and column.startswith("wp"):
        labels["pi_max"] = table["pi_max"].iloc[0]
    return _Joined(labels.join(points.set_axis(index)), pd.DataFrame(found, index, values.columns), run)


def _in_bins(curve: pd.DataFrame, values: Array, table: pd.DataFrame, bins: Any) -> tuple[pd.DataFrame, Array]:
    """Return one curve's points with their edges, and its values, in the user's `bins` if there are any."""
    *keys, x = curve.columns
    places, ends = curve[x].to_numpy(float), [f"{x}_lo", f"{x}_hi"]
    if set(ends) <= set(table):
        edges = table.drop_duplicates(x).set_index(x).loc[curve[x], ends].to_numpy(float).T
    else:
        edges = edges_around(places)
    if bins is not None:
        wanted = checked_bins(bins)
        values, edges, places = rebinning(x, edges, wanted) @ values, wanted, centres(x, wanted)
    labels = {key: curve[key].iloc[0] for key in keys}
    return pd.DataFrame(labels | {"x": places, "lo": edges[0], "hi": edges[1]}), values


def _checked_span(span: Any) -> tuple[float, float]:
    try:
        low, high = (-np.inf, np.inf) if span is None else map(float, span)
    except (TypeError, ValueError):
        raise GinkakuError(f"range should be the least and the greatest x, but is {span!r}") from None
    return low, high

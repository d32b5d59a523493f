"""Checking what a user's analysis returns, and turning it into the content of a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import AnalysisError
from ginkaku.files.names import RUN_KEYS
from ginkaku.pipeline.tables import Result

_TAKEN = (*RUN_KEYS, "redshift", "digest")  # the catalogue puts these beside the columns
_TAKEN_BY_ARRAYS = ("values", "unit", "parameters", "parameter_names")


def result_of(name: str, returned: Any) -> Result:
    """Turn the DataFrame, array or dict of arrays that an analysis returned into a `Result`."""
    if isinstance(returned, pd.DataFrame):
        columns, units = _columns_of(name, returned), returned.attrs.get("units", {})
        notes = {"curves": _curves_of(name, columns, returned.attrs)}
        return Result(columns, notes, units={label: str(units.get(label, "")) for label in columns})
    if not isinstance(returned, np.ndarray | Mapping) or (isinstance(returned, Mapping) and not returned):
        raise AnalysisError(
            f"the analysis {name} should return a pandas DataFrame, an array or a dict of arrays, but gave "
            f"{'an empty dict' if isinstance(returned, Mapping) else type(returned).__name__}"
        )
    named = returned if isinstance(returned, Mapping) else {"values": returned}
    arrays = {label: _as_array(name, label, values) for label, values in named.items()}
    return Result({}, arrays=arrays, units=dict.fromkeys(arrays, ""))


def are_same(mine: Result, first: Result) -> bool:
    """Tell whether two ranks' results agree, up to the rounding of a sum over ranks."""
    ours, theirs = ({**dict(each.rows), **each.arrays} for each in (mine, first))  # type: ignore[arg-type]
    if [(name, values.shape) for name, values in ours.items()] != [(name, each.shape) for name, each in theirs.items()]:
        return False
    return all(
        np.allclose(own, other, rtol=1e-10, atol=0, equal_nan=True)
        if {own.dtype.kind, other.dtype.kind} <= {"f", "c"}
        else np.array_equal(own, other)
        for own, other in zip(ours.values(), theirs.values(), strict=True)
    )


def _is_name(label: Any) -> bool:
    return isinstance(label, str) and label not in ("", ".") and "/" not in label


def _as_array(name: str, label: Any, values: Any) -> Array:
    if not _is_name(label):
        raise AnalysisError(f"the analysis {name}: its array {label!r} should have a name of text, without /")
    is_plain = isinstance(values, np.ndarray | np.generic | int | float | complex) and not np.ma.is_masked(values)
    if not is_plain or np.asarray(values).dtype.kind not in "biufc":
        raise AnalysisError(f"the analysis {name}: {label!r} should be a NumPy array of numbers, with none masked")
    return np.ascontiguousarray(values)


def _columns_of(name: str, table: pd.DataFrame) -> dict[str, Array]:
    if any(table.index.names):  # as after a groupby
        table = table.reset_index(drop=set(table.index.names) <= set(table.columns))
    elif len(table) and not pd.api.types.is_integer_dtype(table.index):
        raise AnalysisError(f"the analysis {name}: give its table's index a name, or reset it, so that it is not lost")
    if table.columns.empty:
        raise AnalysisError(f"the analysis {name} returned no columns: give an empty table its columns too")
    columns: dict[str, Any] = {}
    for label, values in table.items():
        problem = ""
        if not _is_name(label):
            problem = "should have a name of text, without /"
        elif label in columns:
            problem = "is there twice"
        elif label in _TAKEN or (not columns and label in _TAKEN_BY_ARRAYS):
            problem = "has a name that the catalogue uses: rename it, or leave it out"
        elif (stored := _as_stored(values)) is None:
            problem = f"should hold real numbers, truth values or text, but its type is {values.dtype}"
        if problem:
            raise AnalysisError(f"the analysis {name}: its column {label!r} {problem}")
        columns[str(label)] = stored
    return columns


def _as_stored(column: "pd.Series[Any]") -> np.ndarray | None:
    if pd.api.types.is_string_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
        if pd.api.types.infer_dtype(column, skipna=False) == "string" and column.notna().all():
            return column.to_numpy(str)
    if column.empty and not pd.api.types.is_numeric_dtype(column):
        return np.empty(0)
    values = column.to_numpy()
    return values if values.dtype.kind in "biuf" else None


def _curves_of(name: str, columns: dict[str, Array], attrs: dict[Any, Any]) -> dict[str, Any]:
    """Describe a table's curves. The first column is x. Text columns, and attrs["curves"], tell curves apart."""
    x, *others = columns
    named = [attrs["curves"]] if isinstance(attrs.get("curves"), str) else attrs.get("curves", [])
    for label in set(named) - set(others):
        raise AnalysisError(f"the analysis {name}: attrs['curves'] has {label!r}, which is no column after the first")
    return {"x": x, "keys": [label for label in others if label in named or columns[label].dtype.kind == "U"]}

"""Statistics beside the parameters of their runs, as Parquet tables or as aligned arrays."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.ensembles import KINDS
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.files.atomic import atomic
from ginkaku.files.versions import FORMAT_VERSION

if TYPE_CHECKING:
    from ginkaku.campaign.catalogue import Catalogue

_NAMES = ["cosmology", "box", "run"]


def export_to(out: Path, catalogue: "Catalogue", kind: str, column: str | None, selection: dict[str, str]) -> None:
    """The selection's values are text, as they were typed."""
    if out.suffix not in (".parquet", ".npz"):
        raise GinkakuError(f"{out} should end in .parquet or .npz")
    if (out.suffix == ".npz") != (column is not None):
        raise GinkakuError("--column goes with .npz, which needs it: a Parquet table has all columns")
    if kind == "runs" and (selection or column):
        raise GinkakuError("the runs are exported whole, as Parquet")
    chosen = {key: _typed(key, text) for key, text in selection.items()}
    table = catalogue.runs if kind == "runs" else catalogue.load(kind, **chosen)
    with atomic(out) as draft, draft.open("wb") as file:
        if column is None:
            whole = table.copy() if kind == "runs" or "run" not in table else _with_parameters(table, catalogue.runs)
            whole.attrs = table.attrs | {"format_version": FORMAT_VERSION}
            whole.to_parquet(file)
        else:
            arrays: dict[str, Any] = aligned(table, catalogue.runs, kind, column)
            np.savez(file, format_version=FORMAT_VERSION, **arrays)


def aligned(table: pd.DataFrame, runs: pd.DataFrame, kind: str, column: str) -> dict[str, Array]:
    """`values` has a row for each product and a column for each point. A point that a product lacks is NaN."""
    if kind not in KINDS:
        raise GinkakuError(f"there are no arrays of that: {unknown('kind', kind, KINDS)}")
    if column not in table.attrs["units"]:
        raise GinkakuError(f"'{kind}' products: {unknown('column', column, table.attrs['units'])}")
    keys = [key for key in dict.fromkeys((*_NAMES, *table)) if key in table and key not in table.attrs["units"]]
    points = [*KINDS[kind].curve, KINDS[kind].x]
    values = table.pivot(index=keys, columns=points, values=column).sort_index(axis="columns")
    rows = values.index.to_frame(index=False)
    varied = [*Cosmology.model_fields, *["delta_b"] * ("delta_b" in keys and kind != "response")]
    parameters = _with_parameters(rows, runs).filter(varied).select_dtypes("number")
    labels = {name: column for frame in (rows, values.columns.to_frame(index=False)) for name, column in frame.items()}
    return {
        "values": values.to_numpy(np.float64),
        "unit": np.array(table.attrs["units"][column]),
        "parameters": parameters.to_numpy(np.float64),
        "parameter_names": np.array(parameters.columns, str),
    } | {str(name): np.array([_plain(each) for each in label]) for name, label in labels.items()}


def _plain(label: Any) -> Any:
    """NumPy would pickle a list of redshifts, or None."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else np.nan if label is None else label


def _with_parameters(table: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    return table.merge(runs[[*_NAMES, *(key for key in runs if key not in table)]], on=_NAMES, how="left")


def _typed(key: str, text: str) -> Any:
    try:
        return text if key in (*_NAMES, "sample", "tracer") else json.loads(text.lower())
    except ValueError:
        return text

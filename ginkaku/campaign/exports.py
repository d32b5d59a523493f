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
from ginkaku.campaign.listings import DERIVED
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.files.atomic import atomic
from ginkaku.files.versions import FORMAT_VERSION

if TYPE_CHECKING:
    from ginkaku.campaign.catalogue import Catalogue

_NAMES = ["cosmology", "box", "run"]
_POINTS = {kind: [*keys.curve, keys.x] for kind, keys in KINDS.items()} | {"linear": ["k"]}


def export_to(out: Path, catalogue: "Catalogue", kind: str, column: str | None, selection: dict[str, str]) -> None:
    """The selection's values are text, as they were typed."""
    if out.suffix not in (".parquet", ".npz"):
        raise GinkakuError(f"{out} should end in .parquet or .npz")
    if (out.suffix == ".npz") != (column is not None):
        raise GinkakuError("--column goes with .npz, which needs it: a Parquet table has all columns")
    listings = {"runs": catalogue.runs, "cosmologies": catalogue.cosmologies}
    if kind in listings and (selection or column):
        raise GinkakuError(f"the {kind} are exported whole, as Parquet")
    chosen = {key: _typed(key, text) for key, text in selection.items()}
    with atomic(out) as draft, draft.open("wb") as file:
        if column is not None:
            arrays: dict[str, Any] = catalogue.arrays(kind, column, **chosen)
            np.savez(file, format_version=FORMAT_VERSION, **arrays)
            return
        table = listings[kind] if kind in listings else catalogue.load(kind, **chosen)
        whole = table.copy() if kind in listings else _with_parameters(table, catalogue._parameters_of(kind, table))
        whole.attrs = table.attrs | {"format_version": FORMAT_VERSION}
        whole.to_parquet(file)


def aligned(table: pd.DataFrame, parameters: pd.DataFrame, kind: str, column: str) -> dict[str, Array]:
    """`values` has a row for each product and a column for each point. A point that a product lacks is NaN."""
    if kind not in _POINTS:
        raise GinkakuError(f"there are no arrays of that: {unknown('kind', kind, _POINTS)}")
    if column not in table.attrs["units"]:
        raise GinkakuError(f"'{kind}' products: {unknown('column', column, table.attrs['units'])}")
    keys = [key for key in dict.fromkeys((*_NAMES, *table)) if key in table and key not in table.attrs["units"]]
    values = table.pivot(index=keys, columns=_POINTS[kind], values=column).sort_index(axis="columns")
    rows = values.index.to_frame(index=False)
    described = _with_parameters(rows, parameters)
    # These fix a cosmology. Those that follow from them are labels, so that a fit has no redundant input.
    inputs = [key for key in Cosmology.model_fields if not key.startswith("sigma8")]
    if "delta_b" in keys and kind != "response":
        inputs.append("delta_b")
    numbers = described.filter(inputs).select_dtypes("number").dropna(axis="columns", how="all")
    frames = rows, described[DERIVED], values.columns.to_frame(index=False)
    labels = {name: column for frame in frames for name, column in frame.items()}
    return {
        "values": values.to_numpy(np.float64),
        "unit": np.array(table.attrs["units"][column]),
        "parameters": numbers.to_numpy(np.float64),
        "parameter_names": np.array(numbers.columns, str),
    } | {str(name): np.array([_plain(each) for each in label]) for name, label in labels.items()}


def _plain(label: Any) -> Any:
    """NumPy would pickle a list of redshifts, or None."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else np.nan if label is None else label


def _with_parameters(table: pd.DataFrame, parameters: pd.DataFrame) -> pd.DataFrame:
    names = [key for key in (*_NAMES, "digest") if key in table and key in parameters]
    if not names:  # products that were made outside a campaign
        return table.reindex(columns=[*table, *DERIVED])
    return table.merge(parameters[[*names, *(key for key in parameters if key not in table)]], on=names, how="left")


def _typed(key: str, text: str) -> Any:
    try:
        return text if key in (*_NAMES, "sample", "tracer", "overdensities") else json.loads(text.lower())
    except ValueError:
        return text

"""Statistics beside the parameters of their runs, as one table or as aligned arrays."""

from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.reading.listings import DERIVED
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.pipeline.tables import Curves

_NAMES = ["cosmology", "box", "run"]


def aligned(table: pd.DataFrame, parameters: pd.DataFrame, curves: Curves, kind: str, column: str) -> dict[str, Array]:
    """Return a statistic as arrays, with its parameters and labels.

    `values` has a row for each product and a column for each point. A point that a product lacks is NaN.
    """
    if column not in table.attrs["units"]:
        raise GinkakuError(f"'{kind}' products: {unknown('column', column, table.attrs['units'])}")
    keys = [key for key in dict.fromkeys((*_NAMES, *table)) if key in table and key not in table.attrs["units"]]
    values = table.pivot(index=keys, columns=[*curves.keys, curves.x], values=column).sort_index(axis="columns")
    rows = values.index.to_frame(index=False)
    described = with_parameters(rows, parameters)
    # These fix a cosmology. Those that follow from them are labels, so that a fit has no redundant input.
    inputs = [key for key in Cosmology.model_fields if not key.startswith("sigma8")]
    if "delta_b" in keys and "contrasts" not in keys:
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
    """Turn a tuple of redshifts into text and None into NaN, since NumPy would pickle both."""
    return " ".join(map(str, label)) if isinstance(label, tuple) else np.nan if label is None else label


def with_parameters(table: pd.DataFrame, parameters: pd.DataFrame) -> pd.DataFrame:
    names = [key for key in (*_NAMES, "digest") if key in table and key in parameters]
    if not names:  # products that were made outside a campaign
        return table.reindex(columns=[*table, *DERIVED])
    return table.merge(parameters[[*names, *(key for key in parameters if key not in table)]], on=names, how="left")

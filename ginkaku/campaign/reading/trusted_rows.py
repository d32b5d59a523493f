"""Choosing the trusted rows of a table that `Catalogue.load` gave."""

import warnings
from typing import Any

import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.pipeline.tables import Curves

OF_ONE_RUN = ("realization", "flipped", "run")
_ALL_ROWS = "For all rows, select trusted=[True, False], or export with --all-rows"


def wanted_flags(selection: dict[str, Any]) -> set[bool]:
    """Pop `trusted` from a selection and return its values: by default True, or both if it selects by `resolved`."""
    flags = _as_list(selection.pop("trusted", [True, False] if "resolved" in selection else True))
    if not flags or not all(flag in (True, False) for flag in flags):
        raise GinkakuError(f"trusted should be True, False or [True, False], but is {flags}")
    return set(map(bool, flags))


def _as_list(given: Any) -> list[Any]:
    return list(given) if pd.api.types.is_list_like(given) else [given]


def has_flag(table: pd.DataFrame) -> bool:
    """Tell whether a table has the column `trusted`, which a user's analysis may lack."""
    return "trusted" in table.attrs["units"] and pd.api.types.is_bool_dtype(table["trusted"])


def set_keys(table: pd.DataFrame) -> list[str]:
    """Return the keys that tell apart sets of runs, within which only the realization differs."""
    return [key for key in table.columns if key not in (*table.attrs["units"], *OF_ONE_RUN)]


def with_flag_of(column: str, table: pd.DataFrame, curves: Curves) -> pd.DataFrame:
    """Replace `trusted` by the statistic's own flag, if the statistic has one."""
    if curves.flags.get(column) not in table:
        return table
    flags = table[curves.flags[column]].fillna(table["trusted"]).astype(bool)  # products of an earlier method lack it
    reasons = table["reason"].mask(table["trusted"], f"{curves.flags[column]} is false").mask(flags, "")
    return table.assign(trusted=flags, reason=reasons)


def choose_rows(kind: str, table: pd.DataFrame, curves: Curves | None, flags: set[bool]) -> pd.DataFrame:
    """Keep the rows whose `trusted` is among the flags.

    A point of a curve counts as trusted only if every realization trusts it. Keeping just the runs in which the point
    has enough pairs or haloes would bias its mean high.
    """
    if not has_flag(table) or table.empty:
        return table if True in flags else table.head(0)
    if curves:
        points = table.groupby([*set_keys(table), *curves.keys, curves.x], sort=False, dropna=False)
        table = table.assign(trusted=points["trusted"].transform("all"))
    kept = table["trusted"].isin(flags)
    if flags == {True}:
        if not kept.any():
            raise GinkakuError(f"no selected row of '{kind}' is trusted{_reasons(table)}. {_ALL_ROWS}")
        _warn_of_lost_samples(table)
    return table[kept]


def _reasons(table: pd.DataFrame) -> str:
    reasons = list(table.loc[table["reason"] != "", "reason"].value_counts().index) if "reason" in table else []
    return f" ({'; '.join(map(str, reasons[:3]))})" if reasons else ""


def _warn_of_lost_samples(table: pd.DataFrame) -> None:
    """Name the boxes and samples of which no row is left, since their absence is easily overlooked."""
    if keys := [key for key in ("box", "sample") if key in table]:
        for names, rows in table.groupby(keys, sort=False):
            if not rows["trusted"].any():
                named = listed([f"{key} '{name}'" for key, name in zip(keys, names, strict=True) if name])
                warnings.warn(f"left out: {named}, of which no row is trusted{_reasons(rows)}", stacklevel=5)

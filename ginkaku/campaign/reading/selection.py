"""Selecting products, and their rows, by the values of keys."""

from contextlib import suppress
from numbers import Real
from typing import Any

import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.base.overdensities import name_of, parse_overdensity
from ginkaku.base.settings import unknown

_SAME_REDSHIFT = 1e-6
_MOST_LISTED = 12  # values in a message


def select(products: pd.DataFrame, kind: str, key: str, wanted: Any) -> pd.DataFrame:
    usable = [column for column in products.columns if products[column].notna().any()]
    if key not in usable:
        raise GinkakuError(f"'{kind}' products cannot be selected that way: {unknown('key', key, usable)}")
    values = Wanted(kind, key, wanted)
    chosen = values.test(products)
    values.check_found()
    return products[chosen]


class Wanted:
    """The values that a selection names for one key, and which of them have matched in any table so far."""

    def __init__(self, kind: str, key: str, wanted: Any) -> None:
        self.key, self._kind = key, kind
        self._values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        self._found, self._examples = [False] * len(self._values), pd.Series([], dtype=object)

    def test(self, table: pd.DataFrame) -> "pd.Series[bool]":
        column, chosen = table[self.key], pd.Series(False, table.index)
        for number, value in enumerate(self._values):
            matches = self._matches(column, value)
            self._found[number] |= bool(matches.any())
            chosen |= matches
        if not all(self._found):
            examples = pd.concat([self._examples, column.drop_duplicates().head(_MOST_LISTED + 1).astype(object)])
            self._examples = examples.drop_duplicates().head(_MOST_LISTED + 1)
        return chosen

    def _matches(self, column: "pd.Series[Any]", value: Any) -> "pd.Series[bool]":
        if self.key in ("redshift", "fraction") and isinstance(value, Real):
            return (column - float(value)).abs() < _SAME_REDSHIFT
        spellings = [value]
        if (self._kind, self.key) == ("mass_function", "delta"):  # 200 and 200m are the same
            with suppress(ValueError):
                spellings += [parse_overdensity(value), name_of(parse_overdensity(value))]
        return column.isin(spellings)

    def check_found(self) -> None:
        """Refuse a value that matched nothing, unless the tables had no rows at all, as for a box without haloes."""
        for value, found in zip(self._values, self._found, strict=True):
            if not found and len(self._examples):
                raise GinkakuError(
                    f"no '{self._kind}' product has {self.key} = {value!r}, only {listed_values(self._examples)}"
                )


def listed_values(values: "pd.Series[Any]") -> str:
    distinct = [str(value) for value in values.dropna().unique()]
    return ", ".join(distinct[:_MOST_LISTED]) + (", ..." if len(distinct) > _MOST_LISTED else "") or "nothing"

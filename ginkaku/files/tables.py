"""A product as a pandas table, of which only the chosen columns and rows are ever in memory."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from ginkaku.base.conditions import names_in
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.files.products import StoredProduct, batches, decoded

_BATCH = 1 << 20  # rows that are tested at a time

Columns = str | Iterable[str] | None


class Condition:
    """A test of rows, and the columns that it looks at."""

    def __init__(self, columns: Iterable[str], test: Callable[[pd.DataFrame], "pd.Series[bool]"]) -> None:
        self.columns, self.test = list(columns), test

    @classmethod
    def from_text(cls, text: str, columns: Sequence[str]) -> "Condition":
        """Make a condition from an expression in the language of `DataFrame.query`."""

        def test(table: pd.DataFrame) -> "pd.Series[bool]":
            try:
                passed = table.eval(text, local_dict={}, global_dict={})
            except Exception as error:  # whatever the user's expression raises
                raise GinkakuError(f"where={text!r}: {error}. The columns are {', '.join(columns)}") from None
            if not isinstance(passed, pd.Series) or passed.dtype != bool:
                raise GinkakuError(f"where={text!r} should be true or false for each row, as 'M200m > 1e14' is")
            return passed

        if not isinstance(text, str):
            raise GinkakuError(f"where should be text such as 'M200m > 1e14', but is of type {type(text).__name__}")
        words = {*names_in(text), *re.findall(r"\w+", text)}
        return cls([name for name in columns if name in words], test)


def read_table(
    product: StoredProduct,
    columns: Columns = None,
    rows: slice | None = None,
    where: str | None = None,
    conditions: Sequence[Condition] = (),
) -> pd.DataFrame:
    """Read chosen columns and rows as a table. The index is each row's number, and `attrs` has the provenance."""
    if not product.columns:
        raise GinkakuError(f"'{product.provenance.kind}' products have arrays and no table: read one with load_arrays")
    names, stretch = _checked_columns(product, columns), _checked_rows(product, rows)
    if where is not None:
        conditions = [*conditions, Condition.from_text(where, product.columns)]
    table = _filtered(product, names, stretch, conditions) if conditions else _frame(product, names, stretch)
    table.attrs.update(asdict(product.provenance).items())
    return table


def _filtered(
    product: StoredProduct, names: list[str], stretch: slice, conditions: Sequence[Condition]
) -> pd.DataFrame:
    tested = list(dict.fromkeys(name for condition in conditions for name in condition.columns))
    pieces = []
    for batch in batches(stretch, _BATCH):
        table = _frame(product, tested, batch)
        passed = np.logical_and.reduce([condition.test(table).to_numpy(bool) for condition in conditions])
        kept = batch.start + np.flatnonzero(passed)
        if len(kept):
            pieces.append(_frame(product, names, slice(kept[0], kept[-1] + 1)).loc[kept])
    return pd.concat(pieces) if pieces else _frame(product, names, slice(0, 0))


def _frame(product: StoredProduct, names: list[str], rows: slice) -> pd.DataFrame:
    return pd.DataFrame(decoded(product.read(names, rows)), index=pd.RangeIndex(rows.start, rows.stop), copy=False)


def _checked_columns(product: StoredProduct, columns: Columns) -> list[str]:
    if columns is None:
        return product.columns
    names = [columns] if isinstance(columns, str) else list(columns)
    for name in names:
        if name not in product.columns:
            raise GinkakuError(f"'{product.provenance.kind}' products: {unknown('column', name, product.columns)}")
    return names


def _checked_rows(product: StoredProduct, rows: slice | None) -> slice:
    if rows is None:
        return slice(0, product.rows)
    whole = isinstance(rows, slice) and all(
        end is None or pd.api.types.is_integer(end) for end in (rows.start, rows.stop)
    )
    if not whole or rows.step not in (None, 1):
        raise GinkakuError(f"rows should be a slice of whole numbers with no step, such as slice(1000), but is {rows}")
    start, stop, _ = rows.indices(product.rows)
    return slice(start, max(start, stop))

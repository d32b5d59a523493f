"""Writing statistics to files that need no GINKAKU, with their runs' parameters, their settings and any warnings."""

import csv
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.campaign.reading.origins import origin_of
from ginkaku.campaign.reading.subsets import write_subset
from ginkaku.files.atomic import atomic

_ALWAYS_TEXT = ("cosmology", "box", "run", "sample", "tracer", "overdensities")

Origin = dict[str, Any]


def export_to(out: Path, catalogue: Catalogue, kind: str, column: str | None, selection: dict[str, str]) -> None:
    """Write one kind in the format that `out`'s suffix names, or as a folder if it has none. The selection is text."""
    chosen = {key: _typed(key, text) for key, text in selection.items()}
    if out.suffix not in (*_WRITERS, ".npz", ""):
        raise GinkakuError(f"{out} should end in {', '.join(_WRITERS)} or .npz, or have no suffix and be a new folder")
    if (out.suffix == ".npz") != (column is not None):
        raise GinkakuError("--column goes with .npz, which needs it: the other formats have all columns")
    if not out.suffix:
        write_subset(out, catalogue, kind.split(","), {key: value for key, value in chosen.items() if key != "trusted"})
        return
    listings = {"runs": catalogue.runs, "cosmologies": catalogue.cosmologies}
    if kind in listings and (selection.keys() - {"trusted"} or column):
        raise GinkakuError(f"the {kind} are exported whole, as a table")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        if column is not None:
            content: Any = catalogue.arrays(kind, column, **chosen)
        else:
            content = listings[kind].copy() if kind in listings else catalogue._with_parameters(kind, **chosen)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    origin = origin_of(catalogue, kind, chosen, [str(warning.message) for warning in caught])
    if column is None:
        _WRITERS[out.suffix](out, content, origin | {"units": content.attrs.get("units", {})})
        return
    with atomic(out) as draft, draft.open("wb") as file:
        versions = {key: origin[key] for key in ("format_version", "code_version")}
        np.savez(file, provenance=json.dumps(origin), **versions, **content)


def _write_parquet(out: Path, table: pd.DataFrame, origin: Origin) -> None:
    table.attrs.update(origin.items())
    with atomic(out) as draft, draft.open("wb") as file:
        table.to_parquet(file)


def _write_csv(out: Path, table: pd.DataFrame, origin: Origin) -> None:
    """Write a plain table that any program opens. The provenance and units go to NAME.csv.json beside it."""

    def as_text(cell: Any) -> Any:  # a spreadsheet would take such text for a formula
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    table = _with_lists_as_text(table).assign(code_version=origin["code_version"]).rename(columns=as_text)
    table = table.assign(
        **{str(name): values.map(as_text) for name, values in table.select_dtypes(["object", "str"]).items()}
    )
    with atomic(out) as draft, atomic(out.with_name(f"{out.name}.json")) as beside:
        table.to_csv(draft, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8")
        beside.write_text(json.dumps(origin, indent=1), encoding="utf-8")


def _write_fits(out: Path, table: pd.DataFrame, origin: Origin) -> None:
    """Write the table, and the provenance as JSON in a second extension."""
    from astropy.io import fits
    from astropy.table import Table

    if unfit := [name for name in table if not (str(name).isascii() and str(name).isprintable())]:
        raise GinkakuError(f"FITS cannot have a column named {unfit[0]!r}: use .parquet or .csv")
    columns = {}
    for name, values in _with_lists_as_text(table).items():
        if pd.api.types.is_numeric_dtype(values) or values.isna().all():
            columns[name] = values.to_numpy(float, na_value=np.nan) if values.hasnans else np.array(values.tolist())
        else:
            columns[name] = np.char.encode(values.astype(object).fillna("").to_numpy(str))
    data = fits.table_to_hdu(Table(columns), character_as_bytes=True)
    data.name = "TABLE"
    for column in data.columns:
        if (unit := origin["units"].get(column.name, "")) not in ("", "1") and unit.isascii():
            column.unit = unit
    head = fits.PrimaryHDU()
    head.header.update(ORIGIN="GINKAKU", CODEVER=origin["code_version"], FORMATV=origin["format_version"])
    provenance = fits.BinTableHDU(Table({"json": [json.dumps(origin)]}), name="PROVENANCE")
    with atomic(out) as draft, draft.open("wb") as file:
        fits.HDUList([head, data, provenance]).writeto(file)


def _with_lists_as_text(table: pd.DataFrame) -> pd.DataFrame:
    if "redshifts" not in table or "redshifts" in table.attrs.get("units", ()):
        return table
    return table.assign(redshifts=table["redshifts"].map(lambda values: " ".join(map(repr, values))))


def _typed(key: str, text: str) -> Any:
    if text.startswith("[") and key in _ALWAYS_TEXT:
        return [word.strip(" \"'") for word in text.strip("[]").split(",")]
    try:
        return text if key in _ALWAYS_TEXT else json.loads(text.lower())
    except ValueError:
        return text


_WRITERS: dict[str, Callable[[Path, pd.DataFrame, Origin], None]] = {
    ".parquet": _write_parquet,
    ".csv": _write_csv,
    ".fits": _write_fits,
}

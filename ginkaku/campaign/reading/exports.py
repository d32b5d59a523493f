"""Writing statistics and their parameters to files that need no GINKAKU."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.files.atomic import atomic
from ginkaku.files.versions import FORMAT_VERSION

_ALWAYS_TEXT = ("cosmology", "box", "run", "sample", "tracer", "overdensities")


def export_to(out: Path, catalogue: Catalogue, kind: str, column: str | None, selection: dict[str, str]) -> None:
    """The selection's values are text, as they were typed."""
    if out.suffix not in (".parquet", ".npz"):
        raise GinkakuError(f"{out} should end in .parquet or .npz")
    if (out.suffix == ".npz") != (column is not None):
        raise GinkakuError("--column goes with .npz, which needs it: a Parquet table has all columns")
    listings = {"runs": catalogue.runs, "cosmologies": catalogue.cosmologies}
    if kind in listings and (selection.keys() - {"trusted"} or column):
        raise GinkakuError(f"the {kind} are exported whole, as Parquet")
    chosen = {key: _typed(key, text) for key, text in selection.items()}
    with atomic(out) as draft, draft.open("wb") as file:
        if column is not None:
            arrays: dict[str, Any] = catalogue.arrays(kind, column, **chosen)
            np.savez(file, format_version=FORMAT_VERSION, **arrays)
            return
        table = listings[kind].copy() if kind in listings else catalogue._with_parameters(kind, **chosen)
        table.attrs["format_version"] = FORMAT_VERSION
        table.to_parquet(file)


def _typed(key: str, text: str) -> Any:
    try:
        return text if key in _ALWAYS_TEXT else json.loads(text.lower())
    except ValueError:
        return text

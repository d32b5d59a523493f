"""The provenance of some results: the code, the settings, and the warnings given while they were made."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ginkaku.base.digests import canonical_json
from ginkaku.base.names import listed
from ginkaku.base.version import code_version
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.files.names import RECORD
from ginkaku.files.products import StoredProduct
from ginkaku.files.records import read_json
from ginkaku.files.versions import FORMAT_VERSION


def origin_of(catalogue: Catalogue, kind: str, selection: dict[str, Any], said: Iterable[str] = ()) -> dict[str, Any]:
    """Return the provenance of the selected products of a kind. `said` has the warnings from reading them."""
    products, settings = catalogue.products, {}
    if kind not in ("runs", "cosmologies"):
        columns = StoredProduct(catalogue.folder / catalogue._of_kind(kind)["path"].iloc[0]).columns
        products = catalogue._choose(kind, {k: v for k, v in selection.items() if k not in (*columns, "trusted")})[0]
        settings = settings_of(catalogue, products)
    return {
        "format_version": FORMAT_VERSION,
        "code_version": code_version(),
        "made_by": sorted(set(products["code_version"])),
        "kind": kind,
        "selection": selection,
        "settings": settings,
        "warnings": list(dict.fromkeys([*warnings_about(catalogue, products), *said])),
    }


def settings_of(catalogue: Catalogue, products: pd.DataFrame) -> dict[str, list[Any]]:
    """Return the distinct settings of some products and of their inputs, by kind."""
    found: defaultdict[str, dict[str, Any]] = defaultdict(dict)
    for row in _with_inputs(catalogue, products):
        if "settings" in row:
            found[row["kind"]][canonical_json(row["settings"])] = row["settings"]
    return {kind: list(distinct.values()) for kind, distinct in found.items()}


def warnings_about(catalogue: Catalogue, products: pd.DataFrame) -> list[str]:
    """Return the warnings given while some products, their inputs, their runs and their health checks were made."""
    runs, places = set(products["run"].dropna()), defaultdict[str, dict[str, None]](dict)
    checks = [row for row in catalogue._rows if row["kind"] == "health" and row.get("run") in runs]
    rows = [*_with_inputs(catalogue, products), *checks]
    by_folder = {row["path"].rpartition("/")[0]: row for row in rows if "run" in row}
    of_runs = [(row, read_json(catalogue.folder / folder / RECORD) or {}) for folder, row in by_folder.items()]
    for row, source in [*((row, row) for row in rows), *of_runs]:
        place = " ".join(str(row[key]) for key in ("cosmology", "box") if key in row)
        place += f" r{row['realization']}" if "realization" in row else ""
        for warning in source.get("warnings", ()):
            places[warning][place if source is not row else f"{row['kind']} of {place}"] = None
    return [f"{listed(list(where), 3)}: {warning}" for warning, where in places.items()]


def _with_inputs(catalogue: Catalogue, products: pd.DataFrame) -> list[dict[str, Any]]:
    by_digest, found, waiting = {row["digest"]: row for row in catalogue._rows}, {}, list(products["digest"])
    for digest in waiting:  # which grows on the way
        if digest in by_digest and digest not in found:
            found[digest] = by_digest[digest]
            waiting += found[digest].get("inputs", {}).values()
    return list(found.values())

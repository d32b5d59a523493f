"""Selecting the products of a plan by the keys that the catalogue will have for them."""

import math
from collections.abc import Mapping
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.base.settings import unknown
from ginkaku.files.names import kind_of
from ginkaku.pipeline.tasks import Task

Row = dict[str, Any]  # a product's keys, with its `kind`, `path` and `task`


def rows_of(task: Task) -> list[Row]:
    if task.kind == "initial":  # no rule declares its file, and it may be dropped at any time
        return []
    keys = task.labels.get("parameters", {}) | task.labels | {"task": task}
    if task.redshift is not None:
        keys["redshift"] = task.redshift
    if task.kind == "evolve":
        pairs = zip(task.products, task.settings["redshifts"], strict=True)
        return [keys | {"kind": "snapshot", "path": path, "redshift": redshift} for path, redshift in pairs]
    if task.folder.startswith("runs/"):
        return [keys | {"kind": kind_of(path), "path": path} for path in task.products]
    return [keys | {"kind": task.kind, "path": task.product}]


def selected(rows: list[Row], kind: str, selection: Mapping[str, Any]) -> list[Row]:
    """Return the rows that match a selection. A value that matches nothing is an error."""
    for key, wanted in selection.items():
        if not any(key in row for row in rows):
            known = [name for name in rows[0] if name not in ("task", "parameters", "kind", "path")]
            raise GinkakuError(f"'{kind}' products cannot be selected that way: {unknown('key', key, known)}")
        values = wanted if isinstance(wanted, list | tuple | set | range) else [wanted]
        present = {str(row.get(key)): row.get(key) for row in rows}
        chosen: set[str] = set()
        for value in values:
            matching = {str(value)} & present.keys() or {text for text, own in present.items() if _matches(own, value)}
            if not matching:
                raise GinkakuError(f"no '{kind}' product has {key} = {value!r}, only {listed(list(present))}")
            chosen |= matching
        rows = [row for row in rows if str(row.get(key)) in chosen]
    return rows


def _matches(own: Any, wanted: Any) -> bool:
    """Tell whether a key's value equals the wanted one, which a wildcard gives as text even for a number."""
    if isinstance(own, float):
        try:
            return math.isclose(own, float(wanted), rel_tol=1e-9, abs_tol=1e-9)
        except (TypeError, ValueError):
            return False
    return own == wanted or str(own) == str(wanted)

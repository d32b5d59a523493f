"""The files of a kind of product, for the inputs of a user's own rule. They need not exist yet."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.base.settings import unknown
from ginkaku.campaign.tasks import Task
from ginkaku.campaign.workflow.work import Work
from ginkaku.files.names import snapshot_files


def product_paths(work: Work, kind: str, selection: Mapping[str, Any]) -> list[str]:
    """The selection is by a run's keys and parameters and by `redshift`, as in the catalogue."""
    rows = [row for task in work.plan.tasks.values() for row in _rows_of(task)]
    kinds = dict.fromkeys(row["kind"] for row in rows)
    if kind not in kinds:
        raise GinkakuError(f"{work.spec} has no such product: {unknown('kind', kind, kinds)}")
    rows = [row for row in rows if row["kind"] == kind]
    for key, wanted in selection.items():
        if not any(key in row for row in rows):
            raise GinkakuError(f"'{kind}' products cannot be selected that way: {unknown('key', key, rows[0])}")
        values = wanted if isinstance(wanted, list | tuple | set | range) else [wanted]
        for value in values:
            if not any(_matches(row.get(key), value) for row in rows):
                known = listed(list(dict.fromkeys(str(row.get(key)) for row in rows)))
                raise GinkakuError(f"no '{kind}' product has {key} = {value!r}, only {known}")
        rows = [row for row in rows if any(_matches(row.get(key), value) for value in values)]
    return [_first_part(work, row) if kind == "snapshot" else work.path(row["path"]) for row in rows]


def _rows_of(task: Task) -> list[dict[str, Any]]:
    if task.stage == "initial":  # no rule declares its file, and it may be dropped at any time
        return []
    keys = task.labels.get("parameters", {}) | task.labels | {"task": task}
    if task.redshift is not None:
        keys["redshift"] = task.redshift
    if task.stage == "evolve":
        pairs = zip(task.products, task.settings["redshifts"], strict=True)
        return [keys | {"kind": "snapshot", "path": path, "redshift": redshift} for path, redshift in pairs]
    if task.folder.startswith("runs/"):
        return [keys | {"kind": Path(path).name.rpartition("_")[0], "path": path} for path in task.products]
    return [keys | {"kind": task.stage, "path": task.product}]


def _matches(own: Any, wanted: Any) -> bool:
    """A wildcard gives text, also for a number."""
    if isinstance(own, float):
        try:
            return math.isclose(own, float(wanted), rel_tol=1e-9, abs_tol=1e-9)
        except (TypeError, ValueError):
            return False
    return own == wanted or str(own) == str(wanted)


def _first_part(work: Work, row: Mapping[str, Any]) -> str:
    """A simulation writes a part for each rank."""
    path, simulation = Path(work.path(row["path"])), row["task"]
    for task in work.plan.by_run[simulation.target].later:
        if task.stage == "drop" and path.name in task.settings["snapshots"]:
            raise GinkakuError(
                f"keep_snapshots drops the snapshots at z = {row['redshift']:g}, and does not wait for your rules: "
                "keep them, or make the rule one of the spec's analyses"
            )
    parts = snapshot_files(path.parent, [path.name])
    is_split = path not in parts if parts else work.request(simulation).ranks > 1
    return str(path.with_suffix(".0.hdf5") if is_split else path)

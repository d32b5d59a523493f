"""The files of a kind of product, for the inputs of a user's own rule. They need not exist yet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.planning.selection import selected
from ginkaku.campaign.workflow.work import Work
from ginkaku.files.names import snapshot_files


def product_paths(work: Work, kind: str, selection: Mapping[str, Any]) -> list[str]:
    """Return the paths of a kind's products, selected by run keys, parameters and `redshift` as in the catalogue."""
    rows = work.plan.product_rows(work.plan.tasks.values())
    kinds = dict.fromkeys(row["kind"] for row in rows)
    if kind not in kinds:
        raise GinkakuError(f"{work.spec} has no such product: {unknown('kind', kind, kinds)}")
    rows = selected([row for row in rows if row["kind"] == kind], kind, selection)
    rows = list({row["path"]: row for row in rows}.values())  # a run may have several names
    return [_first_part(work, row) if kind == "snapshot" else work.path(row["path"]) for row in rows]


def _first_part(work: Work, row: Mapping[str, Any]) -> str:
    """Return the path of a snapshot's first file, since a simulation writes a part for each rank."""
    path, simulation = Path(work.path(row["path"])), row["task"]
    for task in work.plan.by_run[simulation.target].later:
        if task.kind == "drop" and path.name in task.settings["snapshots"]:
            raise GinkakuError(
                f"keep_snapshots drops the snapshots at z = {row['redshift']:g}, and does not wait for your rules: "
                "keep them, or make the rule one of the spec's analyses"
            )
    parts = snapshot_files(path.parent, [path.name])
    is_split = path not in parts if parts else work.request(simulation).ranks > 1
    return str(path.with_suffix(".0.hdf5") if is_split else path)

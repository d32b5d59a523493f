"""Dropping snapshots whose products exist. The run's record lists them, so that they are not taken for lost."""

import logging
from collections.abc import Sequence
from pathlib import Path

from ginkaku.files.atomic import write_errors
from ginkaku.files.locks import sole_writer
from ginkaku.files.manifests import Manifests
from ginkaku.files.names import AWAITS_DROP, INITIAL, RECORD, snapshot_files, whole_name
from ginkaku.files.orders import Order
from ginkaku.files.records import read_json, write_json

log = logging.getLogger(__name__)


def run(results: Path, order: Order) -> None:
    """Drop a run's snapshots, except any that another spec has come to want since this task was planned."""
    manifests, folder, paths = Manifests(results), order.sources["run"], order.paths(results)
    snapshots = [
        name for name in order.settings["snapshots"] if not manifests.keepers(f"{folder}/{name}", order.options["spec"])
    ]
    drop_snapshots(paths["run"], snapshots, paths.get("initial"))


def drop_snapshots(run: Path, snapshots: Sequence[str], initial: Path | None) -> None:
    """Delete snapshots, and the initial conditions if they are given.

    The record changes first, so an interruption leaves spare files and never a run that seems damaged.
    """
    with sole_writer(run), write_errors(run):
        record = read_json(run / RECORD) or {}
        record.pop(AWAITS_DROP, None)
        files = {name: size for name, size in record["files"].items() if whole_name(name) not in snapshots}
        write_json(run / RECORD, record | {"files": files, "dropped": sorted({*record.get("dropped", ()), *snapshots})})
        spare = snapshot_files(run, snapshots)
        if initial is not None:
            spare = [
                initial / RECORD,
                *(path for path in initial.glob("*") if whole_name(path.name) == INITIAL),
                *spare,
            ]
        for path in spare:
            path.unlink(missing_ok=True)
    log.info("dropped %s from %s", ", ".join(snapshots), run)

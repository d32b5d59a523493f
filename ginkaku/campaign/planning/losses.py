"""The one rule on deleting or remaking files: never lose a file that only a new simulation could restore.

`prune`, forcing and all of Snakemake's deleting consult this module. Snapshots are dropped only where the spec says so.
"""

import re
from functools import cached_property

from ginkaku.campaign.kinds import BY_OUTPUT
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.names import RECORD, kind_of, snapshot_files, snapshot_of, whole_name
from ginkaku.files.records import lost_files, read_json
from ginkaku.pipeline.tasks import Task


class Guard:
    """A check of which files are irreplaceable. Paths are relative to the results folder, and each call looks anew."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def is_irreplaceable(self, path: str) -> bool:
        """Tell whether a file is an input of a spec, or only a new simulation could restore it.

        For a product that the spec no longer names, the only known input is its snapshot.
        """
        if re.fullmatch(r"runs/.*/snap_\d{3}(\.\d+)?\.hdf5", path) or path in self._read_by_specs:
            return True
        if path in self._makers:
            return not self._can_make(self._makers[path])
        if not snapshot_of(path):
            return False
        kind = BY_OUTPUT.get(kind_of(path))
        return bool(kind and kind.follows_run) or not self._has_snapshot(snapshot_of(path))

    @cached_property
    def _read_by_specs(self) -> set[str]:
        return {
            *self._plan.reads,
            *(path for each in self._plan.manifests.by_name.values() for path in each.get("reads", ())),
        }

    @cached_property
    def _makers(self) -> dict[str, Task]:
        tasks = (self._plan.tasks | self._plan.out_of_reach).values()
        return {path: task for task in tasks if task.kind not in ("evolve", "figure") for path in task.products}

    def _can_make(self, task: Task) -> bool:
        if task.is_outdated or self._plan.follows_run(task):
            return False
        if "snapshot" in task.sources and not self._has_snapshot(task.sources["snapshot"]):
            return False
        needs = (need for need in task.needs if need.kind != "evolve")
        return all(self._plan.is_complete(need) or self._can_make(need) for need in needs)

    def _has_snapshot(self, snapshot: str) -> bool:
        """Tell whether a snapshot is on disk and complete, as far as its run's record can tell."""
        path = self._plan.results / snapshot
        record = read_json(path.parent / RECORD) or {"files": {}}
        own = {name: size for name, size in record["files"].items() if whole_name(name) == path.name}
        is_dropped = path.name in record.get("dropped", ())
        return (
            bool(snapshot_files(path.parent, [path.name]))
            and not is_dropped
            and not lost_files(path.parent, {"files": own})
        )

"""The reuse of finished files whose paths an edit of the spec has changed: by a new name, or other final redshifts.

Such files have the digests that the plan wants. They get hard links at their new paths when the spec is registered, and
count as present until then. Only a run that has not begun, or a path that no manifest has yet, can inherit. So a single
file that is deleted is made anew.
"""

import shutil
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

from ginkaku.base.digests import SHORT, identity
from ginkaku.base.errors import GinkakuError
from ginkaku.files import records
from ginkaku.files.atomic import atomic, write_errors
from ginkaku.files.locks import is_locked
from ginkaku.files.manifests import Manifests
from ginkaku.files.names import OBSERVED, PROGRESS, RECORD, parts_folder, snapshot_files, snapshot_name, whole_name
from ginkaku.pipeline.tasks import Task


class Inheritance:
    def __init__(self, results: Path, manifests: Manifests) -> None:
        self.links: dict[str, str] = {}  # the source of each new path, in the order in which they are made
        self.records: dict[str, dict[str, Any]] = {}  # that new runs and initial conditions get, by target
        self.ancestors: dict[str, str] = {}  # the folder that a run inherits from, by its own
        self.overtaken: set[str] = set()  # runs that have begun, but are behind one that they could have inherited from
        self._results = results
        self._manifests = [each for each in (manifests.last, *manifests.by_name.values()) if each]

    def consider(self, task: Task) -> None:
        """Plan the links by which a task can inherit its files. Call this for a simulation before its products."""
        new = [path for path in task.products if not any(path in each["products"] for each in self._manifests)]
        if f"{task.folder}/{RECORD}" in self.records:
            new = list(task.products)
        if task.kind == "evolve":
            if new or not records.is_whole(self._results / task.folder):
                self._consider_run(task, is_new=bool(new))
        elif not new or task.kind == "figure":
            return
        elif task.kind == "initial":
            self._consider_initial(task)
        elif task.folder in self.ancestors:
            for path in new:
                self._link_product(path, f"{self.ancestors[task.folder]}/{Path(path).name}")
        elif task.kind in ("tables", "linear") and task.digest[:SHORT] in self._by_digest:
            self._link_product(task.product, self._by_digest[task.digest[:SHORT]])

    def has_runs(self) -> bool:
        return bool(self._runs)

    def has_begun(self, simulation: Task) -> bool:
        """Tell whether any run in the folder has the same first snapshot, under whatever names."""
        return next(iter(simulation.products.values())) in self._runs

    def has_file(self, tables: Task) -> bool:
        """Tell whether the folder has these tables, under whatever name."""
        return tables.digest[:SHORT] in self._by_digest

    def apply(self) -> None:
        """Make the links, and write the records last, so that no run looks complete before it is."""
        for folder, ancestor in self.ancestors.items():
            if f"{folder}/{RECORD}" in self.records and any(
                is_locked(self._results / each) for each in (ancestor, folder)
            ):
                raise GinkakuError(
                    f"{self._results / ancestor} is being simulated, and this spec would go on from it under another "
                    "path: stop it, or let it end, and run again"
                )
        for path, source in self.links.items():
            _link(self._results / source, self._results / path)
        for target, record in self.records.items():
            records.write_json(self._results / target, record)

    def _consider_initial(self, task: Task) -> None:
        source = self._by_digest.get(task.digest[:SHORT])
        if source and not (self._results / task.target).exists() and records.is_whole(self._results / source):
            self.records[task.target] = record = records.read_json(self._results / source / RECORD) or {}
            self.links |= {f"{task.folder}/{name}": f"{source}/{name}" for name in record["files"]}

    def _consider_run(self, task: Task, *, is_new: bool) -> None:
        digests = list(task.products.values())
        related = {folder: own for folder, own in self._runs.get(digests[0], {}).items() if folder != task.folder}
        if not is_new:  # a twin that is under way is no reason to hold up a campaign that goes on
            related = {folder: own for folder, own in related.items() if not is_locked(self._results / folder)}
        if not related:
            return
        shared = {
            folder: len(set(digests) & set(own)) for folder, own in related.items()
        }  # each digest covers the earlier redshifts
        source = max(related, key=lambda folder: self._worth(folder, shared[folder], digests))
        self.ancestors[task.folder], there = source, self._results / source
        if any((self._results / task.folder / name).exists() for name in (RECORD, PROGRESS)):
            own, theirs = self._worth(task.folder, len(digests), digests), self._worth(source, shared[source], digests)
            if own[0] < theirs[0]:
                self.overtaken.add(task.folder)
            return  # the run has begun, so it keeps its own files
        names, old = [snapshot_name(index) for index in range(shared[source])], records.read_json(there / RECORD)
        files = {path.name: path.stat().st_size for path in snapshot_files(there, names)}
        self.links |= {f"{task.folder}/{name}": f"{source}/{name}" for name in files}
        record = task.settings | {"inputs": {need.kind: need.digest for need in task.needs}, "files": files}
        if old and "ranks" in old:
            record["ranks"] = old["ranks"]
        if dropped := [name for name in (old or {}).get("dropped", ()) if name in names]:
            record["dropped"] = dropped
        listed = {name: size for name, size in (old or {}).get("files", {}).items() if whole_name(name) in names}
        if not old or old.get("unfinished") or len(names) < len(digests) or not listed.items() <= files.items():
            record["unfinished"] = True
            for checkpoint in self._checkpoints(source, digests):
                saved = [*there.glob(f"{OBSERVED}*/**/*.h5"), *checkpoint.rglob("*.h5"), checkpoint / RECORD]
                places = (file.relative_to(there).as_posix() for file in saved)
                self.links |= {f"{task.folder}/{place}": f"{source}/{place}" for place in places}
        elif old["redshifts"] == record["redshifts"]:
            record = old  # which also has the run's timings
        self.records[task.target] = record

    def _worth(self, folder: str, shared: int, digests: list[str]) -> tuple[int, int, int, int]:
        """Rank a run to resume from by shared snapshots, the latest one kept, any checkpoint, and file count."""
        there = self._results / folder
        dropped = (records.read_json(there / RECORD) or {}).get("dropped", ())
        present = [index for index in range(shared) if snapshot_files(there, [snapshot_name(index)])]
        passed = [index for index in range(shared) if index in present or snapshot_name(index) in dropped]
        has_checkpoint = bool(self._checkpoints(folder, digests))
        return len(passed), max(present, default=-1), has_checkpoint, len(list(there.glob("*.hdf5")))

    def _checkpoints(self, folder: str, digests: list[str]) -> list[Path]:
        stored = (self._results / folder).glob(f"checkpoint-*/{RECORD}")
        return [path.parent for path in stored if (records.read_json(path) or {}).get("digest") in digests]

    def _link_product(self, path: str, source: str) -> None:
        if (self._results / source).exists() and not (self._results / path).exists():
            for part in parts_folder(self._results / source).glob("*.h5"):
                self.links[f"{path}.parts/{part.name}"] = str(part.absolute())
            self.links[path] = source

    @cached_property
    def _by_digest(self) -> dict[str, str]:
        """The paths of tables, linear spectra and folders of initial conditions, by the short digest in each name."""
        patterns = ("tables/*.hdf5", "linear/*/*.hdf5", f"initial/*/*/*/{RECORD}")
        found = (path.relative_to(self._results).as_posix() for each in patterns for path in self._results.glob(each))
        paths = (path.removesuffix(f"/{RECORD}") for path in found)
        return {path.removesuffix(".hdf5")[-SHORT:]: path for path in paths}

    @cached_property
    def _runs(self) -> dict[str, dict[str, list[str]]]:
        """The digests of each run's snapshots, by the digest of the first snapshot and then by the run's folder."""
        planned = {path: digest for each in self._manifests for path, digest in each["products"].items()}
        runs: defaultdict[str, dict[str, list[str]]] = defaultdict(dict)
        for path in sorted(self._results.glob("runs/*/*/*/")):
            folder, digests = path.relative_to(self._results).as_posix(), list[str]()
            while digest := planned.get(f"{folder}/{snapshot_name(len(digests))}"):
                digests.append(digest)
            if digests := digests or _digests_in(records.read_json(path / RECORD) or {}):
                runs[digests[0]][folder] = digests
        return runs


def _digests_in(record: dict[str, Any]) -> list[str]:
    if not {"redshifts", "accuracy", "inputs"} <= record.keys():
        return []
    ends = range(1, len(record["redshifts"]) + 1)
    each = ({"accuracy": record["accuracy"], "redshifts": record["redshifts"][:end]} for end in ends)
    return [identity("snapshot", settings, record["inputs"]) for settings in each]


def _link(source: Path, path: Path) -> None:
    """Hard-link `source` at `path`, or copy it on a file system that has no hard links."""
    with write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        try:
            path.hardlink_to(source.resolve())
        except OSError:
            with atomic(path) as draft:
                shutil.copyfile(source, draft)

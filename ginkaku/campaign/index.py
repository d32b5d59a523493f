"""A cache of what each file in a results folder says of itself, so that the catalogue need not open them all again.

The files are the truth. An entry counts only while its files have the sizes and times that they had.
"""

import json
import os
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.folders import store_in_cache
from ginkaku.base.version import code_version
from ginkaku.files.hdf5 import read_provenance, reading
from ginkaku.files.names import whole_name
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.versions import FORMAT_VERSION

_INDEX = ".index.json"
_LAYOUT = [FORMAT_VERSION, 1]
_PARTICLE_KINDS = ("initial", "snapshot")
_NOT_RESULTS = ("logs", ".snakemake")


def scan(folder: Path, current: Mapping[str, str] | None) -> tuple[list[dict[str, Any]], dict[str, dict[str, Any]]]:
    """A row for each sound product, or each with the digest that `current` has for it, and their runs' parameters."""
    stored: dict[str, Any] = {}
    with suppress(OSError, ValueError):
        stored = json.loads((folder / _INDEX).read_bytes())
    if not isinstance(stored, dict) or stored.get("layout") != _LAYOUT:
        stored = {"entries": {}, "parameters": {}}
    entries, parameters, rows = {}, stored["parameters"], []
    for name, stamps in _listing(folder):
        entry = stored["entries"].get(name)
        wanted = current is None or name in current
        if entry is None or entry[0] != stamps:
            try:
                entry = [stamps, _describe(folder, name, parameters)] if wanted else None
            except GinkakuError as error:
                warnings.warn(f"left out of the catalogue: {error}", stacklevel=3)
                continue
        if entry is not None:
            entries[name] = entry
            if wanted and entry[1] and (current is None or entry[1]["digest"] == current[name]):
                rows.append(entry[1])
    if entries != stored["entries"]:
        content = {"layout": _LAYOUT, "code_version": code_version(), "entries": entries, "parameters": parameters}
        store_in_cache(folder / _INDEX, json.dumps(content).encode())
    return rows, parameters


def _listing(folder: Path) -> Iterator[tuple[str, str]]:
    """Each product's path, with the sizes and times of its files. Parts of a snapshot go by its name."""
    stamps, start = defaultdict(list), len(str(folder)) + 1
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if len(parent) >= start or name not in _NOT_RESULTS]
        for name in sorted(name for name in files if name.endswith(".hdf5")):
            with suppress(FileNotFoundError):  # a running job has just removed it
                status = os.stat(f"{parent}/{name}")  # noqa: PTH116
                stamps[whole_name(f"{parent}/{name}"[start:])].append(f"{status.st_size} {status.st_mtime_ns}")
    return ((name, " ".join(stamps[name])) for name in sorted(stamps))


def _describe(folder: Path, name: str, parameters: dict[str, Any]) -> dict[str, Any] | None:
    """None for a file that is not ours."""
    split = None if (folder / name).exists() else open_snapshot(folder / name)
    path = split.path if split else folder / name
    with reading(path) as file:
        made = read_provenance(file, path)
    if made is None:
        return None
    files = list((split or open_snapshot(path)).parts) if made.kind in _PARTICLE_KINDS else [path]
    labels = dict(made.labels)
    if "parameters" in labels:
        parameters[labels["run"]] = labels.pop("parameters")
    place = {
        "path": path.relative_to(folder).as_posix(),
        "parts": len(files),
        "bytes": sum(f.stat().st_size for f in files),
    }
    own = {key: getattr(made, key) for key in ("kind", "checksum", "digest", "code_version")}
    return labels | place | own | ({"z_start": made.notes["z_start"]} if "z_start" in made.notes else {})

"""A cache of the metadata of each file in a results folder, so that the catalogue need not open them all again.

The files take precedence: an entry is valid only while its files keep their sizes and modification times.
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
from ginkaku.campaign.reading.analysis_keys import has_keys
from ginkaku.campaign.reading.cosmologies import FROM_TABLES
from ginkaku.clustering.settings import mesh_for
from ginkaku.files.errata import errata_of
from ginkaku.files.hdf5 import PARTS, Provenance, read_provenance, reading
from ginkaku.files.names import INPUT_CHECKSUMS, RECORD, whole_name
from ginkaku.files.places import labels_at
from ginkaku.files.products import StoredProduct
from ginkaku.files.records import read_json
from ginkaku.files.snapshot_files import find_parts
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.versions import FORMAT_VERSION

_INDEX = ".index.json"
_LAYOUT = [FORMAT_VERSION, 6]
_PARTICLE_KINDS = ("initial", "snapshot")
_MOST_STAMPED = 64  # parts of a product that are looked at one by one; of any more, only the names count
_NOT_RESULTS = ("logs", ".snakemake")


def scan(folder: Path, current: Mapping[str, str] | None) -> tuple[list[dict[str, Any]], dict[str, dict[str, Any]]]:
    """Return a row for each undamaged product, and the parameters of the products' runs.

    If `current` maps paths to digests, only the products that match it are listed.
    """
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
            elif wanted and entry[1]:
                warnings.warn(f"left out of the catalogue: {name} is not the product that its name says", stacklevel=3)
    if entries != stored["entries"]:
        content = {"layout": _LAYOUT, "code_version": code_version(), "entries": entries, "parameters": parameters}
        store_in_cache(folder / _INDEX, json.dumps(content).encode())
    return rows, parameters


def stale_among(rows: list[dict[str, Any]]) -> set[str]:
    """Return the paths of stale products: an input is listed with another checksum now, or is itself stale."""
    listed, stale = {row["digest"] for row in rows}, set[str]()
    derived = [row for row in rows if INPUT_CHECKSUMS in row]
    while True:
        sound = {(row["digest"], row["checksum"]) for row in rows if row["path"] not in stale}
        found = {
            row["path"]
            for row in derived
            if any(source[0] in listed and source not in sound for source in row[INPUT_CHECKSUMS].items())
        }
        if found == stale:
            return stale
        stale = found


def stale_paths(folder: Path, current: Mapping[str, str]) -> set[str]:
    """Return the paths of a spec's stale products, without warning of damaged files."""
    with warnings.catch_warnings(action="ignore"):
        return stale_among(scan(folder.absolute(), current)[0])


def _listing(folder: Path) -> Iterator[tuple[str, str]]:
    """Yield each product's path, with its files' sizes and times. A snapshot's parts go under the snapshot's name."""
    stamps, start = defaultdict[str, list[str]](list), len(str(folder)) + 1
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if len(parent) >= start or name not in _NOT_RESULTS]
        if parent.endswith(".hdf5.parts"):
            named = {parent.removesuffix(".parts")[start:]: sorted(name for name in files if name.endswith(".h5"))}
            if not stamps.keys() >= named.keys():  # the head is written last
                continue
        else:
            named = defaultdict(list)
            for name in sorted(name for name in files if name.endswith(".hdf5")):
                named[whole_name(f"{parent}/{name}"[start:])].append(name)
        for product, names in named.items():
            for name in names[:_MOST_STAMPED]:
                with suppress(FileNotFoundError):  # a running job has just removed it
                    status = os.stat(f"{parent}/{name}")  # noqa: PTH116
                    stamps[product].append(f"{status.st_size} {status.st_mtime_ns}")
            if len(names) > _MOST_STAMPED:
                stamps[product].append(f"of {len(names)}")
    return ((name, " ".join(stamps[name])) for name in sorted(stamps))


def _describe(folder: Path, name: str, parameters: dict[str, Any]) -> dict[str, Any] | None:
    """Return a file's row of the index, or None if GINKAKU did not write the file."""
    path = folder / name
    if not path.exists():
        path = find_parts(path)[0]
    with reading(path) as file:
        made, in_parts = read_provenance(file, path), PARTS in file
    if made is None:
        return None
    files = [path]
    if made.kind in _PARTICLE_KINDS:
        files = find_parts(path)
        if len(files) <= _MOST_STAMPED:
            open_snapshot(path)
    elif in_parts:
        files = StoredProduct(path).files
    sizes = _sizes(files, path)
    labels = dict(labels_at(name, made.labels, is_patch=made.kind == "tables" and bool(made.inputs)))
    if "parameters" in labels:
        own_run = labels.pop("parameters")
        if labels["run"] not in parameters:  # an inherited file has the redshifts of the run that made it
            record = read_json(path.parent / RECORD) or {}
            parameters[labels["run"]] = own_run | {"redshifts": record.get("redshifts", own_run["redshifts"])}
    place = {"path": path.relative_to(folder).as_posix(), "parts": len(files), "bytes": sum(sizes)}
    own = {key: getattr(made, key) for key in ("kind", "checksum", "digest", "code_version")}
    if made.notes.get("warnings"):
        own["warnings"] = made.notes["warnings"]
    if INPUT_CHECKSUMS in made.notes:
        own[INPUT_CHECKSUMS] = made.notes[INPUT_CHECKSUMS]
    if has_keys(made.kind, made.settings) or made.kind == "linear":
        own |= {"settings": made.settings, "inputs": made.inputs, "columns": list(made.units)}
        if made.kind == "power" and made.settings.get("mesh") == mesh_for(1, made.notes.get("count", 0)):
            own["settings"] = made.settings | {"mesh": None}  # the usual mesh follows from the run, and is no key
    elif made.kind == "tables" and not made.inputs:  # those of a separate universe have some
        own |= _cosmology_in(path, made) | {"errata": errata_of(made)}
    return labels | place | own | ({"z_start": made.notes["z_start"]} if "z_start" in made.notes else {})


def _cosmology_in(path: Path, made: Provenance) -> dict[str, Any]:
    """Return the parameters that a tables file was made from, and the values derived with it, such as sigma8."""
    if "cosmology" in made.settings:
        notes = made.notes | {"sigma8": made.notes.get("sigma8_total")}
        return {
            "given": made.settings["cosmology"],
            "found": {key: notes[key] for key in FROM_TABLES if notes.get(key)},
        }
    from ginkaku.cosmology.tables import read_tables

    tables = read_tables(path)[0]
    found = {"h": tables.h, "Omega_m": tables.Omega_m, "Omega_de": tables.Omega_de}
    with suppress(GinkakuError):  # they may end before today
        found |= {"sigma8": tables.sigma8(tables.power_total), "sigma8_cb": tables.sigma8(tables.power_cb)}
    return {"given": {"tables": made.settings.get("file")}, "found": found}


def _sizes(files: list[Path], first: Path) -> list[int]:
    """Return the files' sizes. For a snapshot of many parts, read the run's record to save thousands of stat calls."""
    known = {}
    if len(files) > _MOST_STAMPED and files[0].parent.is_dir():
        recorded = (read_json(files[0].parent / RECORD) or {"files": {}})["files"]
        known = {name: recorded[name] for name in recorded.keys() & {path.name for path in files[0].parent.iterdir()}}
    try:
        return [known.get(path.name) or path.stat().st_size for path in files]
    except FileNotFoundError as error:
        raise GinkakuError(f"{error.filename} is missing: {first.name} has {len(files)} parts") from None

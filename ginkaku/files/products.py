"""Product files: named columns of equal length, with their units and provenance, and perhaps further arrays."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.files.atomic import atomic
from ginkaku.files.hdf5 import Provenance, checksum_of_rows, creating, read_provenance, reading, write_provenance

COLUMNS, ARRAYS = "Columns", "Arrays"
_CHUNK_BYTES = 1 << 18  # larger datasets are compressed in chunks of this size, each with a checksum of its own
_READ_BYTES = 1 << 24


class Rows(NamedTuple):
    """A dataset that arrives a piece at a time."""

    count: int  # type: ignore[assignment]
    like: Array  # an array of its type and row shape
    pieces: Iterable[Array]


Datasets = Mapping[str, tuple[Array | Rows, str]]  # the values and the unit of each


def write_product(
    path: Path, columns: Datasets, provenance: Provenance, arrays: Datasets | None = None, *, compressed: bool = True
) -> None:
    units, checksums = {}, {}
    with atomic(path) as draft, creating(draft) as file:
        for group, datasets in ((COLUMNS, columns), (ARRAYS, arrays or {})):
            file.create_group(group, track_order=True)
            for name, (values, unit) in datasets.items():
                rows = values if isinstance(values, Rows) else _as_rows(np.asarray(values))
                units[name], checksums[f"{group}/{name}"] = unit, _write_rows(file[group], name, rows, unit, compressed)
        write_provenance(file, replace(provenance, units=units, checksum=digest_of(checksums)))


def read_product(
    path: Path, kind: str | None = None, columns: Iterable[str] | None = None
) -> tuple[dict[str, Array], Provenance]:
    """Some columns or all, checked against their checksums."""
    with reading(path) as file:
        provenance = _open(file, path, kind)
        values = {
            name: _read_checked(file[COLUMNS][name], path) for name in (file[COLUMNS] if columns is None else columns)
        }
    return {
        name: _as_text(column) if column.dtype.kind == "S" else column for name, column in values.items()
    }, provenance


def read_array(path: Path, name: str, rows: slice | None = None) -> Array | None:
    """One of the further arrays, or None if the product has none of that name."""
    with reading(path) as file:
        _open(file, path, None)
        if name not in file[ARRAYS]:
            return None
        dataset = file[ARRAYS][name]
        return dataset[rows] if rows is not None and dataset.fletcher32 else _read_checked(dataset, path)[rows or ...]


def verify_product(path: Path) -> str:
    """Read everything, a piece at a time. Gives its digest."""
    with reading(path) as file:
        provenance = _open(file, path, None)
        for dataset in (*file[COLUMNS].values(), *file[ARRAYS].values()):
            step = max(1, _READ_BYTES * len(dataset) // max(dataset.nbytes, 1))
            _check(dataset, (dataset[start : start + step] for start in range(0, len(dataset), step)), path)
    return provenance.digest


def refuse_to_replace_other(path: Path, kind: str) -> None:
    """A slip in --out must not cost a snapshot: only a product of the same kind, or an empty file, is replaced."""
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return
    with suppress(GinkakuError), reading(path) as file:
        if (found := read_provenance(file, path)) and found.kind == kind:
            return
    raise GinkakuError(f"{path} exists and is not a {kind} product, so it will not be replaced")


def _as_rows(values: Array) -> Rows:
    values = values.astype("S") if values.dtype.kind in "OU" else values
    return Rows(len(values), values, [values])


def _as_text(column: Array) -> Array:
    """Each distinct word is decoded once, and shared."""
    words, places = np.unique(column, return_inverse=True)
    return words.astype(str).astype(object)[places]


def _write_rows(group: h5py.Group, name: str, rows: Rows, unit: str, compressed: bool) -> str:
    shape, options = (rows.count, *rows.like.shape[1:]), {}
    chunk = max(1, _CHUNK_BYTES // (rows.like.itemsize * max(int(np.prod(shape[1:])), 1)))
    if compressed and rows.count > chunk:
        options = {"chunks": (chunk, *shape[1:]), "compression": 1, "shuffle": True, "fletcher32": True}
    dataset = group.create_dataset(name, shape, rows.like.dtype, **options)

    def written() -> Iterable[Array]:
        start = 0
        for piece in rows.pieces:
            dataset[start : start + len(piece)] = piece
            start += len(piece)
            yield piece

    checksum = checksum_of_rows(dataset.dtype, shape, written())
    dataset.attrs.update(units=unit, checksum=checksum)
    return checksum


def _open(file: h5py.File, path: Path, kind: str | None) -> Provenance:
    provenance = read_provenance(file, path)
    if provenance is None:
        raise GinkakuError(f"{path} is not a GINKAKU product")
    if kind not in (None, provenance.kind):
        raise GinkakuError(f"{path} is of kind '{provenance.kind}', where one of kind '{kind}' is needed")
    if COLUMNS not in file:
        raise GinkakuError(f"{path} is of kind '{provenance.kind}', which has no columns: open it with h5py")
    listed = {
        f"{group}/{name}": item.attrs.get("checksum")
        for group in (COLUMNS, ARRAYS)
        for name, item in file[group].items()
    }
    if digest_of(listed) != provenance.checksum:
        raise _mismatch(path)
    return provenance


def _read_checked(dataset: h5py.Dataset, path: Path) -> Array:
    values: Array = dataset[()]
    _check(dataset, [values], path)
    return values


def _check(dataset: h5py.Dataset, pieces: Iterable[Array], path: Path) -> None:
    if checksum_of_rows(dataset.dtype, dataset.shape, pieces) != dataset.attrs["checksum"]:
        raise _mismatch(path)


def _mismatch(path: Path) -> GinkakuError:
    return GinkakuError(f"{path} does not match its checksum: it was damaged or edited")

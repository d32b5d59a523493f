"""The datasets of a product file, written a piece at a time and read by rows, with their checksums."""

import hashlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError

COLUMNS, ARRAYS = "Columns", "Arrays"
_PLAIN_BYTES = 1 << 13  # larger datasets are compressed
_CHUNK_BYTES = 1 << 18  # in chunks of up to this size, each with a checksum of its own
_READ_BYTES = 1 << 24


class Layout(NamedTuple):
    """The group, type, shape and unit of a dataset."""

    group: str  # COLUMNS or ARRAYS
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    unit: str
    compresses: bool = True  # whether compression is worth its time

    @classmethod
    def like(cls, group: str, values: Array, unit: str, rows: int | None = None) -> "Layout":
        return cls(group, values.dtype, (len(values) if rows is None else int(rows), *values.shape[1:]), unit)

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape[1:])

    def with_rows(self, rows: int) -> "Layout":
        return self._replace(shape=(int(rows), *self.shape[1:]))


class DatasetWriter:
    def __init__(self, file: h5py.File, name: str, layout: Layout, compressed: bool) -> None:
        chunk, options = min(max(1, _CHUNK_BYTES // max(layout.row_bytes, 1)), layout.shape[0]), dict[str, Any]()
        if compressed and layout.shape[0] * layout.row_bytes > _PLAIN_BYTES:
            options = {"chunks": (chunk, *layout.shape[1:]), "fletcher32": True}
            options |= {"compression": 1, "shuffle": True} if layout.compresses else {}
        self._dataset = file[layout.group].create_dataset(name, layout.shape, layout.dtype, **options)
        self._layout, self._written, self._hash = layout, 0, _new_hash(layout.dtype, layout.shape)

    def append(self, rows: Array) -> None:
        self._dataset[self._written : self._written + len(rows)] = rows
        self._written += len(rows)
        self._hash.update(stored_bytes(rows, self._layout.dtype).data)

    def finish(self) -> str:
        """Store the dataset's unit and checksum, and return the checksum."""
        if self._written != self._layout.shape[0]:
            raise AssertionError(f"{self._dataset.name} got {self._written} of its {self._layout.shape[0]} rows")
        self._dataset.attrs.update(units=self._layout.unit, checksum=self._hash.hexdigest())
        return str(self._hash.hexdigest())


def read_rows(dataset: h5py.Dataset, start: int, stop: int, path: Path) -> Array:
    """Read some rows, checked by their chunks' checksums in a large dataset, or else by the dataset's checksum."""
    if dataset.fletcher32 and stop - start < len(dataset):
        return dataset[start:stop]
    values: Array = dataset[()]
    _check(dataset, [values], path)
    return values[start:stop]


def verify_dataset(dataset: h5py.Dataset, path: Path) -> None:
    step = max(1, _READ_BYTES * len(dataset) // max(dataset.nbytes, 1))
    _check(dataset, (dataset[start : start + step] for start in range(0, len(dataset), step)), path)


def stored_bytes(rows: Array, dtype: np.dtype[Any]) -> Array:
    return np.ascontiguousarray(rows, dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


def mismatch(path: Path) -> GinkakuError:
    return GinkakuError(f"{path} does not match its checksum: it was damaged or edited")


def _new_hash(dtype: np.dtype[Any], shape: tuple[int, ...]) -> Any:
    """Start a SHA-256 hash with an array's type and shape, to be updated with its little-endian content."""
    return hashlib.sha256(f"{dtype.newbyteorder('<').str} {shape}".encode())


def _check(dataset: h5py.Dataset, pieces: Iterable[Array], path: Path) -> None:
    state = _new_hash(dataset.dtype, dataset.shape)
    for piece in pieces:
        state.update(stored_bytes(piece, dataset.dtype).data)
    if state.hexdigest() != dataset.attrs["checksum"]:
        raise mismatch(path)

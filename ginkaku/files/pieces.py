"""Working files that a simulation writes on its way to a product, such as one for each output of its merger trees."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root, share_of, shared_errors
from ginkaku.files.datasets import ARRAYS, Layout
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import StoredProduct
from ginkaku.files.shared_products import shared_product


def write_piece(comm: Comm, path: Path, arrays: Mapping[str, Array], notes: Mapping[str, Any] | None = None) -> None:
    """Write all ranks' rows of some arrays, which may be of records."""
    plain = {
        name: np.ascontiguousarray(rows).view(np.uint8).reshape(len(rows), rows.itemsize) if rows.dtype.names else rows
        for name, rows in arrays.items()
    }
    layouts = {name: Layout(ARRAYS, rows.dtype, rows.shape, "", compresses=False) for name, rows in plain.items()}
    with shared_product(comm, path, layouts, Provenance(kind="piece", settings={}, notes=dict(notes or {}))) as append:
        for name, rows in plain.items():
            append(name, rows)


class Piece:
    """A file from `write_piece`. All ranks must make the same calls."""

    def __init__(self, comm: Comm, path: Path) -> None:
        self._comm, self._stored = comm, from_root(comm, lambda: StoredProduct(path, "piece"))
        self.notes, self.checksum = self._stored.provenance.notes, self._stored.provenance.checksum

    def dtype(self, name: str) -> np.dtype[Any]:
        return self._stored.layouts[name].dtype

    def share(self, name: str, records: np.dtype[Any] | None = None) -> Array:
        """Read this rank's equal share of an array. An array of records needs their type."""
        with shared_errors(self._comm):
            rows = self._stored.array(name, share_of(self._comm, self._stored.layouts[name].shape[0]))
        return rows if records is None else rows.reshape(-1).view(records)


class Pieces:
    """Numbered pieces in one folder. A checkpoint stores their checksums, and so can tell whether they are its own."""

    def __init__(self, comm: Comm, folder: Path) -> None:
        self._comm, self._folder = comm, folder
        self.checksums: list[str] = []

    def add(self, arrays: Mapping[str, Array]) -> None:
        write_piece(self._comm, self._path(len(self.checksums)), arrays)
        self.checksums.append(self[len(self.checksums)].checksum)

    def go_on_from(self, checksums: list[str]) -> None:
        """Take over the pieces of an earlier try, or raise a GinkakuError if they have changed."""
        for number, checksum in enumerate(checksums):
            if self[number].checksum != checksum:
                raise GinkakuError(f"{self._path(number)} is from another try")
        self.checksums = list(checksums)

    def __getitem__(self, number: int) -> Piece:
        return Piece(self._comm, self._path(number))

    def _path(self, number: int) -> Path:
        return self._folder / f"piece.{number}.h5"

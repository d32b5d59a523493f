"""GADGET's binary snapshots: formats 1 and 2, in either byte order and either precision.

A file is a series of Fortran records, each between two copies of its length. Format 2 puts a small record with a name
before each, and format 1 has them in a fixed order.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError

HEADER = np.dtype(  # under the names that its HDF5 files have for the same things
    {
        "names": [
            *("NumPart_ThisFile", "MassTable", "Time", "Redshift", "NumPart_Total", "NumFilesPerSnapshot"),
            *("BoxSize", "Omega0", "OmegaLambda", "HubbleParam", "NumPart_Total_HighWord"),
        ],
        "formats": ["6<u4", "6<f8", "<f8", "<f8", "6<u4", "<i4", "<f8", "<f8", "<f8", "<f8", "6<u4"],
        "offsets": [0, 24, 72, 80, 96, 124, 128, 136, 144, 152, 168],
        "itemsize": 256,
    }
)
_BLOCKS = {b"POS ": "Coordinates", b"VEL ": "Velocities", b"ID  ": "ParticleIDs", b"MASS": "Masses"}  # in their order
_LABEL_BYTES = 8
_MOST_BLOCKS = 100


class _Block(NamedTuple):
    offset: int
    dtype: np.dtype[Any]  # of one row


class BinaryPart:
    """One file of a binary snapshot. Opening it reads only the header."""

    provenance = None

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self.path, self._size = file, path, os.fstat(file.fileno()).st_size
        start = file.read(4)
        self._order: Literal["little", "big"] = "little" if start[:2] != b"\0\0" else "big"
        first = int.from_bytes(start, self._order)
        if len(start) < 4 or first not in (_LABEL_BYTES, HEADER.itemsize):
            raise GinkakuError(f"{path} is not a snapshot: it is neither HDF5 nor in GADGET-2's binary format 1 or 2")
        self._labelled = first == _LABEL_BYTES
        offset = _LABEL_BYTES + 8 if self._labelled else 0
        if self._length_at(offset) != HEADER.itemsize:
            raise GinkakuError(f"{path} does not begin with GADGET-2's header of 256 bytes: write it as HDF5")
        self._after_header = self._past(offset, HEADER.itemsize, "header")
        header = np.frombuffer(self._bytes(offset + 4, HEADER.itemsize), self._typed(HEADER))[0]
        self.values = _completed({name: header[name] for name in HEADER.names or ()})
        self._blocks: dict[str, _Block] | None = None

    def has(self, name: str) -> bool:
        return name in self._located()

    def check(self, count: int) -> None:
        """Check that the file holds as many particles as its header says."""
        self._located()

    def rows(self, name: str, start: int, stop: int) -> Array:
        offset, dtype = self._located()[name]
        return np.frombuffer(self._bytes(offset + start * dtype.itemsize, (stop - start) * dtype.itemsize), dtype)

    def _located(self) -> dict[str, _Block]:
        if self._blocks is None:
            self._blocks = dict(self._walk())
        return self._blocks

    def _walk(self) -> Iterator[tuple[str, _Block]]:
        count, offset = int(self.values["NumPart_ThisFile"][1]), self._after_header
        wanted = [label for label in _BLOCKS if label != b"MASS" or self.values["MassTable"][1] == 0]
        for _ in range(_MOST_BLOCKS):
            if not wanted or count == 0 or offset == self._size:
                return
            label = wanted[0]
            if self._labelled:
                label, offset = self._bytes(offset + 4, 4), self._past(offset, _LABEL_BYTES, "name of a block")
            if label not in wanted:
                offset = self._past(offset, self._length_at(offset), "block")
                continue
            wanted.remove(label)
            name = _BLOCKS[label]
            dtype = self._row_type(name, count, offset)
            yield name, _Block(offset + 4, dtype)
            offset = self._past(offset, count * dtype.itemsize, name)

    def _row_type(self, name: str, count: int, offset: int) -> np.dtype[Any]:
        """Return the type of a block's rows, from the record's length, which is stored in 32 bits and wraps around."""
        length, kind = self._length_at(offset), "u" if name == "ParticleIDs" else "f"
        shape = (3,) if name in ("Coordinates", "Velocities") else ()
        for width in (4, 8):
            dtype = np.dtype((self._typed(np.dtype(f"{kind}{width}")), shape))
            if count * dtype.itemsize % 2**32 == length:
                return dtype
        raise GinkakuError(f"{self.path}: its {name} take {length} bytes, but the header says {count} particles")

    def _typed(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return dtype.newbyteorder("<" if self._order == "little" else ">")

    def _past(self, offset: int, length: int, what: str) -> int:
        """Check the end of a record, and return the offset that follows it."""
        if self._length_at(offset + 4 + length) != length % 2**32:
            raise GinkakuError(f"{self.path} is damaged: the record of its {what} does not end where it should")
        return offset + length + 8

    def _length_at(self, offset: int) -> int:
        return int.from_bytes(self._bytes(offset, 4), self._order)

    def _bytes(self, offset: int, length: int) -> bytes:
        if offset + length > self._size:
            raise GinkakuError(f"{self.path} is truncated: it has {self._size} bytes, and needs {offset + length}")
        self._file.seek(offset)
        return self._file.read(length)


def _completed(values: dict[str, Any]) -> dict[str, Any]:
    """Repair a header's particle counts, and drop its unknown cosmology. Programs write zero for what they lack."""
    total, here, high = (values[f"NumPart_{name}"].copy() for name in ("Total", "ThisFile", "Total_HighWord"))
    high[(total == 0) & (here == 0)] = 0  # older programs have other things there, such as L-GADGET's hashtabsize
    if values["NumFilesPerSnapshot"] <= 1:
        high[:] = 0
    if not total.any() and values["NumFilesPerSnapshot"] <= 1:
        total = here
    elif total[2] and not (here[2] or values["MassTable"][2] or high[1]) and values["NumFilesPerSnapshot"] > total[2]:
        high[1], total[2] = total[2], 0  # L-GADGET and N-GenIC keep the high word there
    values |= {"NumPart_Total": total, "NumPart_Total_HighWord": high}
    unknown = ["HubbleParam"] if values["HubbleParam"] == 0 else []
    unknown += ["Omega0", "OmegaLambda"] if values["Omega0"] == 0 else []
    return {name: value for name, value in values.items() if name not in unknown}

"""Writing a product whose rows are spread over the ranks. Each dataset is the rows of all ranks in order.

A small product passes through rank 0 into one file. A large product is written in parts, and rank 0 writes the head
file that lists them. Size alone decides, so a product has the same checksum on any number of ranks.
"""

import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import cast

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of
from ginkaku.base.mixing import GOLDEN
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root, shared_errors
from ginkaku.files.atomic import atomic, write_errors
from ginkaku.files.datasets import ARRAYS, COLUMNS, Layout, stored_bytes
from ginkaku.files.hdf5 import Provenance, creating, write_provenance
from ginkaku.files.names import LARGEST_SINGLE_FILE, parts_folder
from ginkaku.files.parts import PartList, part_name, write_part_list
from ginkaku.files.products import Datasets, ProductWriter, with_input_checksums, writing_product
from ginkaku.files.writers import Writers, in_pieces

_WORDS = 1 << 16  # hashed at a time

Append = Callable[[str, Array], None]  # takes a dataset's name, and this rank's next rows of it


@contextmanager
def shared_product(comm: Comm, path: Path, mine: Mapping[str, Layout], provenance: Provenance) -> Iterator[Append]:
    """Yield a function that appends this rank's rows to a product that all ranks write.

    `mine` describes this rank's rows. All ranks must give the same names and types, in the same order.
    """
    rows = np.array(comm.allgather([layout.shape[0] for layout in mine.values()]), np.int64)
    whole = {name: mine[name].with_rows(count) for name, count in zip(mine, rows.sum(axis=0), strict=True)}
    if sum(layout.shape[0] * layout.row_bytes for layout in whole.values()) <= LARGEST_SINGLE_FILE:
        writing = _in_one_file(comm, path, whole, provenance)
    else:
        writing = _in_parts(comm, path, whole, rows, provenance)
    with writing as append:
        yield append


def write_shared(
    comm: Comm, path: Path, columns: Datasets, provenance: Provenance, arrays: Datasets | None = None
) -> None:
    """Write a product from all ranks, when each rank has all of its own rows in memory."""
    groups = {COLUMNS: columns, ARRAYS: arrays or {}}
    layouts = {name: Layout.like(group, *each) for group, own in groups.items() for name, each in own.items()}
    with shared_product(comm, path, layouts, provenance) as append:
        for name, (values, _) in {**columns, **groups[ARRAYS]}.items():
            append(name, values)


@contextmanager
def _in_one_file(comm: Comm, path: Path, whole: dict[str, Layout], provenance: Provenance) -> Iterator[Append]:
    if comm.size == 1:  # nothing has to wait in memory for another rank
        with writing_product(path, whole, provenance) as writer:
            yield writer.append
        _remove_parts(path)
        return
    pieces: list[tuple[str, Array]] = []
    yield lambda name, rows: pieces.append((name, rows))
    gathered = comm.gather(pieces)

    def write() -> None:
        with writing_product(path, whole, provenance) as writer:
            for share in gathered or ():
                for name, rows in share:
                    writer.append(name, rows)
        _remove_parts(path)

    from_root(comm, write)


@contextmanager
def _in_parts(
    comm: Comm, path: Path, whole: dict[str, Layout], rows: Array, provenance: Provenance
) -> Iterator[Append]:
    token, writers = from_root(comm, lambda: _prepare_folder(path)), Writers(comm)
    by_part, held = writers.by_part(rows), list[tuple[str, Array]]()
    layouts = {name: whole[name].with_rows(count) for name, count in zip(whole, by_part[writers.part], strict=True)}
    hashes = {name: _Hash(whole[name], first) for name, first in zip(whole, rows[: comm.rank].sum(axis=0), strict=True)}
    made = Provenance(kind="part", settings={"part": writers.part}, digest=provenance.digest)
    own = parts_folder(path) / part_name(token, writers.part)
    with ExitStack() as stack:
        writer = stack.enter_context(writing_product(own, layouts, made)) if writers.is_writer else None

        def append(name: str, values: Array) -> None:
            hashes[name].update(values)
            if writer:
                writer.append(name, values)
            else:  # until the writer has finished with its own rows
                held.append((name, values))

        yield append
        with writers.gathering(in_pieces(held)) as pieces:
            for name, values in pieces:
                cast(ProductWriter, writer).append(name, values)
    reports = comm.gather((writer and writer.checksum, {name: each.value for name, each in hashes.items()}))
    with shared_errors(comm):
        if reports is not None:
            sums = {name: sum(values[name] for _, values in reports) % 2**64 for name in whole}
            checksum = digest_of({name: [a.dtype.str, a.shape, sums[name]] for name, a in whole.items()})
            units = {name: layout.unit for name, layout in whole.items()}
            with atomic(path) as draft, creating(draft) as file:
                write_part_list(file, PartList(token, whole, by_part, [each for each, _ in reports if each]), checksum)
                write_provenance(file, with_input_checksums(replace(provenance, units=units, checksum=checksum)))
            _remove_parts(path, keep=token)


def _prepare_folder(path: Path) -> str:
    """Make the folder for a product's parts, and return the token that names the new parts."""
    if not path.exists():
        _remove_parts(path)  # of a write that was cut short
    with write_errors(path):
        if path.is_symlink():
            path.unlink()  # the link is replaced, and not the product that it leads to
        parts_folder(path).mkdir(parents=True, exist_ok=True)
    return uuid.uuid4().hex[:8]


def _remove_parts(path: Path, keep: str = "") -> None:
    """Delete the parts without the token `keep`, and all drafts. Any other file in the folder is not ours."""
    folder, token = parts_folder(path), "[0-9a-f]" * 8
    with write_errors(path):
        for part in folder.glob(f"{token}.*.h5"):
            if part.name.partition(".")[0] != keep:
                part.unlink(missing_ok=True)
        for drafts in folder.glob(f".{token}.*.h5.partial"):
            shutil.rmtree(drafts, ignore_errors=True)
        if not keep and folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


class _Hash:
    """The sum of word_i g^i modulo 2^64 over a whole dataset. Unlike SHA-256, it can be added up from any shares."""

    def __init__(self, layout: Layout, first_row: int) -> None:
        self._dtype, self._word = layout.dtype, np.dtype("u1" if layout.row_bytes % 4 else "<u4")
        self._place = int(first_row) * layout.row_bytes // self._word.itemsize
        self.value = 0

    def update(self, rows: Array) -> None:
        words = stored_bytes(rows, self._dtype).view(self._word)
        for start in range(0, len(words), _WORDS):
            some = words[start : start + _WORDS]
            summed = int(some.astype(np.uint64) @ _powers()[: len(some)])
            self.value = (self.value + summed * pow(int(GOLDEN), self._place + 1, 2**64)) % 2**64
            self._place += len(some)


@cache
def _powers() -> Array:
    return np.full(_WORDS, GOLDEN).cumprod()

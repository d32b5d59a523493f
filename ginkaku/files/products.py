"""Product files: named columns of equal length, with their units and provenance, and perhaps further arrays."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of, is_analysis
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.files.atomic import atomic
from ginkaku.files.datasets import ARRAYS, COLUMNS, DatasetWriter, Layout, mismatch, read_rows, verify_dataset
from ginkaku.files.errata import errata_of, warn_of
from ginkaku.files.hdf5 import PARTS, Provenance, creating, read_provenance, reading, write_provenance
from ginkaku.files.migrations import added_columns, upgraded_unit
from ginkaku.files.names import INPUT_CHECKSUMS
from ginkaku.files.parts import read_part_list

Datasets = Mapping[str, tuple[Array, str]]  # the values and the unit of each
ALL = slice(None)
_checksums_seen: dict[str, str] = {}  # the checksum of each product that this process has opened, by its digest


class ProductWriter:
    """A writer of one product file, which takes the datasets in any order, and their rows in any number of pieces."""

    def __init__(self, file: h5py.File, layouts: Mapping[str, Layout], compressed: bool) -> None:
        for group in (COLUMNS, ARRAYS):
            file.create_group(group, track_order=True)
        self._file, self._layouts = file, layouts
        self._datasets = {name: DatasetWriter(file, name, layout, compressed) for name, layout in layouts.items()}
        self.checksum = ""  # once it is finished

    def append(self, name: str, rows: Array) -> None:
        self._datasets[name].append(rows)

    def finish(self, provenance: Provenance) -> None:
        checksums = {f"{self._layouts[name].group}/{name}": each.finish() for name, each in self._datasets.items()}
        self.checksum, units = digest_of(checksums), {name: layout.unit for name, layout in self._layouts.items()}
        write_provenance(self._file, with_input_checksums(replace(provenance, units=units, checksum=self.checksum)))


def with_input_checksums(provenance: Provenance) -> Provenance:
    """Add to a provenance the checksum that each input had when this process last opened it."""
    checksums = {digest: _checksums_seen[digest] for digest in provenance.inputs.values() if digest in _checksums_seen}
    return replace(provenance, notes=provenance.notes | {INPUT_CHECKSUMS: checksums}) if checksums else provenance


@contextmanager
def writing_product(
    path: Path, layouts: Mapping[str, Layout], provenance: Provenance, *, compressed: bool = True
) -> Iterator[ProductWriter]:
    with atomic(path) as draft, creating(draft) as file:
        writer = ProductWriter(file, layouts, compressed)
        yield writer
        writer.finish(provenance)


def write_product(
    path: Path, columns: Datasets, provenance: Provenance, arrays: Datasets | None = None, *, compressed: bool = True
) -> None:
    layouts, contents = {}, {}
    for group, datasets in ((COLUMNS, columns), (ARRAYS, arrays or {})):
        for name, (given, unit) in datasets.items():
            values = np.asarray(given)
            contents[name] = np.char.encode(values.astype(str)).astype("S") if values.dtype.kind in "OU" else values
            layouts[name] = Layout.like(group, contents[name], unit)
    with writing_product(path, layouts, provenance, compressed=compressed) as writer:
        for name, values in contents.items():
            writer.append(name, values)


class StoredProduct:
    """A stored product, in one file or in parts. Only the files and rows that are asked for are read."""

    def __init__(self, path: Path, kind: str | None = None) -> None:
        self.path = path
        with reading(path) as file:
            self.provenance = _provenance_of(file, path, kind)
            if PARTS in file:
                parts = read_part_list(file, path, self.provenance.checksum)
                self.layouts, self.files, self._checksums = parts.layouts, parts.paths(path), parts.checksums
                rows = parts.rows
            else:
                self.layouts = _layouts_in(file, path, self.provenance)
                self.files, self._checksums = [path], [self.provenance.checksum]
                rows = np.array([[layout.shape[0] for layout in self.layouts.values()]])
        self._edges = {name: np.append(0, counts.cumsum()) for name, counts in zip(self.layouts, rows.T, strict=True)}
        self.columns = [name for name, layout in self.layouts.items() if layout.group == COLUMNS]
        made = self.provenance
        self._errata, _checksums_seen[made.digest] = errata_of(made), made.checksum
        self._added = (
            {} if is_analysis(made.settings) else added_columns(made.kind, made.method, made.units, self.columns)
        )
        self.columns = [*self.columns, *self._added]
        units = made.units | {name: column.unit for name, column in self._added.items()}
        made.units.update({name: upgraded_unit(unit) for name, unit in units.items()})

    @property
    def rows(self) -> int:
        """The number of rows in the product's columns."""
        return self.layouts[self.columns[0]].shape[0] if self.columns else 0

    def read(self, names: Iterable[str], rows: slice = ALL) -> dict[str, Array]:
        """Read a range of rows of some columns or arrays."""
        warn_of(self._errata)
        stretches, values = {}, {}
        for name in names:
            if name in self._added:
                values[name] = self._added[name].values(lambda stored: self.array(stored, rows))
                continue
            if name not in self.layouts:
                raise GinkakuError(f"{self.path}: {unknown('column', name, self.columns)}")
            layout = self.layouts[name]
            start, stop, _ = rows.indices(layout.shape[0])
            stretches[name] = np.clip(self._edges[name], start, max(start, stop))
            values[name] = np.empty((max(stop - start, 0), *layout.shape[1:]), layout.dtype)
        for part in sorted({int(part) for edges in stretches.values() for part in np.flatnonzero(np.diff(edges))}):
            with self._opened(part) as file:
                for name, edges in stretches.items():
                    start, stop, first = edges[part], edges[part + 1], self._edges[name][part]
                    if start < stop:
                        dataset = file[self.layouts[name].group][name]
                        found = read_rows(dataset, start - first, stop - first, self.files[part])
                        values[name][start - edges[0] : stop - edges[0]] = found
        return values

    def array(self, name: str, rows: slice = ALL) -> Array:
        return self.read([name], rows)[name]

    def arrays(self) -> dict[str, Array]:
        """Read all the arrays that are stored beside the columns."""
        names = [name for name, layout in self.layouts.items() if layout.group == ARRAYS]
        if not names:
            raise GinkakuError(f"'{self.provenance.kind}' products have only a table, and no further arrays")
        return self.read(names)

    def verify(self) -> None:
        """Check all of the product against its checksums, a piece at a time."""
        for part, path in enumerate(self.files):
            with self._opened(part) as file:
                for name, layout in _layouts_in(file, path, _provenance_of(file, path, None)).items():
                    verify_dataset(file[layout.group][name], path)

    @contextmanager
    def _opened(self, part: int) -> Iterator[h5py.File]:
        path = self.files[part]
        if path != self.path and not path.exists():
            raise missing_part(path, self.path)
        with reading(path) as file:
            if file["Provenance"].attrs["checksum"] != self._checksums[part]:
                if path == self.path:
                    raise GinkakuError(f"{path} has been replaced since it was opened")
                raise GinkakuError(f"{path} is not the part that {self.path.name} was written with")
            yield file


def read_product(
    path: Path, kind: str | None = None, columns: Iterable[str] | None = None
) -> tuple[dict[str, Array], Provenance]:
    """Read some or all columns, checked against their checksums, and return them with the provenance."""
    product = StoredProduct(path, kind)
    return decoded(product.read(product.columns if columns is None else columns)), product.provenance


def decoded(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Return the columns with their text decoded from the file's bytes into strings."""
    return {name: _as_text(column) if column.dtype.kind == "S" else column for name, column in columns.items()}


def batches(rows: slice, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, rows.stop)) for start in range(rows.start, rows.stop, size))


def in_batches(rows: Array, size: int) -> list[Array]:
    """Split rising row numbers into groups that each lie within one batch of `size` rows, and can be read at once."""
    return np.split(rows, np.flatnonzero(np.diff(rows // size)) + 1) if len(rows) else []


def missing_part(part: Path, head: Path) -> GinkakuError:
    return GinkakuError(
        f"{part} is missing. It is a part of {head.name}, which must be moved, copied and renamed along with the "
        f"folder {part.parent.name}. If the part is lost, delete {head.name} and make it again"
    )


def refuse_to_replace_other(path: Path, kind: str) -> None:
    """Refuse to replace a file unless it is empty or of this kind, so that a slip in --out costs no snapshot."""
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return
    with suppress(GinkakuError), reading(path) as file:
        if (found := read_provenance(file, path)) and found.kind == kind:
            return
    raise GinkakuError(f"{path} exists and is not a {kind} product, so it will not be replaced")


def refuse_to_replace_others(outs: Mapping[str, Path]) -> None:
    """Apply `refuse_to_replace_other` to the file of each kind, and refuse one file for two kinds."""
    if len({out.resolve() for out in outs.values()}) < len(outs):
        raise GinkakuError("each product needs a file of its own")
    for kind, out in outs.items():
        refuse_to_replace_other(out, kind)


def _as_text(column: Array) -> Array:
    """Decode a column of bytes. Each distinct word is decoded once, and shared among its rows."""
    words, places = np.unique(column, return_inverse=True)
    return np.char.decode(words).astype(object)[places]


def _provenance_of(file: h5py.File, path: Path, kind: str | None) -> Provenance:
    provenance = read_provenance(file, path)
    if provenance is None:
        raise GinkakuError(f"{path} is not a GINKAKU product")
    if kind not in (None, provenance.kind):
        raise GinkakuError(f"{path} is of kind '{provenance.kind}', where one of kind '{kind}' is needed")
    if COLUMNS not in file and PARTS not in file:
        raise GinkakuError(f"{path} is of kind '{provenance.kind}', which has no columns: open it with h5py")
    return provenance


def _layouts_in(file: h5py.File, path: Path, provenance: Provenance) -> dict[str, Layout]:
    datasets = {(group, name): item for group in (COLUMNS, ARRAYS) for name, item in file[group].items()}
    listed = {f"{group}/{name}": item.attrs.get("checksum") for (group, name), item in datasets.items()}
    if digest_of(listed) != provenance.checksum:
        raise mismatch(path)
    return {
        name: Layout(group, item.dtype, item.shape, provenance.units.get(name, ""))
        for (group, name), item in datasets.items()
    }

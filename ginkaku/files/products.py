"""Product files: named columns of equal length, with their units and provenance."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.files.atomic import atomic
from ginkaku.files.hdf5 import Provenance, checksum_of, creating, read_provenance, reading, write_provenance

_COLUMNS = "Columns"


def write_product(path: Path, columns: dict[str, tuple[Array, str]], provenance: Provenance) -> None:
    """`columns` gives each column's values and unit."""
    values = {name: column for name, (column, _) in columns.items()}
    units = {name: unit for name, (_, unit) in columns.items()}
    with atomic(path) as draft, creating(draft) as file:
        group = file.create_group(_COLUMNS, track_order=True)
        for name, column in values.items():
            group.create_dataset(name, data=column).attrs["units"] = units[name]
        write_provenance(file, replace(provenance, units=units, checksum=checksum_of(values)))


def read_product(path: Path) -> tuple[dict[str, Array], Provenance]:
    with reading(path) as file:
        provenance = read_provenance(file, path)
        if provenance is None:
            raise GinkakuError(f"{path} is not a GINKAKU product")
        if _COLUMNS not in file:
            raise GinkakuError(f"{path} is of kind '{provenance.kind}', which has no columns: open it with h5py")
        values = {name: dataset[()] for name, dataset in file[_COLUMNS].items()}
    if checksum_of(values) != provenance.checksum:
        raise GinkakuError(f"{path} does not match its checksum: it was damaged or edited")
    return values, provenance


def refuse_to_replace_other(path: Path, kind: str) -> None:
    """A slip in --out must not cost a snapshot: only a product of the same kind, or an empty file, is replaced."""
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return
    with suppress(GinkakuError), reading(path) as file:
        if (found := read_provenance(file, path)) and found.kind == kind:
            return
    raise GinkakuError(f"{path} exists and is not a {kind} product, so it will not be replaced")

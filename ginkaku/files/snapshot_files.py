"""The files of a snapshot: how its parts are named, and one way to read them whatever their format."""

import glob
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.files.gadget_binary import BinaryPart
from ginkaku.files.hdf5 import AccessError, attribute, is_hdf5, read_provenance, reading

DARK_MATTER = "PartType1"
_OURS = re.compile(r"(.*?)(\.\d+)?\.(hdf5|h5)")
_PART = re.compile(r"(.*\.)(\d+)(\.hdf5|\.h5|)")  # NAME.3.hdf5, AREPO's NAME.hdf5.3, or a binary NAME.3
_ENDINGS = ("", ".hdf5", ".0.hdf5", ".0", ".hdf5.0", ".h5", ".0.h5")
_GROUPS = ("Cosmology", "Units", "Header", "Parameters")  # the first that has a name counts
_NUMBERS = ("Unit", "Omega", "Hubble", "Comoving", "DE_w", "BoxSize", "Redshift")  # even if they are stored as text
_SHAPES = {"Coordinates": (3,), "Velocities": (3,), "ParticleIDs": (), "Masses": ()}


class HDF5Part:
    """One file of an HDF5 snapshot.

    GADGET-2 and 3 keep everything in Header. GADGET-4 and AREPO have Parameters, and SWIFT Units and Cosmology.
    """

    def __init__(self, file: h5py.File, path: Path) -> None:
        if "Columns" in file and (made := read_provenance(file, path)):
            raise GinkakuError(f"{path} is of kind '{made.kind}', where a snapshot with all its particles is needed")
        if "Header" not in file:
            raise GinkakuError(f"{path} is not a GADGET-style snapshot: it has no Header")
        self._file, self.path, self.provenance = file, path, read_provenance(file, path)
        self._opened: dict[str, h5py.Dataset] = {}  # so that a chunk stays in the cache from one read to the next
        groups = [file[name] for name in reversed(_GROUPS) if name in file]
        self.values = {
            name: attribute(group, name, may_be_text=name.startswith(_NUMBERS))
            for group in groups
            for name in group.attrs
        }
        self.values["lists its parameters"] = "Parameters" in file
        for name, key in (("Velocities", "a_scaling"), ("Coordinates", "h_scaling")):
            if self.has(name) and key in self._dataset(name).attrs:
                self.values[f"{name} {key}"] = attribute(self._dataset(name), key)

    def has(self, name: str) -> bool:
        return f"{DARK_MATTER}/{name}" in self._file

    def check(self, count: int) -> None:
        """Check that the file holds as many particles as its header says."""
        for name in filter(self.has, _SHAPES):
            dataset = self._dataset(name)
            if dataset.shape != (count, *_SHAPES[name]):
                problem = f"{name} has shape {dataset.shape}, but the header says {count} particles"
            elif dataset.dtype.kind not in "fiu":
                problem = f"{name} are not numbers"
            elif not self._is_written(dataset):
                problem = f"{name} has room for {count} particles, but not all were written"
            else:
                continue
            raise GinkakuError(f"{self.path}: {problem}")

    def rows(self, name: str, start: int, stop: int) -> Array:
        dataset = self._dataset(name)
        if dataset.chunks:
            _load_filters(dataset, self.path)
        rows: Array = dataset[start:stop]
        return rows

    def joined_files(self) -> list[Path]:
        """Return the parts that this file points to, if it is a virtual file like SWIFT's, with no particles."""
        if not self.has("Coordinates") or not self._dataset("Coordinates").is_virtual:
            return []
        names = dict.fromkeys(source.file_name for source in self._dataset("Coordinates").virtual_sources())
        return [self.path.resolve().parent / name for name in names if name != "."]

    def _dataset(self, name: str) -> h5py.Dataset:
        if name not in self._opened:
            self._opened[name] = self._file[DARK_MATTER][name]
        return self._opened[name]

    def _is_written(self, dataset: h5py.Dataset) -> bool:
        """Tell whether all of a dataset was written. HDF5 would silently give zeros for the rest."""
        if dataset.is_virtual:
            raise GinkakuError(f"{self.path} only points to its {dataset.name}: name the files that hold them")
        if dataset.chunks is None:
            return bool(dataset.id.get_storage_size() == dataset.nbytes)
        chunks = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        return bool(dataset.id.get_num_chunks() == chunks)


def _load_filters(dataset: h5py.Dataset, path: Path) -> None:
    settings = dataset.id.get_create_plist()
    for number in (settings.get_filter(index)[0] for index in range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            import hdf5plugin  # noqa: F401  (it registers Blosc, Zstandard, LZ4 and more)
        if not h5py.h5z.filter_avail(number):
            raise GinkakuError(
                f"{path} is compressed with HDF5's filter {number}, which is not installed: "
                "name its folder in HDF5_PLUGIN_PATH, or unpack the file with h5repack"
            )


PartFile = HDF5Part | BinaryPart


@contextmanager
def open_part(path: Path) -> Iterator[PartFile]:
    if path.is_file() and not is_hdf5(path):
        try:
            with path.open("rb") as raw:
                yield BinaryPart(raw, path)
        except OSError as error:
            raise AccessError(f"cannot read {path}: {error.strerror}") from None
    else:
        with reading(path, foreign=True) as file:
            yield HDF5Part(file, path)


def part_path(path: Path, part: int, parts: int) -> Path:
    """Return the path under which we write a part: snap.hdf5 for a single file, or snap.0.hdf5, snap.1.hdf5, ..."""
    return path if parts == 1 else path.with_suffix(f".{part}{path.suffix}")


def files_named(path: Path) -> list[Path]:
    """Return every existing file, single or part, of the snapshot with a name such as snap.hdf5."""
    candidates = path.parent.glob(f"{glob.escape(path.stem)}.*")
    return sorted(file for file in candidates if (name := _OURS.fullmatch(file.name)) and name[1] == path.stem)


def find_parts(path: Path, *, follow: bool = True) -> list[Path]:
    """Return the files that a snapshot should have, by the header of one, or with `follow` by a virtual file."""
    found = _any_file(path)
    with open_part(found) as part:
        count = whole_number(part.values, "NumFilesPerSnapshot", found) if "NumFilesPerSnapshot" in part.values else 1
        joined = part.joined_files() if isinstance(part, HDF5Part) and follow else []
    for missing in (file for file in joined if not file.is_file()):
        raise GinkakuError(f"{found} only points to {missing.name}, which is missing")
    if joined:
        return find_parts(joined[0], follow=False)
    if count <= 1:
        return [found]
    name = _PART.fullmatch(found.name)
    if name is None:
        raise GinkakuError(f"{found} is one of {count} parts, but is not named like NAME.0.hdf5 or NAME.0")
    digits = len(name[2]) if name[2].startswith("0") else 1

    def numbered(number: int) -> Path:
        return found.with_name(f"{name[1]}{number:0{digits}d}{name[3]}")

    for end in (numbered(0), numbered(count - 1)):  # a damaged header may claim billions
        if not end.is_file():
            raise GinkakuError(f"{end} is missing: the snapshot has {count} parts")
    return list(map(numbered, range(count)))


def _any_file(path: Path) -> Path:
    if path.is_dir():  # such as snapdir_004
        files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
        files = [
            file for file in files if _OURS.fullmatch(file.name) and file.name.startswith(("snap_", "initial."))
        ] or files
        firsts = [file for file in files if (name := _PART.fullmatch(file.name)) and int(name[2]) == 0]
        if len(firsts or files) == 1:
            return (firsts or files)[0]
        if names := sorted(file.name for file in firsts or files if file.name.startswith("snap")):
            raise GinkakuError(f"{path} holds several snapshots: name one of {listed(names, 4)}")
    single = path if _OURS.fullmatch(path.name) else Path(f"{path}.hdf5")
    candidates = [path, part_path(single, 0, 2), *(Path(f"{path}{ending}") for ending in _ENDINGS)]
    # Listing the folder is the last resort, since it may hold thousands of files.
    found = next(filter(Path.is_file, candidates), None) or next(iter(files_named(single)), None)
    if found is None:
        raise GinkakuError(f"there is no snapshot at {path}")
    return found


def numbers(values: Mapping[str, Any], name: str, path: Path) -> Array:
    """Return an attribute as an array of finite numbers, however it is stored, or refuse it."""
    if name not in values:
        raise GinkakuError(f"{path} has no {name} in its Header")
    try:
        found = np.ravel(np.asarray(values[name], np.float64))
    except (TypeError, ValueError):
        found = np.array([])
    if not 0 < found.size < 1000 or not (abs(found) < 1e100).all():
        raise GinkakuError(f"{path} has {name} = {str(values[name])[:60]}, which cannot be right")
    return found


def whole_number(values: Mapping[str, Any], name: str, path: Path) -> int:
    return int(numbers(values, name, path)[0])

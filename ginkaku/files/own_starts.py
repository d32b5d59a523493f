"""The files that a user's runs start from: cubes of numbers, and the digests of those and of other codes' snapshots."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of, file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.base.folders import cache_folder, store_in_cache

_SMALLEST = 4  # cells along a side


def open_cube(path: Path) -> Array:
    """Open a .npy file of real numbers on a cubic grid, without reading it."""
    try:
        cube: Array = np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise GinkakuError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise GinkakuError(f"{path} is not a whole array in NumPy's format: save one with numpy.save") from None
    if cube.ndim != 3 or len(set(cube.shape)) > 1 or len(cube) < _SMALLEST or cube.dtype.kind != "f":
        raise GinkakuError(f"{path} should be a cube of real numbers, but has shape {cube.shape} and type {cube.dtype}")
    return cube


def digest_of_files(paths: list[Path]) -> str:
    """Return a digest of the content of some large files. A file is read again only if it has been touched."""
    return digest_of(list(map(_remembered_digest, paths)))


def _remembered_digest(path: Path) -> str:
    status = path.stat()
    stamp = [str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns]
    entry = cache_folder() / "digests" / digest_of(stamp)
    with suppress(OSError):
        return entry.read_text()
    digest = file_digest(path)
    store_in_cache(entry, digest.encode())
    return digest

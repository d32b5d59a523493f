"""Opening HDF5 files, and the provenance that all of ours carry.

HDF5's own locks are never used. They fail on many cluster file systems, and a file is never changed once it has a name.
"""

import errno
import hashlib
import json
import os
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from ginkaku.base.digests import canonical_json, current_method, digest_of, identity
from ginkaku.base.errors import GinkakuError
from ginkaku.base.version import code_version
from ginkaku.files.migrations import is_consistent_without_seal, upgraded_provenance
from ginkaku.files.versions import HDF5_VERSION, check_version

PARTS = "Parts"  # the group that makes a file the head of a product in parts
_GROUP = "Provenance"  # yt, pynbody and Pylians take groups named Parameters or Cosmology for their own
_SEAL = "seal"  # the attribute there that has a checksum of all the others
_PASSING = (errno.EACCES, errno.EPERM, errno.EIO, errno.ESTALE, errno.ETIMEDOUT, errno.EMFILE, errno.ENOTCONN)
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHUNK_CACHE = 1 << 27  # bytes
_AS_JSON = ("settings", "inputs", "labels", "notes", "units", "method")


class UnreadableError(GinkakuError):
    """A file is there, but damaged."""


class AccessError(GinkakuError):
    """The operating system would not read a file, which may well be sound."""


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a file is and where it came from."""

    kind: str
    settings: dict[str, Any]  # all that determines it, beside its inputs
    inputs: dict[str, str] = field(default_factory=dict)  # the digests of the files that it was made from
    labels: dict[str, Any] = field(default_factory=dict)  # its place in a campaign
    notes: dict[str, Any] = field(default_factory=dict)  # what was worked out on the way
    units: dict[str, str] = field(default_factory=dict)
    checksum: str = ""  # of its data
    method: int = 0  # the number of the method that made it; by default, this release's
    digest: str = ""
    code_version: str = field(default_factory=code_version)

    def __post_init__(self) -> None:
        if not self.method:
            object.__setattr__(self, "method", current_method(self.kind, self.settings))
        if not self.digest:
            object.__setattr__(self, "digest", identity(self.kind, self.settings, self.inputs, self.method))


@contextmanager
def reading(path: Path, *, foreign: bool = False) -> Iterator[h5py.File]:
    """Open an HDF5 file, and turn the errors of a damaged file into a message that names it.

    A `foreign` file may be another program's, with large chunks, or with links that HDF5 follows only if the file is
    opened by name.
    """
    try:
        with path.open("rb") as raw, _open(raw, path, foreign) as file:
            yield file
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError) as error:
        raise GinkakuError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, AttributeError, OverflowError) as error:
        if not foreign and not isinstance(error, OSError | KeyError | RuntimeError):
            raise  # h5py raises the others too for damaged metadata, but with our own files they are our fault
        if isinstance(error, OSError) and error.errno in _PASSING:
            raise AccessError(f"cannot read {path}: {os.strerror(error.errno or 0)}") from None
        if "already open for write" in str(error):
            raise AccessError(f"{path} is open for writing in another program, such as h5py: close it there") from None
        raise UnreadableError(f"{path} is truncated, damaged or not the kind of HDF5 file expected: {error}") from None


def _open(raw: BinaryIO, path: Path, foreign: bool) -> h5py.File:
    """Open an HDF5 file. A failure leaves no handle on `raw`, since a handle that outlives Python crashes HDF5."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(raw))
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # h5py's frames hold one
            raise
        if not foreign or _GROUP in file:
            stack.pop_all()
            return file
    # Within one process, HDF5 refuses other settings for a file that is open already.
    opened = (each for each in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE) if _is_same_file(each.name, path))
    if handle := next(opened, None):
        return h5py.File(handle.reopen())
    return h5py.File(path, "r", locking=False, rdcc_nbytes=_CHUNK_CACHE)


def _is_same_file(name: bytes, path: Path) -> bool:
    return os.path.exists(name) and path.samefile(os.fsdecode(name))  # noqa: PTH110


def attribute(owner: h5py.HLObject, name: str, *, may_be_text: bool = False) -> Any:
    """Read an attribute, as a scalar if it has a single value.

    Text of variable length is read only with `may_be_text`, since HDF5 hangs if such text is damaged.
    """
    dtype = owner.attrs.get_id(name).dtype
    if dtype.kind not in "biufS" and not (may_be_text and h5py.check_string_dtype(dtype)):
        return "text"
    value = owner.attrs[name]
    return np.ravel(value)[0] if np.size(value) == 1 else value


def is_hdf5(path: Path) -> bool:
    """Tell whether a file has HDF5's signature, perhaps after a user block. An unreadable file counts as HDF5."""
    try:
        with path.open("rb") as file:
            for offset in (0, *(512 << step for step in range(12))):
                file.seek(offset)
                start = file.read(len(_SIGNATURE))
                if start == _SIGNATURE or (offset == 0 and _SIGNATURE.startswith(start)):
                    return True
    except OSError:
        return True
    return False


def creating(path: Path) -> h5py.File:
    # Each open dataset has a cache of its own, and a light cone has a dataset for each shell.
    return h5py.File(path, "w", locking=False, rdcc_nbytes=1 << 19)


def write_provenance(file: h5py.File, provenance: Provenance) -> None:
    file.attrs["format_version"] = HDF5_VERSION
    group = file.create_group(_GROUP)
    stored = {name: canonical_json(value) if name in _AS_JSON else value for name, value in asdict(provenance).items()}
    group.attrs.update(stored | {_SEAL: digest_of(stored)})


def read_provenance(file: h5py.File, path: Path) -> Provenance | None:
    """Read and check a file's provenance, or return None if another program wrote the file."""
    if _GROUP not in file or "digest" not in file[_GROUP].attrs:
        return None
    version, attributes = file.attrs.get("format_version"), file[_GROUP].attrs
    check_version(path, version, HDF5_VERSION)
    stored = {entry.name: attributes[entry.name] for entry in fields(Provenance) if entry.name in attributes}
    try:
        parsed = {name: json.loads(value) if name in _AS_JSON else value for name, value in stored.items()}
        if digest_of(stored) == attributes[_SEAL] if _SEAL in attributes else is_consistent_without_seal(parsed):
            return Provenance(**upgraded_provenance(parsed))
    except (ValueError, TypeError, KeyError):
        pass
    raise UnreadableError(f"{path} is damaged: its labels or settings are not those that it was written with")


def checksum_of(arrays: Mapping[str, Any]) -> str:
    """Return the SHA-256 of named arrays: of each name, type, shape and little-endian content, in order of name."""
    state = hashlib.sha256()
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        array = array.astype(array.dtype.newbyteorder("<"))
        state.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return state.hexdigest()

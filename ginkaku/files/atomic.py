"""Writes that leave either the whole file or none, and a lock against a second writer."""

import errno
import fcntl
import glob
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ginkaku.base.errors import GinkakuError

_TRIES = 10


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turn a failure of the system to write into a message that names the file."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # h5py raises the latter when a file cannot be closed
        cause = error if isinstance(error, OSError) or error.__context__ is None else error.__context__
        number = getattr(cause, "errno", None)
        raise GinkakuError(f"cannot write {path}: {os.strerror(number) if number else cause}") from None


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A hidden name beside `path` to write to. Whatever still has that name afterwards is removed."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def publish(draft: Path, path: Path) -> None:
    """Give a finished draft its real name, once it is on the disk, and clear away those of writers that were killed."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path)
    for stale in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        stale.unlink(missing_ok=True)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which becomes `path` only if the block succeeds."""
    with write_errors(path), draft_of(path) as draft:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        publish(draft, path)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Refuse to go on if another process is writing this folder. The system frees the lock when its owner dies."""
    with write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / ".lock").open("a")
    with lock:
        for _ in range(_TRIES):  # `is_locked` holds the lock for an instant
            if _take(lock, fcntl.LOCK_EX):
                break
            time.sleep(0.05)
        else:
            raise GinkakuError(f"another process is already writing {folder}")
        yield


def is_locked(folder: Path) -> bool:
    """Whether a process is inside `sole_writer` for this folder."""
    with suppress(OSError), (folder / ".lock").open() as lock:
        return not _take(lock, fcntl.LOCK_SH)
    return False


def _take(lock: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(lock, kind | fcntl.LOCK_NB)
    except OSError as error:  # any other error means a file system without locks, which is no reason to stop
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True

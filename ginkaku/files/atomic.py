"""Writes that leave either the whole file or none.

The drafts of NAME lie in the hidden folder .NAME.partial. The drafts of a killed writer can then be cleared away
without listing the folder around them, which may hold thousands of files.
"""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ginkaku.base.errors import GinkakuError


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turn a failure of the system to write into a message that names the file."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # h5py raises the latter when a file cannot be closed
        cause = error if isinstance(error, OSError) or error.__context__ is None else error.__context__
        number = getattr(cause, "errno", None)
        raise GinkakuError(f"cannot write {path}: {os.strerror(number) if number else cause}") from None


def drafts_folder(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


def clear_drafts(path: Path) -> None:
    shutil.rmtree(drafts_folder(path), ignore_errors=True)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Yield a new path in the folder of drafts. Any file that is still at that path afterwards is removed."""
    draft = drafts_folder(path) / uuid.uuid4().hex
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            draft.parent.rmdir()


def publish(draft: Path, path: Path) -> None:
    """Flush a finished draft to the disk, and then give it its real name, which is flushed too."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path)
    with suppress(OSError), ExitStack() as stack:  # not every file system can flush a folder
        folder = os.open(path.parent, os.O_RDONLY)
        stack.callback(os.close, folder)
        os.fsync(folder)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which is renamed to `path` only if the block succeeds."""
    with write_errors(path), draft_of(path) as draft:
        draft.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        publish(draft, path)
        clear_drafts(path)

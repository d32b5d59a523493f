"""Small JSON files. A *record* is written last by a stage with many outputs, and lists them."""

import errno
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.version import code_version
from ginkaku.files.atomic import atomic
from ginkaku.files.names import RECORD
from ginkaku.files.versions import FORMAT_VERSION, check_version

_MOST_SIZED = 1000  # files
_PAUSES = (0.1, 1.0)  # seconds before a failed read is tried again


def write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic(path) as draft:
        draft.write_text(
            json.dumps({"format_version": FORMAT_VERSION, "code_version": code_version()} | content, indent=1)
        )


def read_json(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any] | None:
    """Return a JSON file's content, or None if it is missing or damaged. These files can always be made again."""
    try:
        content = json.loads(_bytes_of(path))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError as error:
        raise GinkakuError(f"cannot read {path}: {error.strerror}") from None
    if not isinstance(content, dict):
        return None
    check_version(path, content.get("format_version"), newest)
    return content


def _bytes_of(path: Path) -> bytes:
    """Read a file. On NFS, a file that another host has just replaced fails once, and opens at the next try."""
    for pause in _PAUSES:
        try:
            return path.read_bytes()
        except OSError as error:
            if error.errno not in (errno.ESTALE, errno.EIO):
                raise
        time.sleep(pause)
    return path.read_bytes()


def write_record(folder: Path, files: Iterable[Path], content: dict[str, Any]) -> None:
    write_json(folder / RECORD, content | {"files": {file.name: file.stat().st_size for file in files}})


def is_whole(folder: Path) -> bool:
    """Tell whether a folder has the record of a finished stage, and every file that it lists at its full size."""
    record = read_json(folder / RECORD)
    return record is not None and not record.get("unfinished") and not lost_files(folder, record)


def lost_files(folder: Path, record: dict[str, Any]) -> list[str]:
    """Return the names of a record's files that are missing, or not at their full size.

    Of very many files only the names are checked: each size costs a request to a cluster's file server, while a listing
    costs few.
    """
    if len(record["files"]) > _MOST_SIZED:
        present = set(os.listdir(folder))  # noqa: PTH208
        return [name for name in record["files"] if name not in present]

    def size(name: str) -> int | None:
        try:
            return (folder / name).stat().st_size
        except FileNotFoundError:
            return None

    return [name for name, full in record["files"].items() if size(name) != full]

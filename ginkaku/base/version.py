"""The release number, and a fingerprint of the source that is really running."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.1.0"

PACKAGE = Path(__file__).resolve().parents[1]


def source_digest(files: Iterable[Path]) -> str:
    """A short digest of the names and contents of some of the package's files."""
    state = hashlib.sha256()
    for file in sorted(files):
        state.update(file.relative_to(PACKAGE).as_posix().encode() + b"\0" + file.read_bytes())
    return state.hexdigest()[:12]


@cache
def code_version() -> str:
    """What files record as their maker: the release, and a digest that any edit of the source changes."""
    return f"{__version__}+{source_digest(PACKAGE.rglob('*.py'))}"

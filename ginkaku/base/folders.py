"""Where the package keeps what it can always make again: compiled kernels and FFT plans."""

import contextlib
import os
import uuid
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    """$GINKAKU_CACHE, or the user's cache folder. It is never inside the installation, which may be read-only."""
    return Path(os.environ.get("GINKAKU_CACHE") or user_cache_path("ginkaku"))


def store_in_cache(path: Path, content: bytes) -> None:
    """Write a cache entry so that readers see all of it or none. An unwritable cache only costs time."""
    partial = path.with_name(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            partial.unlink()

"""How much memory this process has used, and how much it holds on to."""

import ctypes
import mmap
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from ginkaku.base.arrays import Array

_BLOCK_BYTES = 1 << 24


def hold_freed_memory() -> None:
    """Let up to 32 MiB of freed memory wait for the next step's arrays, which would fault in each of its pages again.

    glibc holds twice the size of the largest block that it has unmapped so far. This one's pages are never touched.
    """
    np.empty(_BLOCK_BYTES, np.uint8)


def release_freed_memory() -> None:
    """Give freed blocks back to the system. Arrays of other sizes would not fit the holes, and would add to them."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):  # only glibc holds on to them, and has this
        trim(0)


def sparse_room(size: int, dtype: type) -> Array:
    """Return room for a list of which little is ever used. NumPy would ask for huge pages, of 2 MB each."""
    return np.frombuffer(mmap.mmap(-1, size * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE), dtype)


def forget_peak() -> None:
    """Let `peak_bytes` count from now, where the system can."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_bytes() -> int:
    """The highest resident size so far."""
    status = Path("/proc/self/status")  # getrusage would also count what the process held before its exec
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return 1024 * int(found[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

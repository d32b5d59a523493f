"""How much memory this process has used, and how much it holds on to."""

import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

_BLOCK_BYTES = 1 << 24


def hold_freed_memory() -> None:
    """Let up to 32 MiB of freed memory wait for the next step's arrays, which would fault in each of its pages again.

    glibc holds twice the size of the largest block that it has unmapped so far. This one's pages are never touched.
    """
    np.empty(_BLOCK_BYTES, np.uint8)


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

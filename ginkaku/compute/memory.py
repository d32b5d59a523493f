"""How much memory this process has used."""

import re
import resource
import sys
from pathlib import Path


def peak_bytes() -> int:
    """The highest resident size so far."""
    status = Path("/proc/self/status")  # getrusage would also count what the process held before its exec
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
        return 1024 * int(found[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

"""The one exception that is meant for users, and how a failure is shown."""

import sys
import traceback


class GinkakuError(Exception):
    """Bad input or a failed step. The message names the cause, and commands print it without a traceback."""


class AnalysisError(GinkakuError):
    """A user's own analysis is at fault, so another try would fail too."""

    def __init__(self, message: str, trace: str = "") -> None:
        super().__init__(message)
        self.trace = trace


def report(error: BaseException) -> None:
    """Print one line for what the user can mend, and a traceback for what is our fault."""
    if isinstance(error, AnalysisError):
        print(f"{error.trace}error: {error}", file=sys.stderr)
    elif isinstance(error, GinkakuError):
        print(f"error: {error}", file=sys.stderr)
    elif isinstance(error, MemoryError):
        print(f"error: out of memory ({error}): use more nodes, or a coarser mesh", file=sys.stderr)
    elif isinstance(error, KeyboardInterrupt):
        print("interrupted", file=sys.stderr)
    else:
        traceback.print_exception(error)

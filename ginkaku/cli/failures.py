"""How a failure is shown, on one rank or many."""

import logging
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ginkaku.base.errors import AnalysisError, GinkakuError

if TYPE_CHECKING:
    from mpi4py import MPI


def report(error: BaseException) -> None:
    """One line for what the user can mend, and a traceback for what is our fault."""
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


@contextmanager
def on_all_ranks(ranks: int | None, threads: int | None, allocation: str = "") -> Iterator["MPI.Comm"]:
    """Start MPI. Only rank 0 logs, and a failure is reported once."""
    from ginkaku.compute.launch import world

    with world(report, ranks=ranks, threads_each=threads, allocation=allocation) as comm:
        if comm.rank > 0:
            logging.getLogger("ginkaku").setLevel(logging.ERROR)
        yield comm

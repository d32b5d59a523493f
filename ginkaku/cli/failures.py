"""Starting a command on its ranks, so that a failure is shown once."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ginkaku.base.errors import report

if TYPE_CHECKING:
    from ginkaku.compute.comm import Comm


@contextmanager
def on_all_ranks(ranks: int | None, threads: int | None, allocation: str = "") -> Iterator["Comm"]:
    """Yield the ranks of this command. Only rank 0 logs, and a failure is reported once."""
    from ginkaku.compute.launch import world

    with world(report, ranks=ranks, threads_each=threads, allocation=allocation) as comm:
        if comm.rank > 0:
            logging.getLogger("ginkaku").setLevel(logging.ERROR)
        yield comm

"""The command that a campaign runs. It does some tasks in turn, which share one start-up and one read of a snapshot."""

import faulthandler
import os
import signal
import time
from contextlib import ExitStack
from pathlib import Path

from ginkaku.cli.failures import on_all_ranks
from ginkaku.files.orders import Order


def job(
    results: Path,
    targets: list[str],
    ranks: int | None = None,
    threads: int = 1,
    minutes: float | None = None,
    allocation: str = "",
) -> None:
    """Do some tasks of a campaign by their stored orders. With --ranks, they run under MPI."""
    deadline = None if minutes is None else time.monotonic() + 60 * minutes
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # it asks for a checkpoint, and may come after the simulation
    os.dup2(1, 2)  # a launcher forwards two streams out of order, and an error must stand under its own task
    faulthandler.enable()  # a user's analysis may crash in compiled code
    with ExitStack() as stack:
        comm = None if ranks is None else stack.enter_context(on_all_ranks(ranks, threads, allocation))
        from ginkaku.pipeline.inputs import on_root
        from ginkaku.stages.jobs import do_orders

        orders = on_root(comm, lambda: [Order.read(results, target) for target in targets])
        succeeded = do_orders(comm, results.absolute(), orders, deadline)
    if not succeeded:
        raise SystemExit(1)

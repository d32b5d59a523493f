"""The command that a campaign runs. It does some tasks in turn, so that they share one start and one reading."""

import faulthandler
import gc
import logging
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ginkaku.cli.failures import on_all_ranks, report
from ginkaku.compute import memory
from ginkaku.files.locks import sole_writer, was_locked
from ginkaku.files.names import HEADING
from ginkaku.files.orders import Job, Order, function_named, logs_of
from ginkaku.files.remade import note_remaking

log = logging.getLogger(__name__)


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
        orders = _on_root(comm, lambda: [Order.read(results, target) for target in targets])
        succeeded = do_orders(comm, results.absolute(), orders, deadline)
    if not succeeded:
        raise SystemExit(1)


def do_orders(comm: Any, results: Path, orders: Sequence[Order], deadline: float | None = None) -> bool:
    """One rank goes on after a failure, with the tasks that do not depend on it. Several must stop together."""
    failed: set[str] = set()
    for order, reader in zip(orders, _readers(orders), strict=True):
        if failed.intersection(order.needs):
            failed.add(order.target)
            continue
        minutes = None if deadline is None else max(deadline - time.monotonic(), 1e-3) / 60
        try:
            _do(Job(order=order, results=results, comm=comm, minutes=minutes, reader=reader))
        except Exception as error:
            if comm is not None and comm.size > 1:
                raise
            report(error)
            failed.add(order.target)
    return not failed


def _readers(orders: Sequence[Order]) -> Iterator[Any]:
    """One for each order that reads a snapshot. It keeps the particles if the next such order reads the same one."""
    snapshots, reader = [order.sources.get("snapshot") for order in orders], None
    for number, snapshot in enumerate(snapshots):
        if snapshot is None:
            yield None
            continue
        from ginkaku.files.snapshots import Reader  # which needs MPI

        reader = reader or Reader()
        reader.keeps = snapshot == next(filter(None, snapshots[number + 1 :]), None)
        yield reader
        if not reader.keeps:
            reader = None


def _do(job: Job) -> None:
    """The lock that it holds also tells `ginkaku status` that it is alive."""
    start, order = time.monotonic(), job.order
    log.info("%s%s", HEADING, order.target)
    gc.collect()  # an earlier task's arrays may be held in cycles
    gc.freeze()  # and the libraries' objects need not be searched again
    memory.forget_peak()
    with ExitStack() as stack:
        _on_root(job.comm, lambda: _note_if_again(job))
        _on_root(job.comm, lambda: bool(stack.enter_context(sole_writer(job.results / logs_of(order.target)))))
        function_named(order.function)(job)
    peak = memory.peak_bytes() if job.comm is None else job.comm.allreduce(memory.peak_bytes())
    log.info("%s took %.1f s and %.0f MB", order.stage, time.monotonic() - start, peak / 1e6)


def _note_if_again(job: Job) -> None:
    """Have the planner compare what follows from a product, if that may not be made for the first time."""
    order = job.order
    if order.stage not in ("tables", "initial", "evolve", "drop", "figure") and (
        was_locked(job.results / logs_of(order.target)) or job.out.exists()
    ):
        note_remaking(job.results, order.outputs)


def _on_root(comm: Any, function: Callable[[], Any]) -> Any:
    if comm is None:
        return function()
    from ginkaku.compute.messages import from_root

    return from_root(comm, function)

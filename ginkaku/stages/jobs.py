"""Doing the tasks of one job in turn. Each kind's code is imported only when a task needs it."""

import gc
import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ginkaku.base.errors import GinkakuError, report
from ginkaku.compute import memory
from ginkaku.files.locks import sole_writer
from ginkaku.files.names import HEADING, snapshot_files
from ginkaku.files.orders import Order, logs_of
from ginkaku.pipeline.inputs import on_root
from ginkaku.stages.products import follows_run, make_product, note_if_again

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_data import SnapshotData

log = logging.getLogger(__name__)


def do_orders(comm: Any, results: Path, orders: Sequence[Order], deadline: float | None = None) -> bool:
    """Do some tasks, and tell whether all succeeded. `comm` is None if none of them needs MPI.

    After a failure, a job of one rank goes on with the tasks that do not depend on the failed one. A job of several
    ranks stops, since its ranks must stop together.
    """
    failed, job = set[str](), _Job(comm, results, deadline)
    for number, order in enumerate(orders):
        if failed.intersection(order.needs):
            failed.add(order.target)
            continue
        try:
            job.do(order, orders[number + 1 :])
        except Exception as error:
            if comm is not None and comm.size > 1:
                raise
            report(error)
            failed.add(order.target)
    return not failed


class _Job:
    def __init__(self, comm: Any, results: Path, deadline: float | None) -> None:
        self._comm, self._results, self._deadline = comm, results, deadline
        self._open: dict[str, SnapshotData] = {}  # the snapshot that the next tasks share, by its path

    def do(self, order: Order, later: Sequence[Order]) -> None:
        """Do one task under its lock, which also tells `ginkaku status` that the task is alive."""
        comm, results, start = self._comm, self._results, time.monotonic()
        log.info("%s%s", HEADING, order.target)
        if on_root(comm, lambda: self._was_made_in_memory(order)):
            log.info("%s was made during the simulation", order.kind)
            return
        slurm_job = os.environ.get("SLURM_JOB_ID", "")
        if on_root(comm, lambda: "SLURM_RESTART_COUNT" in os.environ and order.is_done_by(results, slurm_job)):
            log.info("%s was made before the job was requeued", order.kind)
            return
        gc.collect()  # an earlier task's arrays may be held in cycles
        gc.freeze()  # and the libraries' objects need not be searched again
        memory.forget_peak()
        with ExitStack() as stack:
            on_root(comm, lambda: note_if_again(results, order))
            on_root(comm, lambda: bool(stack.enter_context(sole_writer(results / logs_of(order.target)))))
            self._make(order, later)
        on_root(comm, lambda: order.note_done(results, slurm_job) if slurm_job else None)
        peak = memory.peak_bytes() if comm is None else comm.allreduce(memory.peak_bytes())
        log.info("%s took %.1f s and %.0f MB", order.kind, time.monotonic() - start, peak / 1e6)

    def _was_made_in_memory(self, order: Order) -> bool:
        if follows_run(order):
            if not order.has_outputs(self._results):
                raise GinkakuError(f"only its simulation can make {order.target}: run with --simulate-again")
            return True
        if "snapshot" not in order.sources or not order.has_outputs(self._results):
            return False
        path = self._results / order.sources["snapshot"]
        return not snapshot_files(path.parent, [path.name])

    def _make(self, order: Order, later: Sequence[Order]) -> None:
        comm, results = self._comm, self._results
        match order.kind:
            case "tables":
                from ginkaku.stages import tables

                tables.run(results, order)
            case "initial":
                from ginkaku.stages import initial

                initial.run(comm, results, order)
            case "evolve":
                from ginkaku.stages import evolve

                minutes = None if self._deadline is None else max(self._deadline - time.monotonic(), 1e-3) / 60
                evolve.run(comm, results, order, minutes)
            case "drop":
                from ginkaku.stages import retention

                retention.run(results, order)
            case "emulator":
                from ginkaku.stages import emulator

                emulator.run(results, order)
            case "figure":
                from ginkaku.report import figures

                figures.run(results, order)
            case _:
                make_product(comm, results, order, self._snapshot_of(order, later))

    def _snapshot_of(self, order: Order, later: Sequence[Order]) -> "SnapshotData | None":
        """Open a task's snapshot. The particles stay in memory if the next task with a snapshot uses the same one."""
        if (path := order.sources.get("snapshot")) is None:
            return None
        from ginkaku.pipeline.snapshot_data import SnapshotData

        data = self._open.pop(path, None)
        self._open.clear()
        data = data or SnapshotData.open(self._comm, self._results / path)
        data.keeps = path == next((each.sources["snapshot"] for each in later if "snapshot" in each.sources), None)
        if data.keeps:
            self._open[path] = data
        return data

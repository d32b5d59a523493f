"""Start a command on its MPI ranks, and end all of them together when one fails."""

import os
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

from ginkaku.base.errors import GinkakuError
from ginkaku.base.launchers import forget_launch, launched_rank, launched_ranks, number_in
from ginkaku.compute import memory, threads
from ginkaku.compute.comm import ALONE, Comm
from ginkaku.compute.placement import check_placement

_THREAD_REQUESTS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_PATIENCE = 2.0  # seconds that a failed rank waits to see whether the others fail too


@contextmanager
def world(
    report: Callable[[BaseException], None], *, ranks: int | None, threads_each: int | None, allocation: str = ""
) -> Iterator[Comm]:
    """Yield all ranks, checked and with their threads set. If the block raises, `report` runs once and all exit.

    `allocation` has the cores of each node that Slurm gave the job, if the ranks must keep to them.
    """
    comm = _all_ranks(ranks)
    failures = _duplicate(comm)  # kept apart, since the other ranks may be inside any call on `comm`
    try:
        _check_size(comm, ranks)
        if allocation:
            check_placement(comm.allgather(socket.gethostname()), threads_each or 1, allocation)
        threads.set_count(_choose_threads(comm, threads_each))
        threads.given[:] = [threads.count()]
        memory.hold_freed_memory()
        yield comm
    except BaseException as error:
        if not _all_arrive(failures):
            report(error)
            sys.stderr.flush()
            time.sleep(0.2)  # the launcher drops what it has not yet forwarded
            comm.Abort(1)
            os._exit(1)  # Abort can return before the launcher acts
        # Of several worlds of one rank, which a wrong launcher starts, only the first speaks.
        if comm.rank == 0 and (comm.size > 1 or not launched_rank()):
            report(error)
        elif comm.size == 1:
            time.sleep(_PATIENCE)
        raise SystemExit(1) from None


class FailureVote:
    """Swallows an exception that all ranks raise in its block, and keeps its text as `problem`.

    One that only some ranks raise goes on, since the others may be waiting for them anywhere.
    """

    def __init__(self, comm: Comm) -> None:
        self._failures, self.problem = _duplicate(comm), ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if error is not None and not (isinstance(error, Exception) and _all_arrive(self._failures)):
            return False
        if self._failures is not ALONE:
            self._failures.Free()
        self.problem = "" if error is None else " ".join(str(error).split()) or repr(error)
        return True


def describe(comm: Comm) -> str:
    """Describe the ranks, their threads, their MPI library and their nodes. All ranks must ask."""
    hosts = Counter(comm.allgather(socket.gethostname()))
    shares = ", ".join(f"{ranks} on {host}" for host, ranks in hosts.most_common(4)) + ", ..." * (len(hosts) > 4)
    nodes = f", {len(hosts)} nodes ({shares})" if len(hosts) > 1 else ""
    return f"{comm.size} rank(s) x {threads.count()} thread(s), {library_name(comm)}{nodes}"


def library_name(comm: Comm) -> str:
    if comm is ALONE:
        return "without MPI"
    from ginkaku.compute import library

    return library.name()


def _all_ranks(expected: int | None) -> Comm:
    """Return the world. A command that is known to have one rank starts no MPI, and so works in any job step."""
    if {expected, launched_ranks()} - {None} == {1}:
        forget_launch()  # a user's analysis may still start MPI
        return ALONE
    from ginkaku.compute.library import MPI

    return MPI.COMM_WORLD


def _duplicate(comm: Comm) -> Comm:
    return ALONE if comm.size == 1 else comm.Dup()


def _check_size(comm: Comm, expected: int | None) -> None:
    """A launcher of another MPI starts N lone copies without complaint, and each would write the same files."""
    launched = launched_ranks() if comm.size == 1 else None
    wanted = expected if expected not in (None, comm.size) else launched
    if wanted not in (None, comm.size):
        raise GinkakuError(
            f"expected {wanted} MPI ranks, but this process is in a world of {comm.size} ({library_name(comm)}). "
            "Start that many with a launcher that belongs to this library, such as the mpiexec beside ginkaku"
        )


def _choose_threads(comm: Comm, requested: int | None) -> int:
    """What was asked for, but never more than this rank's share of the cores that its node's ranks may use."""
    mine = threads.usable_cores()
    share = len(mine)
    if comm.size > 1:
        from ginkaku.compute.library import MPI

        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        share = min(share, len(set().union(*node.allgather(mine))) // node.size)
        node.Free()
    if "SLURM_JOB_ID" in os.environ:  # without cgroups, a job sees cores that it was not given
        share = min(share, number_in(("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")) or share)
    return max(1, min(share, requested or number_in(_THREAD_REQUESTS) or share))


def _all_arrive(failures: Comm) -> bool:
    """Whether every rank has failed. Higher ranks wait longer, so that of several only the lowest reports."""
    if failures.size == 1:
        return True
    barrier = failures.Ibarrier()
    deadline = time.monotonic() + _PATIENCE + min(0.5 * failures.rank, 3.0)
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True

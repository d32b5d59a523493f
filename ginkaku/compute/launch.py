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
from ginkaku.compute import library, memory, threads
from ginkaku.compute.library import MPI
from ginkaku.compute.placement import check_placement

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_LAUNCHER_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")
_THREAD_REQUESTS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_PATIENCE = 2.0  # seconds that a failed rank waits to see whether the others fail too


@contextmanager
def world(
    report: Callable[[BaseException], None], *, ranks: int | None, threads_each: int | None, allocation: str = ""
) -> Iterator[MPI.Comm]:
    """All ranks, checked and with their threads set. If the block raises, `report` runs once and all ranks exit.

    `allocation` has the cores of each node that Slurm gave the job, if the ranks must keep to them.
    """
    comm = MPI.COMM_WORLD
    failures = comm.Dup()  # kept apart, since the other ranks may be inside any call on `comm`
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
        if comm.rank == 0 and (comm.size > 1 or not _from_environment(_LAUNCHER_RANKS)):
            report(error)
        elif comm.size == 1:
            time.sleep(_PATIENCE)
        raise SystemExit(1) from None


class FailureVote:
    """Swallows an exception that all ranks raise in its block, and keeps its text as `problem`.

    One that only some ranks raise goes on, since the others may be waiting for them anywhere.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._failures, self.problem = comm.Dup(), ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if error is not None and not (isinstance(error, Exception) and _all_arrive(self._failures)):
            return False
        self._failures.Free()
        self.problem = "" if error is None else " ".join(str(error).split()) or repr(error)
        return True


def describe(comm: MPI.Comm) -> str:
    """All ranks must ask."""
    hosts = Counter(comm.allgather(socket.gethostname()))
    shares = ", ".join(f"{ranks} on {host}" for host, ranks in hosts.most_common(4)) + ", ..." * (len(hosts) > 4)
    nodes = f", {len(hosts)} nodes ({shares})" if len(hosts) > 1 else ""
    return f"{comm.size} rank(s) x {threads.count()} thread(s), {library.name()}{nodes}"


def _from_environment(names: tuple[str, ...]) -> int | None:
    """The first of these variables that holds a number."""
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)


def _check_size(comm: MPI.Comm, expected: int | None) -> None:
    """A launcher of another MPI starts N lone copies without complaint, and each would write the same files."""
    launched = _from_environment(_LAUNCHER_SIZES) if comm.size == 1 else None
    wanted = expected if expected not in (None, comm.size) else launched
    if wanted not in (None, comm.size):
        raise GinkakuError(
            f"expected {wanted} MPI ranks, but this process is in a world of {comm.size} ({library.name()}). "
            "Start that many with a launcher that belongs to this library, such as the mpiexec beside ginkaku"
        )


def _choose_threads(comm: MPI.Comm, requested: int | None) -> int:
    """What was asked for, but never more than this rank's share of the cores that its node's ranks may use."""
    mine = threads.usable_cores()
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = min(len(mine), len(set().union(*node.allgather(mine))) // node.size)
    node.Free()
    if "SLURM_JOB_ID" in os.environ:  # without cgroups, a job sees cores that it was not given
        share = min(share, _from_environment(("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")) or share)
    return max(1, min(share, requested or _from_environment(_THREAD_REQUESTS) or share))


def _all_arrive(failures: MPI.Comm) -> bool:
    """Whether every rank has failed. Higher ranks wait longer, so that of several only the lowest reports."""
    barrier = failures.Ibarrier()
    deadline = time.monotonic() + _PATIENCE + min(0.5 * failures.rank, 3.0)
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True

"""The probe that `ginkaku check-cluster` runs on the nodes. It tries a little of all that a real job does."""

import fcntl
import os
import socket
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.base.errors import GinkakuError
from ginkaku.base.folders import cache_folder
from ginkaku.compute import library, messages, threads
from ginkaku.files.atomic import write_errors
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.locks import is_locked, sole_writer
from ginkaku.files.products import read_product, write_product
from ginkaku.files.records import write_json

_BYTES = 1 << 25  # that each rank sends, and writes
_PATIENCE = 15.0  # seconds for a file to show on another node


def probe(comm: MPI.Comm, folder: Path, threads_each: int) -> None:
    """Try the network, files, locks and kernel cache on every rank, and write report.json in the folder."""
    mine = {
        "host": socket.gethostname(),
        "threads": threads.count(),
        "network_gb_per_second": _exchange(comm),
        **_files(comm, folder),
        **_locks(comm, folder),
        "cache": _unwritable_cache(),
    }
    report = {"library": library.name(), "threads": threads_each, "ranks": comm.gather(mine)}
    messages.from_root(comm, lambda: write_json(folder / "report.json", report))


def _exchange(comm: MPI.Comm) -> float:
    counts = np.zeros(comm.size, np.int64)
    counts[(comm.rank + 1) % comm.size] = _BYTES
    outgoing, incoming = np.full(_BYTES, comm.rank % 256, np.uint8), np.empty(_BYTES, np.uint8)
    received, seconds = messages.exchange_counts(comm, counts), []
    for _ in range(2):  # the first also makes the connections
        start = time.perf_counter()
        messages.exchange_rows(comm, outgoing, counts, incoming, received)
        seconds.append(time.perf_counter() - start)
    if (incoming != (comm.rank - 1) % comm.size % 256).any():
        raise GinkakuError(f"{library.name()} garbled a message between two nodes")
    return _BYTES / 1e9 / min(seconds)


def _files(comm: MPI.Comm, folder: Path) -> dict[str, Any]:
    """Write a product on each rank and read the next rank's. Return the write rate, delay and clock skew."""
    own, other = (folder / f"rank-{rank}.h5" for rank in (comm.rank, (comm.rank + 1) % comm.size))
    values, start = np.arange(_BYTES // 8), time.perf_counter()
    with messages.shared_errors(comm):
        write_product(own, {"values": (values, "1")}, Provenance(kind="health", settings={}), compressed=False)
    written, skew = time.perf_counter(), time.time() - own.stat().st_mtime
    while not other.exists() and time.perf_counter() < written + _PATIENCE:
        time.sleep(0.2)
    waited = time.perf_counter() - written
    with messages.shared_errors(comm):
        if not other.exists():
            raise GinkakuError(f"{socket.gethostname()} cannot see what another node wrote in {folder.parent}")
        read_product(other)
    return {"write_gb_per_second": _BYTES / 1e9 / (written - start), "file_delay": waited, "clock_skew": skew}


def _locks(comm: MPI.Comm, folder: Path) -> dict[str, bool]:
    """Test whether the other ranks see rank 0's lock on the folder, and whether `flock` alone would show it."""
    with ExitStack() as stack:
        messages.from_root(comm, lambda: bool(stack.enter_context(sole_writer(folder))))
        with write_errors(folder), (folder / ".lock").open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                reaches = False
            except OSError as error:
                reaches = isinstance(error, BlockingIOError | PermissionError)
        found = {"flock": reaches, "guard": is_locked(folder)}
        comm.barrier()
    return found


def _unwritable_cache() -> str:
    """Return the folder of compiled kernels if it cannot be written, or else an empty string."""
    existing = next(folder for folder in (cache_folder(), *cache_folder().absolute().parents) if folder.exists())
    return "" if os.access(existing, os.W_OK) else str(cache_folder())

"""The analysis that `ginkaku check-cluster` runs on the nodes. It tries the network, files, locks and kernel cache."""

import fcntl
import os
import socket
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from ginkaku.base.errors import GinkakuError
from ginkaku.base.folders import cache_folder
from ginkaku.compute import launch, messages, threads
from ginkaku.compute.comm import Comm
from ginkaku.files.atomic import write_errors
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.locks import is_locked, sole_writer
from ginkaku.files.products import read_product, write_product
from ginkaku.pipeline.snapshot import Snapshot

_BYTES = 1 << 25  # that each node sends, and writes
_PATIENCE = 15.0  # seconds for a file to show on another node
_FAST_DEVICES = ("/sys/class/infiniband", "/sys/class/cxi")  # InfiniBand, Omni-Path, RoCE and EFA; Slingshot


def probe(snapshot: Snapshot, folder: str) -> pd.DataFrame:
    """Return a row for each rank. The first rank of each node tries the network and the shared `folder`."""
    comm, host = snapshot.comm, socket.gethostname()
    hosts = comm.allgather(host)
    mine = {"host": host, "threads": threads.count(), "cores": (os.cpu_count() or 1) // hosts.count(host)}
    is_first = hosts.index(host) == comm.rank
    nodes = comm.Split(is_first)
    if is_first:
        own = Path(messages.from_root(nodes, lambda: tempfile.mkdtemp(dir=folder)))  # other jobs probe too
        found = _network(nodes) | _files(nodes, own) | _locks(nodes, own) | {"cache": _unwritable_cache()}
    else:
        found = {}
    return pd.DataFrame(comm.allgather(comm.allgather(found)[hosts.index(host)] | mine))


def _network(nodes: Comm) -> dict[str, Any]:
    """Send a message around the nodes. The kernel counts it on an interface, unless MPI went to the card directly."""
    counts = np.zeros(nodes.size, np.int64)
    counts[(nodes.rank + 1) % nodes.size] = _BYTES
    outgoing, incoming = np.full(_BYTES, nodes.rank % 256, np.uint8), np.empty(_BYTES, np.uint8)
    received, seconds, before = messages.exchange_counts(nodes, counts), [], psutil.net_io_counters(pernic=True)
    for _ in range(3):  # the first also makes the connections
        start = time.perf_counter()
        messages.exchange_rows(nodes, outgoing, counts, incoming, received)
        seconds.append(time.perf_counter() - start)
    if (incoming != (nodes.rank - 1) % nodes.size % 256).any():
        raise GinkakuError(f"{launch.library_name(nodes)} garbled a message between two nodes")
    after = psutil.net_io_counters(pernic=True)
    busy = [name for name in before.keys() & after if after[name].bytes_sent - before[name].bytes_sent > 2 * _BYTES]
    return {
        "library": launch.library_name(nodes),
        "network_gb_per_second": _BYTES / 1e9 / min(seconds),
        "interface": ", ".join(sorted(busy)),
        "fast_devices": ", ".join(sorted(path.name for each in _FAST_DEVICES for path in Path(each).glob("*"))),
    }


def _files(comm: Comm, folder: Path) -> dict[str, Any]:
    """Write a product on each node and read the next node's. Return the write rate, delay and clock skew."""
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


def _locks(comm: Comm, folder: Path) -> dict[str, bool]:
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

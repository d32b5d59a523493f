"""What passes between ranks: sums, errors, rows of particles and blocks of meshes.

Rows and blocks are cut into messages of at most `MESSAGE_BYTES`, so no count reaches MPI's limit of 2^31.
"""

import itertools
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute import threads
from ginkaku.compute.comm import Comm

_Result = TypeVar("_Result")

MESSAGE_BYTES = 1 << 20  # small enough that a packed block is still in the cache when it is sent


@dataclass
class Traffic:
    """What this rank has sent to other ranks so far."""

    bytes: int = 0
    messages: int = 0


traffic = Traffic()


def total(comm: Comm, values: Array) -> Array:
    """The sum of an array over ranks, on every rank."""
    result = np.empty_like(values)
    comm.Allreduce(values, result)
    return result


def largest(comm: Comm, *values: float) -> list[float]:
    """The maximum of each value over ranks, on every rank."""
    result = np.array(values, np.float64)
    if comm.size > 1:
        comm.Allreduce(_mpi().IN_PLACE, result, _mpi().MAX)
    return result.tolist()


@contextmanager
def shared_errors(comm: Comm) -> Iterator[None]:
    """Raise on all ranks the first GinkakuError that the block raises on any. The block must not communicate."""
    caught = None
    try:
        yield
    except GinkakuError as error:
        caught = type(error)(str(error))
    first = -int(largest(comm, -(comm.size if caught is None else comm.rank))[0])
    if first < comm.size:
        raise caught if comm.size == 1 and caught else comm.bcast(caught, first)


def from_root(comm: Comm, function: Callable[[], _Result]) -> _Result:
    """Call a function on rank 0 alone, and give its result or its error to all."""
    with shared_errors(comm):
        result = function() if comm.rank == 0 else None
    return comm.bcast(result)


def wait_quietly(comm: Comm) -> None:
    """A barrier that leaves the cores to whatever one rank has started. MPI's own waits spin."""
    barrier = comm.Ibarrier() if comm.size > 1 else None
    while barrier is not None and not barrier.Test():
        time.sleep(0.05)


def share_of(comm: Comm, count: int) -> slice:
    """This rank's stretch of that many rows, if all get as many."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def exchange_counts(comm: Comm, sent: Array) -> Array:
    """Given how many rows go to each rank, how many come from each."""
    received = np.empty(comm.size, np.int64)
    comm.Alltoall(sent.astype(np.int64), received)
    return received


def exchange_rows(comm: Comm, outgoing: Array, sent: Array, incoming: Array, received: Array) -> None:
    """Send `sent[r]` rows to each rank r and get `received[r]` from it. Both arrays are in order of rank."""
    requests = [comm.Irecv(piece, rank) for rank, piece in _pieces_by_rank(incoming, received)]
    requests += [_send(comm, piece, rank) for rank, piece in _pieces_by_rank(outgoing, sent)]
    _wait_for(requests)


def exchange_with_all(comm: Comm, outgoing: Array, sent: Array, incoming: Array, received: Array) -> None:
    """Do what `exchange_rows` does in one call of MPI, for under 2^31 numbers that go between most pairs of ranks."""
    width = math.prod(incoming.shape[1:])
    comm.Alltoallv((outgoing, width * sent), (incoming, width * received))
    traffic.bytes += int(sent.sum() - sent[comm.rank]) * width * incoming.itemsize
    traffic.messages += int(np.count_nonzero(sent)) - bool(sent[comm.rank])


class Route:
    """For many exchanges between the same two arrays, with `room_out[r]` and `room_in[r]` rows for each rank r."""

    def __init__(self, comm: Comm, outgoing: Array, room_out: Array, incoming: Array, room_in: Array) -> None:
        self._comm, self._row_bytes = comm, incoming[:1].nbytes
        self._leaving = list(_pieces_by_rank(outgoing, room_out))
        self._arriving = list(_pieces_by_rank(incoming, room_in))
        self._statuses = [_mpi().Status() for _ in self._arriving + self._leaving]

    def exchange(self, sent: Array) -> Array:
        """Send each rank r the first `sent[r]` of its rows. Gives how many came from each.

        The lengths of the messages tell that, so only ranks that have room for each other meet.
        """
        comm, left = self._comm, sent.copy()
        requests = [comm.Irecv(piece, rank) for rank, piece in self._arriving]
        for rank, piece in self._leaving:
            requests.append(_send(comm, piece[: left[rank]], rank))
            left[rank] = max(left[rank] - len(piece), 0)
        _wait_for(requests, self._statuses)
        received = np.zeros(len(left), np.int64)
        for (rank, _), status in zip(self._arriving, self._statuses, strict=False):
            received[rank] += status.Get_count() // self._row_bytes
        return received


def exchange_blocks(
    comm: Comm,
    outgoing: Callable[[int], list[Array]],
    incoming: Callable[[int], list[Array]],
    targets: Array,
    sources: Array,
    *,
    add: bool = False,
) -> None:
    """Copy or add the views `outgoing(r)` into the views `incoming(me)` of each rank r, which have the same shapes.

    `targets` and `sources` tell for each rank whether this rank has views for it, and from it. Only those ranks are
    visited. Ranks meet in a fixed order and one message at a time, so sums are reproducible and buffers stay small.
    """
    for source, target in zip(outgoing(comm.rank), incoming(comm.rank), strict=True):
        place(source, target, add=add)
    shifts = np.union1d(np.flatnonzero(targets) - comm.rank, comm.rank - np.flatnonzero(sources)) % comm.size
    for shift in np.unique(shifts[shifts > 0]).tolist():
        ahead, behind = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        bundles = _bundles(outgoing(ahead)), _bundles(incoming(behind))
        for leaving, arriving in itertools.zip_longest(*bundles):
            requests = [_send(comm, _packed(leaving), ahead)] if leaving else []
            if arriving:
                buffer, parts = _buffer_for(arriving)
                comm.Recv(buffer, behind)
                for part, target in zip(parts, arriving, strict=True):
                    _place_rows(0, len(part), part, target, add)
            _wait_for(requests)


def place(source: Array, target: Array, *, add: bool = False) -> None:
    """Copy or add one view into another, on the threads."""
    threads.split(_place_rows, len(source), source, target, add, grain=max(1, 2**16 // max(1, source[:1].size)))


def _mpi() -> Any:
    """Return mpi4py's `MPI`. Only code that has several ranks may ask, and then it is loaded already."""
    return sys.modules["mpi4py.MPI"]


def _wait_for(requests: list[Any], statuses: list[Any] | None = None) -> None:
    if requests:
        _mpi().Request.Waitall(requests, statuses)


def _bundles(views: Iterable[Array]) -> Iterator[list[Array]]:
    """The pieces of some views, as many at a time as fit in a message."""
    bundle: list[Array] = []
    room = MESSAGE_BYTES
    for piece in _pieces(views):
        if piece.nbytes > room:
            yield bundle
            bundle, room = [], MESSAGE_BYTES
        bundle.append(piece)
        room -= piece.nbytes
    if bundle:
        yield bundle


def _buffer_for(bundle: list[Array]) -> tuple[Array, list[Array]]:
    """Room for a message, and its stretch for each piece, in that piece's shape."""
    stops = list(itertools.accumulate(piece.size for piece in bundle))
    buffer = np.empty(stops[-1], bundle[0].dtype)
    return buffer, [buffer[stop - p.size : stop].reshape(p.shape) for p, stop in zip(bundle, stops, strict=True)]


def _packed(bundle: list[Array]) -> Array:
    buffer, parts = _buffer_for(bundle)
    for part, piece in zip(parts, bundle, strict=True):
        part[...] = piece
    return buffer


def _place_rows(start: int, stop: int, source: Array, target: Array, add: bool) -> None:
    if add:
        target[start:stop] += source[start:stop]
    else:
        target[start:stop] = source[start:stop]


def _send(comm: Comm, piece: Array, rank: int) -> Any:
    traffic.bytes += piece.nbytes
    traffic.messages += 1
    return comm.Isend(piece, rank)


def _pieces(views: Iterable[Array]) -> Iterator[Array]:
    for view in views:
        if view.size == 0:
            continue
        rows = MESSAGE_BYTES // (view.nbytes // len(view))
        if rows == 0:
            yield from _pieces(view)
        else:
            yield from (view[start : start + rows] for start in range(0, len(view), rows))


def _pieces_by_rank(rows: Array, counts: Array) -> Iterator[tuple[int, Array]]:
    stops = counts.cumsum()
    for rank in counts.nonzero()[0].tolist():
        for piece in _pieces([rows[stops[rank] - counts[rank] : stops[rank]]]):
            yield rank, piece

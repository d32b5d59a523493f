"""Ghosts: copies of other ranks' particles that lie within reach of this rank's domain."""

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.compute import messages, threads
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.particles import BOX, separation
from ginkaku.spatial.sorting import take


class Ghosts:
    """Which particles each rank lends to which. A rank holds a ghost once, whichever of its images is near."""

    def __init__(self, comm: MPI.Comm, domains: Domains, positions: Array, reach: int) -> None:
        """`reach` is in fixed-point units, and every particle must lie in its rank's domain."""
        centres, halves = (domains.lower + domains.upper) // 2, (domains.upper - domains.lower) // 2 + 1
        apart = abs((centres - centres[comm.rank] + BOX // 2) % BOX - BOX // 2) - halves - halves[comm.rank]
        neighbours = [rank for rank in np.flatnonzero((apart <= reach).all(axis=1)) if rank != comm.rank]
        near = np.empty(len(positions), np.bool_)
        lent = [np.empty(0, np.int32)]
        self._sent = np.zeros(comm.size, np.int64)
        for rank in neighbours:
            threads.split(_mark_near, len(positions), positions, centres[rank], halves[rank], float(reach), near)
            lent.append(np.flatnonzero(near).astype(np.int32))
            self._sent[rank] = len(lent[-1])
        self._comm = comm
        self._lent = np.concatenate(lent)
        self._received = messages.exchange_counts(comm, self._sent)

    def __len__(self) -> int:
        return int(self._received.sum())

    def fetch(self, rows: Array) -> Array:
        """The ghosts' rows of an array that has one row for each particle of its rank."""
        result = np.empty((len(self), *rows.shape[1:]), rows.dtype)
        messages.exchange_rows(self._comm, take(rows, self._lent), self._sent, result, self._received)
        return result

    def refresh(self, changed: Array, *pairs: tuple[Array, Array]) -> None:
        """Update only the ghosts of the particles flagged as `changed`, in each pair (own rows, ghosts' rows)."""
        if self._comm.size == 1:
            return
        entries = np.flatnonzero(changed[self._lent])
        sent_starts = np.append(0, self._sent.cumsum())
        sent = np.diff(np.searchsorted(entries, sent_starts))
        received = messages.exchange_counts(self._comm, sent)
        # One message to each neighbour: every record holds its place in that neighbour's list, and its rows.
        record = np.dtype(
            [("place", np.int32), *((f"{i}", own.dtype, own.shape[1:]) for i, (own, _) in enumerate(pairs))]
        )
        outgoing, incoming = np.empty(len(entries), record), np.empty(received.sum(), record)
        outgoing["place"] = entries - np.repeat(sent_starts[:-1], sent)
        for i, (own, _) in enumerate(pairs):
            outgoing[f"{i}"] = take(own, self._lent[entries])
        as_bytes = [rows.view(np.uint8).reshape(-1, record.itemsize) for rows in (outgoing, incoming)]
        messages.exchange_rows(self._comm, as_bytes[0], sent, as_bytes[1], received)
        places = incoming["place"] + np.repeat(self._received.cumsum() - self._received, received)
        for i, (_, copies) in enumerate(pairs):
            copies[places] = incoming[f"{i}"]


@kernel
def _mark_near(start: int, stop: int, positions: Array, centre: Array, half: Array, reach: float, near: Array) -> None:
    for i in range(start, stop):
        squared = 0.0
        for axis in range(3):
            squared += max(abs(float(separation(positions[i, axis], centre[axis]))) - half[axis], 0.0) ** 2
        near[i] = squared <= reach**2

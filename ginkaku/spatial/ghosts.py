"""Ghosts: copies of other ranks' particles that lie within reach of this rank's domain."""

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.compute import messages, simd, threads
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.particles import BOX, point, separation
from ginkaku.spatial.sorting import take

_RECORD = 7  # words in an update: the ghost's place among those from its rank, a position and a velocity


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

    def refresh(self, changed: Array, own: tuple[Array, Array], copies: tuple[Array, Array]) -> None:
        """Update the ghosts' positions and velocities, but only for the particles that are flagged as `changed`."""
        if self._comm.size == 1:
            return
        outgoing, sent = np.empty((len(self._lent), _RECORD), np.uint32), np.empty_like(self._sent)
        _pack(self._lent, self._sent, changed, own[0], own[1].view(np.uint32), outgoing, sent)
        incoming = np.empty((len(copies[0]), _RECORD), np.uint32)
        received = messages.exchange_first_rows(self._comm, outgoing, self._sent, sent, incoming, self._received)
        _unpack(incoming, received, self._received, copies[0], copies[1].view(np.uint32))


@kernel
def _pack(
    lent: Array, lent_counts: Array, changed: Array, positions: Array, velocities: Array, records: Array, counts: Array
) -> None:
    first = 0
    for rank in range(len(counts)):
        row = first
        for place, i in enumerate(lent[first : first + lent_counts[rank]]):
            records[np.uint64(row), 0] = place  # without a branch, which could not be foreseen
            row += changed[np.uint32(i)]
        for record in records[first:row]:
            simd.store(record, 1, point(positions, lent[first + record[0]]))
            simd.store(record, 4, point(velocities, lent[first + record[0]]))
        counts[rank], first = row - first, first + lent_counts[rank]


@kernel
def _unpack(records: Array, counts: Array, ghost_counts: Array, positions: Array, velocities: Array) -> None:
    first = 0
    for rank in range(len(counts)):
        for record in records[first : first + counts[rank]]:
            simd.store(positions, 3 * (first + record[0]), simd.load(record, 1, 3))
            simd.store(velocities, 3 * (first + record[0]), simd.load(record, 4, 3))
        first += ghost_counts[rank]


@kernel
def _mark_near(start: int, stop: int, positions: Array, centre: Array, half: Array, reach: float, near: Array) -> None:
    for i in range(start, stop):
        squared = 0.0
        for axis in range(3):
            squared += max(abs(float(separation(positions[i, axis], centre[axis]))) - half[axis], 0.0) ** 2
        near[i] = squared <= reach**2

"""Sending rows to ranks that the sender names, and answers back. (Particles that go by position use `Migration`.)"""

import math

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages
from ginkaku.compute.comm import Comm
from ginkaku.spatial.sorting import sort_by_key


class Delivery:
    """Apply it to each array in turn. Rows arrive in order of their sender, and each sender's in their own order."""

    def __init__(self, comm: Comm, destinations: Array) -> None:
        self._comm = comm
        self._order, starts = sort_by_key(destinations.astype(np.int32), comm.size)
        self._sent = np.diff(starts)
        self._received = messages.exchange_counts(comm, self._sent)

    def __call__(self, rows: Array) -> Array:
        return rows if self._comm.size == 1 else self._exchange(rows[self._order], self._sent, self._received)

    def answer(self, rows: Array) -> Array:
        """Given a row for each that arrived, the row for each that was sent."""
        if self._comm.size == 1:
            return rows
        answers = self._exchange(np.ascontiguousarray(rows), self._received, self._sent)
        result = np.empty_like(answers)
        result[self._order] = answers
        return result

    def _exchange(self, rows: Array, sent: Array, received: Array) -> Array:
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        width = rows.itemsize * math.prod(rows.shape[1:])
        outgoing, incoming = (array.reshape(-1).view(np.uint8).reshape(len(array), width) for array in (rows, result))
        messages.exchange_rows(self._comm, outgoing, sent, incoming, received)
        return result


def first_row(comm: Comm, count: int) -> int:
    """The place of this rank's first row among those of all ranks."""
    return sum(comm.allgather(count)[: comm.rank])


def equal_loads(comm: Comm, loads: Array) -> Array:
    """The rank for each row, if the rows of all ranks keep their order and each rank gets an equal load."""
    before = first_row(comm, int(loads.sum())) + loads.cumsum() - loads
    return np.minimum(before * comm.size // max(comm.allreduce(int(loads.sum())), 1), comm.size - 1)


def look_up(comm: Comm, values: Array, rows: Array) -> Array:
    """Any rows of an array whose parts lie on the ranks in order."""
    stops = np.cumsum(comm.allgather(len(values)))
    ask = Delivery(comm, np.searchsorted(stops, rows, side="right"))
    return ask.answer(values[ask(rows) - (stops[comm.rank] - len(values))])

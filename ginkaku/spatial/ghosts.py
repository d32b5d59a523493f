"""Ghosts: copies of other ranks' particles that lie within reach of this rank's domain."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.particles import BOX, separation
from ginkaku.spatial.sorting import take

_ROUNDING = 4  # fixed-point units that cover the rounding of two domains' centres and half sides


class Ghosts:
    """Which particles each rank lends to which. A rank holds a ghost once, whichever of its images is near."""

    def __init__(self, comm: Comm, domains: Domains, positions: Array, reach: int) -> None:
        """`reach` is in fixed-point units, and every particle must lie in its rank's domain."""
        centres, halves = (domains.lower + domains.upper) // 2, (domains.upper - domains.lower) // 2 + 1
        apart = abs((centres - centres[comm.rank] + BOX // 2) % BOX - BOX // 2) - halves - halves[comm.rank]
        neighbours = [rank for rank in np.flatnonzero((apart <= reach).all(axis=1)) if rank != comm.rank]
        lent, self.sent = [np.empty(0, np.int32)], np.zeros(comm.size, np.int64)
        if neighbours:
            # A rank can have dozens of neighbours, and none reaches the core of its domain.
            own = halves[comm.rank]
            core = np.where(own > BOX // 2, own, own - reach - _ROUNDING)
            rim = np.flatnonzero(~_within(positions, centres[comm.rank], core, 0)).astype(np.int32)
            on_rim = take(positions, rim)
        for rank in neighbours:
            lent.append(rim[_within(on_rim, centres[rank], halves[rank], reach)])
            self.sent[rank] = len(lent[-1])
        self.comm = comm
        self.lent = np.concatenate(lent)  # `sent[r]` particles for each rank r in turn
        self.received = messages.exchange_counts(comm, self.sent)

    def __len__(self) -> int:
        return int(self.received.sum())

    def fetch(self, rows: Array) -> Array:
        """The ghosts' rows of an array that has one row for each particle of its rank."""
        result = np.empty((len(self), *rows.shape[1:]), rows.dtype)
        messages.exchange_rows(self.comm, take(rows, self.lent), self.sent, result, self.received)
        return result


def _within(positions: Array, centre: Array, half: Array, reach: int) -> Array:
    """Which positions are no further than `reach` from a box."""
    near, box = np.empty(len(positions), np.bool_), (tuple(centre.tolist()), tuple(half.astype(float).tolist()))
    threads.split(_mark_near, len(positions), positions, *box, float(reach), near)
    return near


@kernel
def _mark_near(start: int, stop: int, positions: Array, centre: tuple, half: tuple, reach: float, near: Array) -> None:
    flat = positions.reshape(positions.size)  # with a known stride, the loop is vectorised
    for i in range(np.uint64(start), np.uint64(stop)):
        squared = 0.0
        for axis in range(3):
            along = separation(flat[np.uint64(3) * i + np.uint64(axis)], centre[axis])
            squared += max(abs(np.float64(along)) - half[axis], 0.0) ** 2
        near[i] = squared <= reach**2

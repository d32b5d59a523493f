"""The straight paths of ghosts, kept up to date while their own ranks kick them."""

from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import messages, simd
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.particles import Particles, point

_RECORD = 7  # words in an update: the ghost's place among those from its rank, an origin and a velocity
_NONE = -1


class _Loans(NamedTuple):
    """A loan is one entry of `Ghosts.lent`. Each particle's are chained, so that finding them takes no search."""

    last: Array  # (particles,) int32: a particle's last loan, or _NONE
    earlier: Array  # (loans,) int32: the same particle's loan before it, or _NONE
    borrowers: Array  # (loans,) int32: the rank that holds the ghost
    firsts: Array  # (ranks,) int64: the first loan to each rank


class GhostPaths:
    """The ghosts' `origins` and, from the first `refresh` on, their `velocities`."""

    def __init__(self, ghosts: Ghosts, particles: Particles) -> None:
        comm, lent = ghosts.comm, ghosts.lent
        self.origins = ghosts.fetch(particles.positions)
        self.velocities = np.zeros(self.origins.shape, np.float32)
        self._ghosts, self._particles, self._refreshed = ghosts, particles, False
        self._loans = _Loans(
            np.full(len(particles) if len(lent) else 0, _NONE, np.int32),
            np.empty_like(lent),
            np.repeat(np.arange(comm.size, dtype=np.int32), ghosts.sent),
            ghosts.sent.cumsum() - ghosts.sent,
        )
        if len(lent):
            _chain(lent, self._loans)
        self._outgoing, self._incoming = (np.empty((rows, _RECORD), np.uint32) for rows in (len(lent), len(ghosts)))
        self._route = messages.Route(comm, self._outgoing, ghosts.sent, self._incoming, ghosts.received)

    def refresh(self, changed: Array | None) -> None:
        """Pass on the paths of the particles that are listed as `changed`, or of all. The first call passes on all."""
        ghosts, particles = self._ghosts, self._particles
        if ghosts.comm.size == 1:
            return
        sent = np.zeros(len(ghosts.sent), np.int64)
        if len(ghosts.lent):
            if changed is None or not self._refreshed:
                changed = np.flatnonzero(self._loans.last != _NONE).astype(np.int32)
            _pack(changed, self._loans, particles.positions, particles.velocities.view(np.uint32), self._outgoing, sent)
        received, self._refreshed = self._route.exchange(sent), True
        _unpack(self._incoming, received, ghosts.received, self.origins, self.velocities.view(np.uint32))


@kernel
def _chain(lent: Array, loans: _Loans) -> None:
    for loan, i in enumerate(lent):
        loans.earlier[loan], loans.last[i] = loans.last[i], loan


@kernel
def _pack(changed: Array, loans: _Loans, origins: Array, velocities: Array, records: Array, counts: Array) -> None:
    """No particle may be listed twice, since each rank's records have only the room of its loans."""
    for i in changed:
        loan = loans.last[np.uint32(i)]
        while loan != _NONE:
            rank = np.uint32(loans.borrowers[np.uint32(loan)])
            record = records[np.uint64(loans.firsts[rank] + counts[rank])]
            record[0] = loan - loans.firsts[rank]
            simd.store(record, 1, point(origins, i))
            simd.store(record, 4, point(velocities, i))
            counts[rank] += 1
            loan = loans.earlier[np.uint32(loan)]


@kernel
def _unpack(records: Array, counts: Array, ghost_counts: Array, origins: Array, velocities: Array) -> None:
    first = 0
    for rank in range(len(counts)):
        for record in records[first : first + counts[rank]]:
            simd.store(origins, 3 * (first + record[0]), simd.load(record, 1, 3))
            simd.store(velocities, 3 * (first + record[0]), simd.load(record, 4, 3))
        first += ghost_counts[rank]

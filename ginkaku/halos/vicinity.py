"""Hosts and satellites of haloes that are spread over the ranks, each of which has a stretch of the catalogue."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import largest
from ginkaku.halos import neighbours
from ginkaku.spatial.delivery import Delivery, first_row, look_up
from ginkaku.spatial.domains import balance, owners_of
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.particles import BOX, to_fixed


class Vicinity:
    """Brings to each rank the haloes of one part of the box, and all others within `reach` of it, in Mpc/h."""

    def __init__(self, comm: Comm, positions: Array, reach: float, box: float) -> None:
        fixed = to_fixed(positions / box)
        domains = balance(comm, fixed)
        self._send = Delivery(comm, owners_of(domains, fixed))
        fixed = self._send(fixed)
        self._ghosts = Ghosts(comm, domains, fixed, int(reach / box * BOX * 1.001) + 4)
        numbers = self._send(first_row(comm, len(positions)) + np.arange(len(positions)))
        numbers = np.concatenate([numbers, self._ghosts.fetch(numbers)])
        self._order = np.argsort(numbers, kind="stable")
        self.numbers = numbers[self._order]  # of their rows in the catalogue, rising
        self.is_own = self._order < len(fixed)  # and not a neighbour's

    def gather(self, rows: Array) -> Array:
        """Given a value or a vector for each of this rank's rows, those of the haloes that it has been brought."""
        own = self._send(np.ascontiguousarray(rows))
        return np.concatenate([own, self._ghosts.fetch(own)])[self._order]

    def answer(self, values: Array) -> Array:
        """The way back."""
        return self._send.answer(values[self.is_own])


def hosts_of(comm: Comm, positions: Array, radii: Array, box: float) -> Array:
    """As `neighbours.hosts_of`."""
    near = Vicinity(comm, positions, largest(comm, radii.max(initial=0))[0], box)
    hosts = neighbours.hosts_of(near.gather(positions), near.gather(radii), box)
    return near.answer(np.where(hosts < 0, -1, near.numbers[hosts]))


def outranked(comm: Comm, positions: Array, radii: Array, strength: Array, box: float) -> Array:
    """As `neighbours.outranked`."""
    near = Vicinity(comm, positions, largest(comm, radii.max(initial=0))[0], box)
    return near.answer(neighbours.outranked(near.gather(positions), near.gather(radii), near.gather(strength), box))


def top_hosts(comm: Comm, hosts: Array) -> Array:
    """The halo at the top of each one's chain of hosts, which is itself if it has none."""
    tops = np.where(hosts < 0, first_row(comm, len(hosts)) + np.arange(len(hosts)), hosts)
    climbing = np.flatnonzero(hosts >= 0)
    while comm.allreduce(len(climbing)):
        above = look_up(comm, hosts, tops[climbing])
        climbing = climbing[above >= 0]
        tops[climbing] = above[above >= 0]
    return tops

"""Choosing which halo of an output continues each branch, by the votes of the branch's tracers."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.halos.vicinity import top_hosts
from ginkaku.spatial.delivery import first_row, look_up
from ginkaku.spatial.spread import is_first_choice, locate, look_up_or, place_at
from ginkaku.trees.outputs import Output
from ginkaku.trees.rows import TRACERS

_WEIGHTS = np.rint(1000 / (1 + np.sqrt(np.arange(TRACERS)))).astype(np.int32)  # whole numbers, so that sums are exact
_LEAST_SHARE = 0.2  # of the votes, below which a halo cannot be a descendant
_COMPARABLE = 0.4  # the least ratio of V_max at which the finder may have taken the wrong core for the host's


class Votes(NamedTuple):
    """Holds the halo that has each tracer, or -1, and that halo's share of the votes in the tracer's row."""

    halos: Array
    shares: Array

    def best(self, is_allowed: Array | bool = True) -> tuple[Array, Array]:
        """Return each row's allowed halo with the most votes, or -1 if none has enough, and its share."""
        shares = np.where(is_allowed & (self.halos >= 0), self.shares, 0)
        rows, places = np.arange(len(shares)), shares.argmax(axis=1)
        return np.where(shares[rows, places] >= _LEAST_SHARE, self.halos[rows, places], -1), shares[rows, places]


def count_votes(comm: Comm, tracers: Array, member_ids: Array, member_owners: Array) -> Votes:
    """Find the haloes that have some rows of tracers among their members, and count the votes."""
    exists, halos = tracers >= 0, np.full(tracers.shape, -1)
    halos[exists] = look_up_or(comm, member_owners, locate(comm, member_ids, tracers[exists]), -1)
    weights, votes = _WEIGHTS * exists, np.zeros(tracers.shape, np.int32)
    for place in range(TRACERS):
        votes += (halos == halos[:, place, None]) * weights[:, place, None]
    return Votes(halos, (votes / np.maximum(weights.sum(axis=1, keepdims=True), 1)).astype(np.float32))


def continuations(comm: Comm, votes: Votes, branches: Mapping[str, Array], halo_count: int) -> Array:
    """Return the number of the halo that continues each branch, or -1. This rank has `halo_count` of the haloes.

    `branches` has the `id` of each branch's last halo, its recent `mass`, and whether it `is_lost`. Each branch asks
    for the halo with most of its votes. A halo takes the branch that brings it the most mass, and one that is not lost
    before any other. The rest then ask among the haloes that are still free, since a subhalo may have lost most of its
    tracers to its host.
    """
    chosen, is_free = np.full(len(votes.halos), -1), np.ones(halo_count, np.bool_)
    for _ in range(2):
        waiting = np.flatnonzero(chosen < 0)
        own = Votes(votes.halos[waiting], votes.shares[waiting])
        wanted, shares = own.best(look_up_or(comm, is_free, own.halos, False))
        asking, shares, wanted = waiting[wanted >= 0], shares[wanted >= 0], wanted[wanted >= 0]
        keys = branches["is_lost"][asking], -shares * branches["mass"][asking], branches["id"][asking]
        won = is_first_choice(comm, wanted, *keys)
        chosen[asking[won]] = wanted[won]
        place_at(comm, is_free, wanted[won], np.zeros(won.sum(), np.bool_))
    return chosen


def cores_by_history(comm: Comm, output: Output, earlier_masses: Array) -> Array:
    """Return for each halo the number of the halo whose core it should have, which is nearly always its own.

    In a major merger, the finder gives all the shared matter to whichever core looks deeper at the moment. The host
    stays the host if its core gets that matter back. `earlier_masses` has the recent mass of each core's branch.
    """
    halos = output.halos
    numbers, tops = first_row(comm, len(halos)) + np.arange(len(halos)), top_hosts(comm, halos["host_id"])
    host_masses, host_speeds = (look_up(comm, values, tops) for values in (earlier_masses, halos["vmax"]))
    rivals = np.flatnonzero((earlier_masses > host_masses) & (halos["vmax"] > _COMPARABLE * host_speeds))
    rivals = rivals[is_first_choice(comm, tops[rivals], -earlier_masses[rivals], numbers[rivals])]
    cores = numbers.copy()
    cores[rivals] = tops[rivals]
    place_at(comm, cores, tops[rivals], numbers[rivals])
    return cores

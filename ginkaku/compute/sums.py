"""Sums that are the same to the bit in any order, and so on any number of ranks."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import total

_COARSE, _FINE = 2.0**16, 2.0**30  # a term is split into whole numbers of 2^-16 and of 2^-46


class ExactSums:
    """A row of sums for each group. Terms are rounded to 1e-14, there may be 1e10 of them, and a sum may reach 1e14."""

    def __init__(self, groups: int, width: int) -> None:
        self._sums = np.zeros((2, groups, width), np.int64)

    def add(self, groups: Array, terms: Array) -> None:
        """`terms` has a row for each entry of `groups`."""
        order = np.argsort(groups)
        present, starts = np.unique(groups[order], return_index=True)
        scaled = terms[order] * np.float64(_COARSE)
        coarse = np.rint(scaled)
        for sums, whole in zip(self._sums, (coarse, np.rint((scaled - coarse) * _FINE)), strict=True):
            sums[present] += np.add.reduceat(whole.astype(np.int64), starts)

    def total(self, comm: Comm) -> Array:
        """Over all ranks, by group and column."""
        coarse, fine = total(comm, self._sums)
        return (coarse + fine / _FINE) / _COARSE

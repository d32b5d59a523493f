"""The linear theory that travels with a snapshot, so that its analysis needs no tables."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.cosmology.lookup import power_law_spline
from ginkaku.cosmology.tables import Tables
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.files.snapshots import read_extra


@dataclass(frozen=True)
class LinearTheory:
    linear: Array  # rows of k, P_cb and P_total at the snapshot's time
    expansion: Array  # rows of a and H / H_0, and for a separate universe then the global ones
    primordial: Array | None = None  # k^3 P_zeta / (2 pi^2) at the same k, if the run has f_NL

    @classmethod
    def from_tables(cls, tables: Tables, a: float) -> Self:
        linear = [tables.k, tables.power_cb(tables.k, a), tables.power_total(tables.k, a)]
        expansion = [tables.a, tables.E, *(tables.global_expansion if tables.is_patch else ())]
        primordial = tables.primordial if tables.parameters.get("f_NL") else None
        return cls(np.column_stack(linear), np.column_stack(expansion), primordial)

    @classmethod
    def from_snapshot(cls, snapshot: SnapshotFile) -> Self | None:
        """Read what a snapshot stores, or return None if it was made without tables."""
        linear, expansion = read_extra(snapshot, "linear"), read_extra(snapshot, "expansion")
        return (
            None if linear is None or expansion is None else cls(linear, expansion, read_extra(snapshot, "primordial"))
        )

    def total_over_cb(self, k: Array) -> Array:
        """Return the linear P_total / P_cb, which is NaN beyond the tables."""
        return power_law_spline(self.linear[:, 0], self.linear[:, 2] / self.linear[:, 1])(k)


def theory_to_store(tables: Tables | None, a: float) -> dict[str, Array]:
    arrays = {} if tables is None else vars(LinearTheory.from_tables(tables, a))
    return {name: values for name, values in arrays.items() if values is not None}

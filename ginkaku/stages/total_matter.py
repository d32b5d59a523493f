"""The linear ratio P_total / P_cb, which travels with a snapshot so that its analysis needs no tables."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.cosmology.lookup import power_law_spline
from ginkaku.cosmology.tables import Tables
from ginkaku.files.snapshot_headers import Snapshot
from ginkaku.files.snapshots import read_extra

_NAME = "total_over_cb"


def ratio_to_store(tables: Tables | None, a: float) -> dict[str, Array]:
    if tables is None:
        return {}
    return {_NAME: np.column_stack([tables.k, tables.power_total(tables.k, a) / tables.power_cb(tables.k, a)])}


def stored_ratio(snapshot: Snapshot, k: Array) -> Array:
    """The ratio at these wavenumbers: NaN beyond the tables, and 1 if the snapshot was made without any."""
    stored = read_extra(snapshot, _NAME)
    if stored is None:
        return np.ones_like(k)
    return power_law_spline(*stored.T)(k)

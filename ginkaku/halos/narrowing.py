"""Keeping a part of a sample's haloes, by a condition on their properties or by percentiles of them."""

from collections.abc import Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import mix, uniform
from ginkaku.clustering.sample_settings import Sample
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import shared_errors, total
from ginkaku.spatial.ranking import places_in_order

_BINS_A_DECADE, _DECADES = 20, 20  # of what ranks the haloes, for percentiles at fixed mass


def narrowed(comm: Comm, sample: Sample, properties: Mapping[str, Array], ids: Array, masses: Array) -> Array:
    """Return which of this rank's haloes to keep. `masses` has the column that ranks them."""
    is_kept = np.ones(len(ids), np.bool_)
    if sample.where:
        import pandas as pd  # which most jobs can do without

        from ginkaku.files.tables import Condition

        with shared_errors(comm):
            is_kept = (
                Condition.from_text(sample.where, list(properties)).test(pd.DataFrame(properties)).to_numpy(copy=True)
            )
    bins = np.zeros(len(ids), np.int64)
    if sample.at_fixed_mass:
        bins = mass_bins(masses)
    for name, (low, high) in sorted((sample.percentiles or {}).items()):
        rows = np.flatnonzero(is_kept & np.isfinite(properties[name]))
        places, is_kept = _percentiles(comm, properties[name][rows], bins[rows], ids[rows]), np.zeros_like(is_kept)
        is_kept[rows] = (places >= low) & (places < high)
    return is_kept


def mass_bins(masses: Array) -> Array:
    """Return the number of each halo's bin, within which haloes count as having one mass."""
    return np.clip(_BINS_A_DECADE * np.log10(np.maximum(masses, 1)), 0, _BINS_A_DECADE * _DECADES).astype(np.int64)


def halves(comm: Comm, values: Array, masses: Array, ids: Array) -> Array:
    """Return 1 for the haloes above the median of a property at their mass, and else -1. NaN counts as the least."""
    return np.where(_percentiles(comm, np.nan_to_num(values, nan=-np.inf), mass_bins(masses), ids) >= 50, 1.0, -1.0)


def _percentiles(comm: Comm, values: Array, bins: Array, ids: Array) -> Array:
    """Return each value's percentile within its bin.

    Equal values are put in random order, and each halo gets a random place within its own step. So a range of
    percentiles takes its share of the haloes on average, even from a bin that has only one.
    """
    bits, words = (values + 0.0).astype(np.float64).view(np.uint64), mix(ids.astype(np.uint64))
    rising = np.where(values < 0, ~bits, bits | np.uint64(1 << 63))
    counts = total(comm, np.bincount(bins, minlength=_BINS_A_DECADE * _DECADES + 1))
    places = places_in_order(comm, bins.astype(np.uint16), rising, words) - (counts.cumsum() - counts)[bins]
    return 100 * (places + uniform(words)) / counts[bins]

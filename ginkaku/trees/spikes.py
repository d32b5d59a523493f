"""Taking the finder's passing errors out of the masses along main branches.

A halo that is in no other cannot lose a fifth of its mass and regain it within a dynamical time. A finder's masses do
that all the time, when it splits a small halo in two or counts a passing neighbour in. So each mass is replaced by
the median over the nearby outputs. A mass that only grows is not changed by that, however suddenly it grows. The median
stops where a branch enters a host, so stripping and the peak before it stay as they were found.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ginkaku.base.arrays import Array

_REACH = 0.11  # in ln a, to either side


def neighbours_in_time(
    own: Array, earlier: Array, later: Array, redshifts: Sequence[float], fetch: Callable[[Array, Array], Array]
) -> list[Array]:
    """Return the rows of each row's median, an array for each step in time. `fetch(array, rows)` reads any rows.

    `earlier` and `later` have each row's neighbours on its branch, and the row's `own` number where the median stops.
    """
    step = np.median(-np.diff(np.log1p(redshifts))) if len(redshifts) > 1 else np.inf
    rows, before, after = [own], own, own
    for _ in range(round(_REACH / step)):
        before, after = fetch(earlier, before), fetch(later, after)
        rows += [before, after]
    return rows


def without_spikes(masses: Array, is_alone: Array, redshifts: Sequence[float]) -> Array:
    """Return the medians of an array that has a row for each branch and a column for each output."""
    own, is_joined = np.arange(masses.size).reshape(masses.shape), is_alone[:, 1:] & is_alone[:, :-1]
    earlier, later = own - np.pad(is_joined, ((0, 0), (1, 0))), own + np.pad(is_joined, ((0, 0), (0, 1)))
    rows = neighbours_in_time(own.ravel(), earlier.ravel(), later.ravel(), redshifts, np.take)
    return np.median(masses.ravel()[np.array(rows)], axis=0).reshape(masses.shape)

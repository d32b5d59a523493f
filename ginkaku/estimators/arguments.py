"""Checking a user's arrays, and turning them into the package's."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.launchers import launched_ranks
from ginkaku.base.units import for_astropy
from ginkaku.compute import threads as pool
from ginkaku.compute.comm import ALONE, Comm
from ginkaku.compute.messages import shared_errors
from ginkaku.spatial.particles import to_fixed

_MOST_BINS = 1000
_FURTHEST = 2  # boxes, that a point may lie outside the box before its unit is doubted


class Sample(NamedTuple):
    """One rank's share of a set of points."""

    positions: Array  # fixed-point
    weights: Array | None  # whose mean over all ranks is 1
    size: int  # on all ranks
    squares: float  # the sum of the squared weights on all ranks


@contextmanager
def running(box: Any, comm: Any, threads: int | None, axis: int = 2) -> Iterator[Comm]:
    """Check the arguments that all estimators have, and use the threads within the block."""
    check_positive("box", box)
    if not isinstance(axis, Integral) or axis not in (0, 1, 2):
        raise GinkakuError(f"axis should be 0, 1 or 2, but is {axis!r}")
    if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= 1024):
        raise GinkakuError(f"threads should be a whole number from 1 to 1024, but is {threads!r}")
    with pool.using(threads or pool.usual_count(launched_ranks() or 1)):
        yield ALONE if comm is None else comm


def check_positive(name: str, value: Any) -> None:
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise GinkakuError(f"{name} should be one number above zero, but is {value!r}")


def sample_of(
    comm: Comm, positions: ArrayLike, weights: ArrayLike | None, box: float, names: str = "positions weights"
) -> Sample:
    """Check a set of points on all ranks. `names` are those of its two arguments."""
    name, weights_name = names.split()
    with shared_errors(comm):
        points = _numbers(name, positions)
        points = points.reshape(0, 3) if points.size == 0 else points
        if points.ndim != 2 or points.shape[1] != 3:
            raise GinkakuError(f"{name} should have a row of x, y and z for each point, but has shape {points.shape}")
        if (reach := max(points.max(initial=0), box - points.min(initial=0))) > (1 + _FURTHEST) * box:
            raise GinkakuError(f"{name} reach over {reach:.4g}, but the box is {box:g}: give both in the same unit")
        own = None if weights is None else _numbers(weights_name, weights)
        if own is not None and own.shape != (len(points),):
            raise GinkakuError(
                f"{weights_name} should have one value for each of {len(points)} points, not {own.shape}"
            )
    count, fixed = comm.allreduce(len(points)), np.ascontiguousarray(to_fixed(points / box))
    if len(set(comm.allgather(own is None))) > 1:
        raise GinkakuError(f"{weights_name} are given on only some of the ranks")
    if own is None or count == 0:
        return Sample(fixed, None, count, float(count))
    if not (mean := comm.allreduce(float(own.sum())) / count) > 0:
        raise GinkakuError(f"{weights_name} should add up to more than zero, since the density is divided by its mean")
    return Sample(fixed, own / mean, count, comm.allreduce(float(own @ own)) / mean**2)


def other_sample(comm: Comm, other: ArrayLike | None, weights: ArrayLike | None, box: float) -> Sample | None:
    if other is None and weights is not None:
        raise GinkakuError("other_weights are given, but no other points")
    return None if other is None else sample_of(comm, other, weights, box, "other other_weights")


def edges_of(given: ArrayLike) -> Array:
    edges = _numbers("edges", given)
    if edges.ndim != 1 or not 2 <= len(edges) <= _MOST_BINS + 1 or edges[0] < 0 or (np.diff(edges) <= 0).any():
        raise GinkakuError(f"edges should be 2 to {_MOST_BINS + 1} rising numbers, from zero or above")
    return edges


def table_of(columns: Mapping[str, Any], **units: str) -> pd.DataFrame:
    """Make a table. Each keyword is a unit for the columns whose names begin with it."""
    table = pd.DataFrame(columns)
    table.attrs["units"] = {
        name: for_astropy(next((unit for start, unit in units.items() if name.startswith(start)), "1"))
        for name in columns
    }
    return table


def _numbers(name: str, given: ArrayLike) -> Array:
    if np.ma.is_masked(given) or hasattr(given, "unit") or hasattr(given, "units"):
        raise GinkakuError(f"{name} should be a plain array, with no masked values and no unit of its own")
    try:
        values = np.asarray(given).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise GinkakuError(f"{name} should be an array of real numbers") from None
    if not np.isfinite(values).all():
        raise GinkakuError(f"{name} has {np.count_nonzero(~np.isfinite(values))} values that are NaN or infinite")
    return values

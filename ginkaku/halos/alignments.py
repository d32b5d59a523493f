"""Statistics of halo shapes. Only converged shapes count, and all but the first use the ellipsoid that holds M_vir."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.halos.directions import direction_sums
from ginkaku.halos.ellipsoids import FRACTIONS, TENSORS
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.jackknife import REGIONS, jackknife_error, regions_of
from ginkaku.halos.neighbours import top_hosts, wrapped

NEEDED = ("converged", "ellipticity", "major_x", "major_y", "major_z")  # of the shapes
UNITS = {
    **dict.fromkeys(("statistic", "tensor"), "1"),
    **dict.fromkeys(("M_lo", "M_hi"), "Msun/h"),
    **dict.fromkeys(("x_lo", "x_hi", "x"), "Mpc/h for direction_correlation, radians for isotropy_phi, else 1"),
    **dict.fromkeys(("value", "error", "scatter", "count"), "1"),
}
_ANGLE_BINS = 10
_SEPARATIONS = np.logspace(-0.5, 1.5, 11)  # Mpc/h


class _Terms(NamedTuple):
    """A statistic is sum(sums) / sum(weights) over a sample. Both are indexed [halo, bin]."""

    bounds: tuple[Array, Array]
    sums: Array
    weights: Array
    counts: Array  # the haloes or pairs in each bin
    has_scatter: bool = False


def shape_statistics(halos: Mapping[str, Array], shapes: Mapping[str, Array], epoch: Epoch) -> dict[str, Array]:
    """Rows for each statistic, tensor and decade of M_vir that has haloes."""
    positions = np.column_stack([halos[axis] for axis in "xyz"])
    regions, decades = regions_of(positions, epoch.box), np.floor(np.log10(halos["M_vir"]))
    tables = [
        {
            name: np.empty(0, {"statistic": "U", "tensor": "U", "count": np.int64}.get(name, np.float64))
            for name in UNITS
        }
    ]
    for statistic, tensor, terms in _all_terms(positions, halos["host_id"], shapes, epoch.box):
        for decade in np.unique(decades[terms.weights.any(axis=1)]):
            labels = {"statistic": statistic, "tensor": tensor, "M_lo": 10**decade, "M_hi": 10 ** (decade + 1)}
            rows = _reduce(terms, decades == decade, regions)
            tables.append({name: np.full(len(rows["x"]), label) for name, label in labels.items()} | rows)
    return {name: np.concatenate([table[name] for table in tables]) for name in UNITS}


def _all_terms(
    positions: Array, hosts: Array, shapes: Mapping[str, Array], box: float
) -> Iterator[tuple[str, str, _Terms]]:
    grid = {name: shapes[name].reshape(len(positions), len(TENSORS), len(FRACTIONS)) for name in NEEDED}
    usable = grid["converged"][..., -1]
    axes = np.where(usable[..., None], np.stack([grid[f"major_{along}"][..., -1] for along in "xyz"], axis=-1), 0)
    inwards, distinct = wrapped(positions[top_hosts(hosts)] - positions, box), hosts < 0
    distance = np.linalg.norm(inwards, axis=1)
    separations = _SEPARATIONS[box / 2 >= _SEPARATIONS]
    squares = np.zeros((len(positions), len(TENSORS), max(len(separations) - 1, 0)))
    pairs = np.zeros((len(positions), squares.shape[2]))
    if len(separations) > 1:
        squares[distinct], pairs[distinct] = direction_sums(
            positions[distinct] / box, axes[distinct], separations / box
        )
    for number, tensor in enumerate(TENSORS):
        good, major, settled = usable[:, number], axes[:, number], grid["converged"][:, number]
        values = np.where(settled, grid["ellipticity"][:, number], 0)
        yield "ellipticity", tensor, _Terms((FRACTIONS, FRACTIONS), values, settled, settled, has_scatter=True)
        cosines = abs((major * inwards).sum(axis=1)) / np.where(distance > 0, distance, 1)
        yield "subhalo_alignment", tensor, _density(cosines, good & (distance > 0), 1.0)
        yield "isotropy_cos_theta", tensor, _density(abs(major[:, 2]), good, 1.0)
        yield "isotropy_phi", tensor, _density(np.arctan2(major[:, 1], major[:, 0]) % np.pi, good, np.pi)
        counted = pairs * good[:, None]
        bounds = separations[:-1], separations[1:]
        yield "direction_correlation", tensor, _Terms(bounds, squares[:, number] - counted / 3, counted, counted)


def _density(values: Array, chosen: Array, span: float) -> _Terms:
    """The distribution of values in [0, span], over what it would be for random directions."""
    edges = np.linspace(0, span, _ANGLE_BINS + 1)
    bins = np.minimum((values * (_ANGLE_BINS / span)).astype(np.int64), _ANGLE_BINS - 1)
    inside = (bins[:, None] == np.arange(_ANGLE_BINS)) & chosen[:, None]
    return _Terms((edges[:-1], edges[1:]), inside * _ANGLE_BINS, np.broadcast_to(chosen[:, None], inside.shape), inside)


def _reduce(terms: _Terms, sample: Array, regions: Array) -> dict[str, Array]:
    def by_region(values: Array) -> Array:
        return np.column_stack([np.bincount(regions[sample], column, REGIONS) for column in values[sample].T])

    sums, weights, (low, high) = by_region(terms.sums), by_region(terms.weights), terms.bounds
    with np.errstate(invalid="ignore", divide="ignore"):
        total = weights.sum(axis=0)
        value = sums.sum(axis=0) / total
        variance = by_region(terms.weights * (terms.sums - value) ** 2).sum(axis=0) / np.where(
            total > 1, total - 1, np.nan
        )
    return {
        "x_lo": low,
        "x_hi": high,
        "x": np.sqrt(low * high) if low[0] > 0 else (low + high) / 2,
        "value": value,
        "error": jackknife_error(sums, weights),
        "scatter": np.sqrt(variance) if terms.has_scatter else np.full_like(value, np.nan),
        "count": terms.counts[sample].sum(axis=0).astype(np.int64),
    }

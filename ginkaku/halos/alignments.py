"""Statistics of halo shapes. Only converged shapes count, and all but the first use the ellipsoid that holds M_vir.

Each rank adds up the terms of its own haloes, a batch at a time, by decade of M_vir and by jackknife region.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.sums import ExactSums
from ginkaku.halos.directions import direction_sums
from ginkaku.halos.ellipsoids import FRACTIONS, TENSORS
from ginkaku.halos.jackknife import REGIONS, jackknife_error, regions_of
from ginkaku.halos.neighbours import wrapped
from ginkaku.halos.vicinity import Vicinity, top_hosts
from ginkaku.spatial.delivery import look_up
from ginkaku.spatial.kdtree import build_tree
from ginkaku.spatial.particles import to_fixed

OF_HALOS = ("x", "y", "z", "host_id", "M_vir")
OF_SHAPES = ("converged", "ellipticity", "major_x", "major_y", "major_z")
_COLUMNS = ("statistic", "tensor", "M_lo", "M_hi", "x_lo", "x_hi", "x", "value", "error", "scatter", "count")
_ANGLE_BINS = 10
_SPANS = {"subhalo_alignment": 1.0, "isotropy_cos_theta": 1.0, "isotropy_phi": np.pi}  # of the distributions
_SEPARATIONS = np.logspace(-0.5, 1.5, 11)  # Mpc/h
_DECADES = 24  # from 1 Msun/h
_GROUPS = _DECADES * REGIONS
_BATCH = 8192  # haloes


class _Curve:
    """One statistic of one tensor. In each bin it is a sum of terms, over the haloes or pairs that could give one."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low, self.high = low, high
        self.sums, self.squares, self.weights, self.counts = (ExactSums(_GROUPS, len(low)) for _ in range(4))

    def add_mean(self, groups: Array, values: Array, counts: Array) -> None:
        """`values` is the sum over that many `counts`. Both are indexed [halo, bin]."""
        for sums, terms in ((self.sums, values), (self.weights, counts), (self.counts, counts)):
            sums.add(groups, terms)

    def add_density(self, groups: Array, values: Array) -> None:
        """The distribution of the values, over what it would be for random directions."""
        bins = np.minimum((values * (_ANGLE_BINS / self.high[-1])).astype(np.int64), _ANGLE_BINS - 1)
        inside = bins[:, None] == np.arange(_ANGLE_BINS)
        for sums, terms in ((self.sums, inside * _ANGLE_BINS), (self.weights, inside | True), (self.counts, inside)):
            sums.add(groups, terms)


_Curves = dict[tuple[str, str], _Curve]  # by statistic and tensor


def shape_statistics(
    comm: Comm, halos: Mapping[str, Array], read_shapes: Callable[[slice], Mapping[str, Array]], box: float
) -> dict[str, Array]:
    """Rows for each statistic, tensor and decade of M_vir that has haloes.

    `halos` is this rank's stretch of the catalogue, and `read_shapes` gives the shapes of a stretch of that.
    """
    positions, hosts = np.column_stack([halos[axis] for axis in "xyz"]), halos["host_id"]
    decades = np.floor(np.log10(np.clip(halos["M_vir"], 1, 10.0 ** (_DECADES - 1)))).astype(np.int64)
    groups, separations = decades * REGIONS + regions_of(positions, box), _SEPARATIONS[box / 2 >= _SEPARATIONS]
    inwards = wrapped(look_up(comm, positions, top_hosts(comm, hosts)) - positions, box)
    curves, axes = _new_curves(separations), np.zeros((len(hosts), len(TENSORS), 3))
    for start in range(0, len(hosts), _BATCH):
        rows = slice(start, min(start + _BATCH, len(hosts)))
        axes[rows] = _add_shapes(curves, groups[rows], inwards[rows], read_shapes(rows))
    if len(separations) > 1:
        _add_directions(comm, curves, groups[hosts < 0], positions[hosts < 0], axes[hosts < 0], separations, box)
    types = {"statistic": "U", "tensor": "U", "count": np.int64}
    tables = [{name: np.empty(0, types.get(name, np.float64)) for name in _COLUMNS}]
    for (statistic, tensor), curve in curves.items():
        tables += _rows(comm, statistic, tensor, curve)
    return {name: np.concatenate([table[name] for table in tables]) for name in _COLUMNS}


def _new_curves(separations: Array) -> _Curves:
    curves = {}
    for tensor in TENSORS:
        curves["ellipticity", tensor] = _Curve(FRACTIONS, FRACTIONS)
        for statistic, span in _SPANS.items():
            edges = np.linspace(0, span, _ANGLE_BINS + 1)
            curves[statistic, tensor] = _Curve(edges[:-1], edges[1:])
        curves["direction_correlation", tensor] = _Curve(separations[:-1], separations[1:])
    return curves


def _add_shapes(curves: _Curves, groups: Array, inwards: Array, shapes: Mapping[str, Array]) -> Array:
    """The statistics of single haloes. Gives their major axes at M_vir by tensor, or zeros where there is none."""
    grid = {name: shapes[name].reshape(len(groups), len(TENSORS), len(FRACTIONS)) for name in OF_SHAPES}
    usable, distance = grid["converged"][..., -1], np.linalg.norm(inwards, axis=1)
    axes = np.where(usable[..., None], np.stack([grid[f"major_{along}"][..., -1] for along in "xyz"], axis=-1), 0)
    for number, tensor in enumerate(TENSORS):
        some = grid["converged"][:, number].any(axis=1)
        settled = grid["converged"][some, number]
        values = np.where(settled, grid["ellipticity"][some, number], 0).astype(np.float64)
        curves["ellipticity", tensor].add_mean(groups[some], values, settled)
        curves["ellipticity", tensor].squares.add(groups[some], values**2)

        good, major = usable[:, number], axes[:, number]
        inner = good & (distance > 0)
        cosines = abs((major[inner] * inwards[inner]).sum(axis=1)) / distance[inner]
        curves["subhalo_alignment", tensor].add_density(groups[inner], cosines)
        curves["isotropy_cos_theta", tensor].add_density(groups[good], abs(major[good, 2]))
        curves["isotropy_phi", tensor].add_density(groups[good], np.arctan2(major[good, 1], major[good, 0]) % np.pi)
    return axes


def _add_directions(
    comm: Comm, curves: _Curves, groups: Array, positions: Array, axes: Array, separations: Array, box: float
) -> None:
    near = Vicinity(comm, positions, separations[-1], box)
    fixed, groups = near.gather(to_fixed(positions / box)), near.gather(groups)
    axes = np.stack([near.gather(axes[:, number]) for number in range(len(TENSORS))], axis=1)
    tree, has_axis = build_tree(fixed), np.asarray(axes.any(axis=2))
    chosen = tree.members[(near.is_own & has_axis.any(axis=1))[tree.members]]  # neighbours follow each other
    for start in range(0, len(chosen), _BATCH):
        rows = chosen[start : start + _BATCH]
        squares, pairs = direction_sums(tree, fixed[rows], axes[rows], separations / box)
        for number, tensor in enumerate(TENSORS):
            counted = pairs * has_axis[rows, number, None]
            curves["direction_correlation", tensor].add_mean(groups[rows], squares[:, number] - counted / 3, counted)


def _rows(comm: Comm, statistic: str, tensor: str, curve: _Curve) -> list[dict[str, Array]]:
    low, high, tables = curve.low, curve.high, []
    sums, squares, weights, counts = (
        each.total(comm).reshape(_DECADES, REGIONS, len(low))
        for each in (curve.sums, curve.squares, curve.weights, curve.counts)
    )
    for decade in np.flatnonzero(weights.any(axis=(1, 2))):
        total = weights[decade].sum(axis=0)
        with np.errstate(invalid="ignore", divide="ignore"):
            value = sums[decade].sum(axis=0) / total
            variance = (squares[decade].sum(axis=0) - total * value**2) / np.where(total > 1, total - 1, np.nan)
        labels = {"statistic": statistic, "tensor": tensor, "M_lo": 10.0**decade, "M_hi": 10.0 ** (decade + 1)}
        tables.append(
            {name: np.full(len(low), label) for name, label in labels.items()}
            | {
                "x_lo": low,
                "x_hi": high,
                "x": np.sqrt(low * high) if low[0] > 0 else (low + high) / 2,
                "value": value,
                "error": jackknife_error(sums[decade], weights[decade]),
                "scatter": np.sqrt(np.maximum(variance, 0)) if statistic == "ellipticity" else value * np.nan,
                "count": counts[decade].sum(axis=0).astype(np.int64),
            }
        )
    return tables

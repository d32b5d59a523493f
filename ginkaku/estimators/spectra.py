"""Density grids, power spectra and bispectra of a user's arrays."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.bispectra import Triangles
from ginkaku.clustering.grids import density_grid
from ginkaku.clustering.power import measure_power, shell_columns
from ginkaku.clustering.settings import bispectrum_layout, mesh_for, mesh_reaching
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.estimators.arguments import Sample, edges_of, other_sample, running, sample_of, table_of
from ginkaku.spatial.fft import SlabFFT

_UNITS = {"k": "h/Mpc", "P": "(Mpc/h)^3", "shot_noise": "(Mpc/h)^3"}


def density(
    positions: ArrayLike,
    box: float,
    *,
    mesh: int | None = None,
    weights: ArrayLike | None = None,
    assignment: str = "cic",
    comm: Any = None,
    threads: int | None = None,
) -> Array:
    """Assign points to a grid, and return the density contrast.

    Args:
        mesh: The cells along a side. By default, there is about one cell for each point.
        assignment: `cic` for cloud-in-cell, or `tsc` for triangular-shaped clouds. The window is not divided out.

    Returns:
        The density over its mean, less 1, as [x, y, z] in single precision. Cell [i, j, k] is centred on (i, j, k)
        times `box / mesh`. On several ranks each gets a slab, and the slabs of all ranks in order make up the grid.

    Example:
        ginkaku.estimators.density(snapshot.positions, snapshot.box, mesh=32).std()
    """
    if assignment not in ("cic", "tsc"):
        raise GinkakuError(f"assignment should be 'cic' or 'tsc', but is {assignment!r}")
    with running(box, comm, threads) as comm:
        sample = sample_of(comm, positions, weights, box)
        fft = SlabFFT(comm, mesh_for(box, sample.size, _side(mesh), cells_a_particle=1))
        return density_grid(fft, sample.positions, assignment, sample.weights)


def power(
    positions: ArrayLike,
    box: float,
    *,
    edges: ArrayLike | None = None,
    mesh: int | None = None,
    weights: ArrayLike | None = None,
    other: ArrayLike | None = None,
    other_weights: ArrayLike | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Measure the power spectrum of some points, or their cross spectrum with others.

    The estimate is that of the product `power`: two interlaced TSC meshes, with the window divided out. Aliases are
    under 1% up to 0.8 of the mesh's Nyquist wavenumber.

    Args:
        edges: Those of the shells in k. By default, a shell lies around each multiple of 2 pi / `box`.
        mesh: The cells along a side. By default, twice the cube root of the number of points, or what `edges` need.

    Returns:
        A row for each shell, with the mean `k` of its `modes`, `P`, `k_lo`, `k_hi` and the `shot_noise`. That is left
        in `P`, and is 0 for a cross spectrum.

    Example:
        ginkaku.estimators.power(snapshot.positions, snapshot.box)
    """
    with running(box, comm, threads) as comm:
        samples = sample_of(comm, positions, weights, box), other_sample(comm, other, other_weights, box)
        grid, fields, shot_noise = _fields(comm, box, mesh, edges, *samples)
        shells = measure_power(grid, grid.power_sums(*fields)) | {"shot_noise": shot_noise}
    return table_of({name: shells[name] for name in ("k", "P", "modes", "shot_noise", "k_lo", "k_hi")}, **_UNITS)


def multipoles(
    positions: ArrayLike,
    box: float,
    *,
    axis: int = 2,
    edges: ArrayLike | None = None,
    mesh: int | None = None,
    weights: ArrayLike | None = None,
    other: ArrayLike | None = None,
    other_weights: ArrayLike | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Measure the multipoles P0, P2 and P4 of an auto or a cross spectrum.

    Args:
        edges: As for `power`.
        mesh: As for `power`.

    Returns:
        A row for each shell, as for `power`, whose `shot_noise` is left in P0. `P0`, `P2` and `P4` are solved for the
        mesh's sampling of mu, and the last two are NaN in a shell that has too few directions. `P0_raw`, `P2_raw` and
        `P4_raw` are as other codes give them.

    Example:
        ginkaku.estimators.multipoles(seen, snapshot.box, axis=2)
    """
    with running(box, comm, threads, axis) as comm:
        samples = sample_of(comm, positions, weights, box), other_sample(comm, other, other_weights, box)
        grid, fields, shot_noise = _fields(comm, box, mesh, edges, *samples)
        raw, shells = grid.multipoles(*fields, int(axis)), shell_columns(grid)
        poles = dict(zip(("P0", "P2", "P4", "P0_raw", "P2_raw", "P4_raw"), (*grid.solved(raw), *raw), strict=True))
    return table_of({"k": shells["k"]} | poles | shells | {"shot_noise": shot_noise}, **_UNITS)


def bispectrum(
    positions: ArrayLike,
    box: float,
    *,
    edges: ArrayLike | None = None,
    mesh: int | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Measure the bispectrum of some points. For points in redshift space, that is its monopole.

    Args:
        edges: Those of the shells in k. By default, each is 4 pi / `box` wide. There are 8 for up to 64^3
            points, and 16 from 128^3 on.
        mesh: The cells along a side. By default, its Nyquist wavenumber is about twice the last edge.

    Returns:
        A row for each three shells `bin1` >= `bin2` >= `bin3` that hold closed `triangles`. It has the shells' mean
        wavenumbers `k1`, `k2` and `k3`, the mean `B` over the triangles, and the `shot_noise`, which is left in `B`.

    Example:
        ginkaku.estimators.bispectrum(snapshot.positions, snapshot.box, edges=[0.03, 0.08, 0.13, 0.18])
    """
    with running(box, comm, threads) as comm:
        sample, given = sample_of(comm, positions, None, box), None if edges is None else list(edges_of(edges))
        shells, side = bispectrum_layout(box, max(sample.size, 64**3), given, _side(mesh))
        grid = InterlacedMesh(comm, side, box, shells)
        triangles, field = Triangles(grid), grid.field(sample.positions)
        B = triangles.bispectrum(field) * (1 if sample.size else np.nan)
        shot_noise = triangles.shot_noise(grid.power_sums(field, field), box**3 / (sample.size or np.nan))
    columns = triangles.columns() | {"B": B, "shot_noise": shot_noise}
    return table_of(columns, k="h/Mpc", B="(Mpc/h)^6", shot_noise="(Mpc/h)^6")


def _fields(
    comm: Any, box: float, mesh: int | None, edges: ArrayLike | None, first: Sample, second: Sample | None
) -> tuple[InterlacedMesh, tuple[Array, Array], float]:
    """Return the mesh, the modes of both sets of points, and their shot noise. A set with no points gives NaN."""
    shells, count = None if edges is None else list(edges_of(edges)), max(first.size, second.size if second else 0)
    side = _side(mesh) or max(mesh_for(box, count), mesh_reaching(box, shells[-1]) if shells else 0)
    grid = InterlacedMesh(comm, mesh_for(box, count, _side(side), shells), box, shells)
    fields = [grid.field(each.positions, each.weights) for each in filter(None, (first, second))]
    if not first.size or (second and not second.size):
        fields[0][:] = np.nan
    return grid, (fields[0], fields[-1]), 0.0 if second else box**3 * first.squares / (first.size**2 or np.nan)


def _side(mesh: Any) -> int | None:
    if mesh is not None and not (isinstance(mesh, Integral) and 4 <= int(mesh) <= 32_768):
        raise GinkakuError(f"mesh should be a whole number of cells from 4 to 32768, but is {mesh!r}")
    return None if mesh is None else int(mesh)

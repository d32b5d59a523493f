"""Bispectra against sums over all triangles, and grids against sums over all points."""

import itertools

import numpy as np
import pytest

from ginkaku import GinkakuError, estimators
from ginkaku.clustering.bispectra import Triangles
from ginkaku.clustering.grids import density_grid
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import to_fixed
from tests.support.mocks import clump_in_field
from tests.support.ranks import on_ranks

BOX, RADII = 100.0, np.array([0.5, 1.5, 2.5, 4.0, 5.0])  # modes of length 4 and 5 lie on edges
EDGES, POINTS = 2 * np.pi / BOX * RADII, clump_in_field([0.3, 0.95, 0.6])
VECTORS = np.indices((11,) * 3).reshape(3, -1).T - 5


def modes_of(points, vectors):
    return np.exp(-2j * np.pi * vectors @ points.T).mean(axis=1)


def shell_of(vectors):
    return np.searchsorted(RADII**2, (vectors**2).sum(axis=-1), side="right") - 1


def every_triangle():
    """Yield three shells, and the three sides of each of their triangles."""
    for shells in sorted(each[::-1] for each in itertools.combinations_with_replacement(range(4), 3)):
        first, second = (VECTORS[shell_of(VECTORS) == shell] for shell in shells[:2])
        i, j = np.nonzero(shell_of(first[:, None] + second) == shells[2])
        if len(i):
            yield shells, (first[i], second[j], -first[i] - second[j])


def measured(comm):
    return estimators.bispectrum(POINTS[comm.rank :: comm.size] * BOX, BOX, edges=EDGES, comm=comm)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_bispectrum_is_the_mean_over_all_triangles(comm, ranks):
    table = measured(comm) if ranks == 1 else on_ranks(ranks, measured)[-1]
    modes, noise = modes_of(POINTS, VECTORS).reshape(11, 11, 11), BOX**3 / len(POINTS)
    for row, (shells, sides) in zip(table.itertuples(), every_triangle(), strict=True):
        own = np.array([modes[tuple(side.T + 5)] for side in sides])
        assert (row.bin1, row.bin2, row.bin3, row.triangles) == (*shells, own.shape[1])
        assert BOX**6 * own.prod(axis=0).mean().real == pytest.approx(row.B, rel=1e-3)
        powers = BOX**3 * (abs(own) ** 2).mean(axis=1) - noise
        assert row.shot_noise == pytest.approx(noise * powers.sum() + noise**2, rel=3e-3)


def test_tree_level_is_the_mean_over_the_same_triangles(comm):
    def power(k):
        return 1e4 * k / (1 + (k / 0.1) ** 3)

    mesh, expected = InterlacedMesh(comm, 16, BOX, EDGES), []
    for _, sides in every_triangle():
        terms = []
        for one, other in itertools.combinations(np.array(sides) * 2 * np.pi / BOX, 2):
            a, b = np.linalg.norm(one, axis=1), np.linalg.norm(other, axis=1)
            mu = (one * other).sum(axis=1) / (a * b)
            terms.append(2 * (5 / 7 + mu / 2 * (a / b + b / a) + 2 / 7 * mu**2) * power(a) * power(b))
        expected.append(np.sum(terms, axis=0).mean())
    assert Triangles(mesh).tree_level(power(mesh.shells.wavenumbers)) == pytest.approx(expected, rel=1e-9)


def test_poisson_points_have_only_shot_noise_and_scatter_as_the_error_says(comm):
    mesh, random, misses = InterlacedMesh(comm, 20, BOX, EDGES), np.random.default_rng(3), []
    triangles = Triangles(mesh)
    for count in [40] * 150 + [5000] * 150:
        field = mesh.field(to_fixed(random.random((count, 3))))
        left = triangles.bispectrum(field) - triangles.shot_noise(mesh.power_sums(field, field), BOX**3 / count)
        misses.append(left / triangles.gaussian_error(mesh.shells.copies * BOX**3 / count))
    assert abs(np.mean(misses[:150])) < 0.15  # where the shot noise is up to ten times the error
    assert np.std(misses[150:]) == pytest.approx(1, abs=0.07)


def test_no_points_give_nan_and_impossible_shells_are_refused():
    assert estimators.bispectrum(np.empty((0, 3)), BOX, edges=EDGES).B.isna().all()
    assert estimators.bispectrum(POINTS * BOX, BOX, edges=[0.068, 0.07]).empty
    for edges, message in (([0, 0.01], "must lie between"), ([1, 1e3], "must lie"), (np.arange(200) / 99, "at most")):
        with pytest.raises(GinkakuError, match=message):
            estimators.bispectrum(POINTS * BOX, BOX, edges=edges)


def sharp_grid(comm):
    return density_grid(SlabFFT(comm, 12), to_fixed(POINTS[comm.rank :: comm.size]), "sharp_k")


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_sharp_grid_has_the_modes_of_its_points(comm, ranks):
    grid = sharp_grid(comm) if ranks == 1 else np.concatenate(on_ranks(ranks, sharp_grid))
    expected = modes_of(POINTS, VECTORS) * VECTORS.any(axis=1)
    assert abs(np.fft.fftn(grid, norm="forward")[tuple(VECTORS.T)] - expected).max() < 1e-3

"""Pair counts and the raw correlation function."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.spatial import cKDTree

from ginkaku.clustering.hybrid import enclosed_by_spectrum, measure_raw, shell_means, sphere_volume
from ginkaku.clustering.meshes import Mesh
from ginkaku.clustering.pairs import THROUGH_THE_BOX, Points
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute import threads
from ginkaku.spatial.domains import Migration, balance
from ginkaku.spatial.particles import BOX, to_fixed
from tests.support import mocks
from tests.support.ranks import on_ranks

RADII = np.array([0, 1e-4, 0.003, 0.01, 0.03, 0.05, 0.1, 0.125, 0.25, 0.4, 0.49, 0.5])


def brute_force(first, second, radii):
    offsets = (first[:, None] - (first if second is None else second)).view(np.int32).astype(float)
    squared = (offsets**2).sum(axis=2)
    squared = squared[np.triu_indices(len(first), 1)] if second is None else squared.ravel()
    return np.searchsorted(np.sort(squared), (radii * BOX) ** 2)


def spread(comm, reach, *sets):
    shares = [points[comm.rank :: comm.size].copy() for points in sets]
    domains = balance(comm, shares[-1])
    return domains, [Points(comm, domains, Migration(comm, domains, s, 4)(s), reach) for s in shares]


def counts(comm, first, second, radii):
    _, (one, other) = spread(comm, radii[-1], first, second)
    return other.pairs_below(radii).tolist(), one.pairs_below(radii, other).tolist()


def awkward(seed):
    """A clump on a corner, points on faces and corners, twins, and a lattice whose separations lie on the edges."""
    random = np.random.default_rng(seed)
    faces = random.random((200, 3)) * (random.random((200, 3)) < 0.5)
    return to_fixed(
        np.concatenate(
            [mocks.clump_in_field(0.0, 600, 1200, seed), faces, faces[:20], mocks.lattice(8), [[1 - 2**-32] * 3]]
        )
    )


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_counts_equal_brute_force_exactly(comm, ranks):
    first, second = awkward(0)[::3], awkward(1)
    for radii in (RADII, RADII[:6]) if ranks < 3 else (RADII[:8],):
        found = on_ranks(ranks, counts, first, second, radii)[0] if ranks > 1 else counts(comm, first, second, radii)
        assert found == (brute_force(second, None, radii).tolist(), brute_force(first, second, radii).tolist())


@given(st.integers(0, 2**32), st.integers(0, 300), st.integers(0, 300), st.floats(0.001, 1), st.floats(0.001, 0.5))
def test_counts_of_any_small_sets(seed, few, many, size, reach):
    random = np.random.default_rng(seed)
    first, second = (to_fixed((random.random((count, 3)) - 0.5) * size) for count in (few, many))
    radii = np.sort(random.random(5)) * reach
    assert counts(MPI.COMM_SELF, first, second, radii) == (
        brute_force(second, None, radii).tolist(),
        brute_force(first, second, radii).tolist(),
    )


def test_a_billion_pairs_on_threads_equal_scipys_count(comm):
    """With so many, single precision alone would put some in the wrong bin."""
    threads.set_count(3)
    points, radii = to_fixed(mocks.clump_in_field(0.0, 20_000, 40_000)), np.array([0.002, 0.02, 0.11, 0.2])
    tree = cKDTree(points / BOX, boxsize=1)
    expected = (tree.count_neighbors(tree, radii) - len(points)) // 2
    assert counts(comm, points[:1], points, radii)[0] == expected.tolist()


def circle_counts(comm, centres, points, radii):
    points = Points.spread(comm, points[comm.rank :: comm.size], radii[-1], THROUGH_THE_BOX)
    return points.beside(centres[comm.rank :: comm.size]).pairs_below(radii, points).tolist()


@pytest.mark.parametrize("ranks", [1, 3])
def test_counts_in_circles_equal_brute_force_exactly(ranks):
    centres, points, flat = awkward(0)[::3], awkward(1), np.array([1, 1, 0], np.uint32)
    for radii in (RADII, RADII[:6]):
        expected = brute_force(centres * flat, points * flat, radii).tolist()
        assert on_ranks(ranks, circle_counts, centres, points, radii)[0] == expected


@given(st.integers(0, 2**32), st.integers(0, 50), st.integers(0, 3000), st.floats(0.001, 1), st.floats(0.001, 0.5))
def test_counts_in_circles_of_any_small_sets(seed, few, many, size, reach):
    random = np.random.default_rng(seed)
    centres, points = (to_fixed((random.random((count, 3)) - 0.5) * [size, size, 0]) for count in (few, many))
    radii = np.sort(random.random(5)) * reach
    assert circle_counts(MPI.COMM_SELF, centres, points, radii) == brute_force(centres, points, radii).tolist()


def xi_by_spectrum(comm, points, side, edges):
    mesh = InterlacedMesh(comm, side, 1.0)
    field = mesh.field(points[comm.rank :: comm.size].copy())
    return shell_means(enclosed_by_spectrum(mesh, mesh.power_sums(field, field), len(points), edges), edges)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_spectrum_gives_the_xi_of_exact_counts_from_four_spacings_on_in_spite_of_tight_haloes(ranks):
    hosts, edges = blobs(4000, 0.1), 4 / 40 * 10 ** (np.arange(4) / 10)
    members = to_fixed(np.random.default_rng(1).normal(size=(64_000, 3)) * 0.003)
    points = np.repeat(hosts, 16, axis=0) + members
    tree = cKDTree(points / BOX, boxsize=1)
    exact = np.diff(tree.count_neighbors(tree, edges)) / len(points) ** 2 / np.diff(sphere_volume(edges)) - 1
    np.testing.assert_allclose(
        on_ranks(ranks, xi_by_spectrum, points, 80, edges)[0], exact, atol=0.005 * exact[0] + 1e-3
    )


def raw_of(comm, sets, side, edges, x_1):
    domains, points = spread(comm, x_1, *sets)
    mesh = Mesh(comm, side, 1.0)
    fields = [mesh.field(domains, each.positions, each.count) for each in points]
    from_mesh = partial(mesh.enclosed, fields[0], fields[-1])
    raw = measure_raw(from_mesh, 1.0, points[0], points[1] if len(sets) > 1 else None, edges, x_1)
    return shell_means(raw.enclosed, edges), shell_means(raw.from_mesh, edges)


def blobs(count, width=0.06):
    """Gaussian clumps: the same 60 centres, and other points, for each count."""
    centres = np.random.default_rng(0).random((60, 3))
    return to_fixed(centres[np.arange(count) % 60] + np.random.default_rng(count).normal(size=(count, 3)) * width)


@pytest.mark.parametrize("sets", [(30_000,), (6000, 30_000)])
def test_the_mesh_agrees_with_pair_counts_where_they_meet(comm, sets):
    sets, edges = [blobs(count) for count in sets], np.array([6, 8, 9, 9.5, 10, 10.5, 12, 15, 25, 40]) / 80
    exact, mesh = raw_of(comm, sets, 80, edges, 0.5)
    assert exact[3] > 0.2
    np.testing.assert_allclose(mesh, exact, rtol=0.01, atol=4e-4)
    hybrid = (
        on_ranks(3, raw_of, sets, 80, edges, 9.7 / 80)[0][0]
        if len(sets) > 1
        else raw_of(comm, sets, 80, edges, 9.7 / 80)[0]
    )
    np.testing.assert_allclose(hybrid[:3], exact[:3], rtol=1e-12)
    np.testing.assert_allclose(hybrid[3], exact[3], rtol=0.01)
    np.testing.assert_allclose(hybrid[4:], mesh[4:], atol=1e-5)


@pytest.mark.parametrize("counts", [(300,), (20_000,), (500, 5000)])
def test_poisson_points_give_zero_within_their_errors(comm, counts):
    random, edges = np.random.default_rng(0), np.linspace(0.02, 0.5, 17)
    pairs = (counts[0] * counts[-1] / (3 - len(counts))) * np.diff(sphere_volume(edges))
    sigmas = [
        raw_of(comm, [to_fixed(random.random((n, 3))) for n in counts], 64, edges, 10 / 64)[0] * np.sqrt(pairs)
        for _ in range(6)
    ]
    assert abs(np.mean(sigmas)) < 3 / np.sqrt(np.size(sigmas))
    assert 0.6 < np.std(sigmas) < 1.15


def test_the_mesh_compares_with_the_pairs_that_there_are(comm):
    """Three points make six ordered pairs, not nine: the other count would give -1/3."""
    random, edges = np.random.default_rng(0), np.array([0.2, 0.5])
    found = [raw_of(comm, [to_fixed(random.random((3, 3)))], 16, edges, 0.1)[0] for _ in range(150)]
    assert np.mean(found) == pytest.approx(0, abs=0.15)

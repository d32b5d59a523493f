"""The public estimators, against direct sums over modes and pairs."""

import itertools

import astropy.cosmology
import numpy as np
import pandas as pd
import pytest
from scipy.special import eval_legendre

import ginkaku
from ginkaku import GinkakuError, estimators
from tests.support.foreign import write_hdf5
from tests.support.mocks import clump_in_field
from tests.support.ranks import on_ranks

BOX, RANDOM = 80.0, np.random.default_rng(5)
FIRST, SECOND = (BOX * clump_in_field([0, 0.3, 0.99], field=count, clump=count // 2) for count in (500, 300))
SECOND = (SECOND + RANDOM.normal(0, 1, SECOND.shape))[::-1]  # of which some lie outside the box
W1, W2 = RANDOM.uniform(0.2, 3, len(FIRST)), RANDOM.uniform(-0.5, 2, len(SECOND))
K, R = np.array([0.01, 0.02, 0.1, 0.33, 0.5, 0.9]), np.array([0, 1.5, 4, 11, 40])
CASES = {
    "plain": {},
    "weighted": {"weights": W1},
    "cross": {"other": SECOND},
    "weighted cross": {"weights": W1, "other": SECOND, "other_weights": W2},
}


def measure_all(comm, threads=1):
    found = {}
    for name, arrays in CASES.items():
        mine = {key: values[comm.rank :: comm.size] for key, values in arrays.items()}
        common, points = mine | {"comm": comm, "threads": threads}, FIRST[comm.rank :: comm.size]
        found[name] = {
            "power": estimators.power(points, BOX, edges=K, mesh=64, **common),
            "multipoles": estimators.multipoles(points, BOX, edges=K, mesh=64, axis=1, **common),
            "correlation": estimators.correlation(points, BOX, edges=R, **common),
            "poles": estimators.correlation_multipoles(points, BOX, edges=R, axis=1, **common),
            "wp": estimators.wp(points, BOX, edges=R, pi_max=9, axis=1, **common),
        }
    return found


@pytest.fixture(scope="module")
def measured():
    return on_ranks(1, measure_all)[0]


def sets_of(case):
    given = CASES[case]
    first = FIRST, given.get("weights", np.ones(len(FIRST)))
    return first, (SECOND, given.get("other_weights", np.ones(len(SECOND)))) if "other" in given else first


@pytest.mark.parametrize("case", CASES)
def test_spectra_equal_direct_sums_in_the_users_shells(measured, case):
    vectors = 2 * np.pi / BOX * np.array([n for n in itertools.product(range(-12, 13), repeat=3) if any(n)])
    k = np.linalg.norm(vectors, axis=1)
    one, two = (np.exp(1j * vectors @ points.T) @ weights / weights.sum() for points, weights in sets_of(case))
    power, modes = BOX**3 * (one * two.conj()).real, np.histogram(k, K)[0]
    table, poles = measured[case]["power"], measured[case]["multipoles"]
    assert list(table.modes) == list(modes)
    assert np.isnan(table.P[0])  # which has no mode
    np.testing.assert_allclose(table.P[1:], np.histogram(k, K, weights=power)[0][1:] / modes[1:], rtol=0.003)
    for order in (2, 4):
        terms = (2 * order + 1) * eval_legendre(order, vectors[:, 1] / k) * power
        expected = np.histogram(k, K, weights=terms)[0][1:] / modes[1:]
        assert (abs(poles[f"P{order}_raw"][1:] - expected) < 0.005 * table.P[1:]).all()
    assert list(poles.P2.isna()) == [True, True, False, False, False]
    weights = sets_of(case)[0][1]
    assert table.shot_noise[0] == pytest.approx(
        0 if "cross" in case else BOX**3 * weights @ weights / weights.sum() ** 2
    )


@pytest.mark.parametrize("case", CASES)
def test_correlations_equal_sums_over_all_pairs(measured, case):
    (one, first), (two, second) = sets_of(case)
    apart, products = (one[:, None] - two + BOX / 2) % BOX - BOX / 2, np.outer(first, second)
    if one is two:
        np.fill_diagonal(products, 0)
    r, shares = np.linalg.norm(apart, axis=2), products / products.sum()
    random, mu = 4 * np.pi / 3 * np.diff(R**3) / BOX**3, apart[..., 1] / np.maximum(r, 1e-30)
    xi = np.histogram(r, R, weights=shares)[0] / random - 1
    np.testing.assert_allclose(measured[case]["correlation"].xi, xi, rtol=1e-6)
    for order in (0, 2, 4):
        expected = np.histogram(r, R, weights=shares * (2 * order + 1) * eval_legendre(order, mu))[0] / random
        assert (abs(measured[case]["poles"][f"xi{order}"] - expected + (order == 0)) < 5e-4 * (1 + xi)).all()
    inside = np.histogram(np.hypot(apart[..., 0], apart[..., 2]), R, weights=shares * (abs(apart[..., 1]) < 9))[0]
    np.testing.assert_allclose(measured[case]["wp"].wp, inside * BOX**3 / (np.pi * np.diff(R**2)) - 18, rtol=1e-6)


def test_ranks_and_threads_give_the_same(measured, comm):
    shared, threaded = on_ranks(3, measure_all)[2], measure_all(comm, threads=2)
    for case, name in itertools.product(CASES, measured["plain"]):
        pd.testing.assert_frame_equal(threaded[case][name], measured[case][name], check_exact=True)
        pd.testing.assert_frame_equal(shared[case][name], measured[case][name], rtol=1e-3)


def test_delta_sigma_of_point_masses_is_their_mass_over_the_area():
    lenses, edges = np.array([[10.0, 10, 10], [50, 50, 50]]), np.array([1.0, 1.01, 3, 3.03])
    particles = np.repeat(lenses, 2, axis=0) + np.array([0, 0, 30])  # along the line of sight
    keys = {"edges": edges, "weights": [1, 3], "particle_weights": [1, 1, 2, 4]}
    table = estimators.delta_sigma(lenses, particles, BOX, particle_mass=2e14, **keys)
    np.testing.assert_allclose(table.DeltaSigma[::2], (2e14 + 3 * 6e14) / 4 / (np.pi * table.R[::2] ** 2) / 1e12, 1e-3)


def test_delta_sigma_is_the_sum_of_each_pairs_exact_share():
    random = np.random.default_rng(5)
    lenses, edges = random.uniform(0, BOX, (100, 3)), np.geomspace(1, 8, 10)
    particles = (np.repeat(lenses, 200, axis=0) + random.normal(0, 1, (20000, 3))) % BOX
    across = np.linalg.norm((lenses[:, None, :2] - particles[:, :2] + BOX / 2) % BOX - BOX / 2, axis=2)
    table = estimators.delta_sigma(lenses, particles, BOX, particle_mass=1e12, edges=edges)
    for ring in table.itertuples():
        in_ring = (across >= ring.R_lo) & (across < ring.R_hi)
        shares = 2 * np.log(ring.R_hi / across.clip(ring.R_lo, ring.R_hi)) - in_ring
        expected = shares.sum() / len(lenses) / (np.pi * (ring.R_hi**2 - ring.R_lo**2))
        assert ring.DeltaSigma == pytest.approx(expected, rel=0.005)


def grid(comm, assignment):
    mine = slice(comm.rank, None, comm.size)
    return estimators.density(FIRST[mine], BOX, mesh=10, weights=W1[mine], assignment=assignment, comm=comm)


@pytest.mark.parametrize(("assignment", "ranks"), [("cic", 1), ("tsc", 3)])
def test_a_density_grid_is_the_sum_of_the_clouds(assignment, ranks):
    away = abs((FIRST[..., None] / BOX * 10 - np.arange(10) + 5) % 10 - 5)
    tsc = np.where(away < 0.5, 0.75 - away**2, np.maximum(1.5 - away, 0) ** 2 / 2)
    x, y, z = (tsc if assignment == "tsc" else np.maximum(1 - away, 0)).transpose(1, 0, 2)
    expected = np.einsum("p,pi,pj,pk->ijk", W1, x, y, z) * 1000 / W1.sum() - 1
    np.testing.assert_allclose(np.concatenate(on_ranks(ranks, grid, assignment)), expected, atol=2e-4, rtol=1e-5)


def test_no_points_give_nan():
    assert estimators.power(np.empty((0, 3)), BOX).P.isna().all()
    assert estimators.power(FIRST, BOX, other=[]).P.isna().all()
    assert estimators.correlation(FIRST[:1], BOX, weights=[2]).xi.isna().all()


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        ("power", {"positions": FIRST.T}, r"a row of x, y and z for each point, but has shape \(3, 750\)"),
        ("power", {"positions": 1000 * FIRST}, "give both in the same unit"),
        ("power", {"positions": FIRST * [1, np.nan, 1]}, "750 values that are NaN"),
        ("power", {"weights": W1[1:]}, "one value for each of 750 points"),
        ("power", {"weights": 0 * W1}, "add up to more than zero"),
        ("power", {"edges": [0.1, 3], "mesh": 32}, "32 cells do not reach the last edge, k = 3 h/Mpc. That takes 98"),
        ("power", {"box": -1}, "box should be one number above zero"),
        ("multipoles", {"axis": "z"}, "axis should be 0, 1 or 2"),
        ("correlation", {"edges": [1, 41]}, "beyond half the box"),
        ("correlation", {"edges": [2, 1]}, "rising numbers"),
        ("wp", {}, "pi_max: 60 Mpc/h is beyond half the box"),
    ],
)
def test_bad_arguments_are_refused(function, changes, message):
    with pytest.raises(GinkakuError, match=message):
        getattr(estimators, function)(**{"positions": FIRST, "box": BOX} | changes)


@pytest.mark.parametrize("Omega_de", [0.55, 0.85])
def test_a_snapshot_gives_the_expansion_and_distances_of_astropy(tmp_path, Omega_de):
    path = write_hdf5(tmp_path / "other.hdf5", OmegaLambda=Omega_de)
    with pytest.raises(GinkakuError, match="does not record the w"):
        ginkaku.Snapshot(path).hubble()
    snapshot, z = ginkaku.Snapshot(path, w0=-0.8, wa=0.3), np.array([0.1, 1, 4])
    theirs = astropy.cosmology.w0waCDM(100, snapshot.cosmology["Omega_m"], Omega_de, w0=-0.8, wa=0.3)
    np.testing.assert_allclose(snapshot.hubble(z), theirs.H(z).value, rtol=1e-6)
    np.testing.assert_allclose(snapshot.comoving_distance(z), theirs.comoving_distance(z).value, rtol=1e-6)
    np.testing.assert_allclose(snapshot.angular_diameter_distance(z), theirs.angular_diameter_distance(z).value, 1e-6)
    assert snapshot.hubble() == pytest.approx(theirs.H(snapshot.redshift).value)
    with pytest.raises(GinkakuError, match="known only from z = 0 to"):
        snapshot.hubble(-0.5)

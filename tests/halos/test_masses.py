"""Profiles, and what follows from them."""

import h5py
import numpy as np
import pandas as pd
import pytest
from colossus.cosmology import cosmology
from colossus.lss.mass_function import massFunction
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.spatial import cKDTree

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from ginkaku.cosmology.collapse import virial_overdensity
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.halos import masses
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.mass_function import count_by_region, mass_bins, mass_function
from ginkaku.halos.neighbours import hosts_of
from ginkaku.halos.profiles import ProfileCounter
from ginkaku.halos.settings import MassDefinition
from ginkaku.pipeline.snapshot_data import SnapshotData
from ginkaku.spatial.particles import BOX, to_fixed
from tests.support import mock_halos, mocks
from tests.support.mock_halos import MEAN_DENSITY, nfw_mass
from tests.support.products import make
from tests.support.specs import CASES, do_all

EPOCH = Epoch(
    a=1, box=100, spacing=1, particle_mass=MEAN_DENSITY, softening=0.02, Omega_m=0.3, hubble=100, Delta_vir=337
)
RADII = masses.profile_radii(5, 100)


def counted(found, regions, epoch, *arguments):
    edges = mass_bins(epoch, found.max(initial=0))
    return mass_function(edges, count_by_region(found, regions, edges), epoch, *arguments)


def profile(enclosed):
    return np.diff(enclosed, prepend=0)[None, :]


def test_the_virial_overdensity_is_18_pi_squared_in_einstein_de_sitter():
    a = np.geomspace(0.004, 1, 100)
    for collapse in (1, 0.25, 0.02, 0.005):
        assert virial_overdensity(a, a**-1.5, 1, collapse) == pytest.approx(18 * np.pi**2, rel=1e-4)
    with pytest.raises(package.GinkakuError, match="begin by z = 29"):
        virial_overdensity(a[50:], a[50:] ** -1.5, 1, 0.1)


@pytest.mark.parametrize("Omega", [0.2, 0.3, 0.6])
def test_the_virial_overdensity_in_open_and_flat_universes(Omega):
    """Lacey & Cole's (1993) exact result without Lambda, and Bryan & Norman's (1998) fit with it."""
    a, angle = np.geomspace(0.001, 1, 300), np.arccosh(2 / Omega - 1)
    exact = 4 * np.pi**2 * (np.cosh(angle) - 1) ** 3 / (np.sinh(angle) - angle) ** 2
    assert virial_overdensity(a, np.sqrt(Omega / a**3 + (1 - Omega) / a**2), Omega, 1) == pytest.approx(exact, rel=1e-3)
    fit = (18 * np.pi**2 + 82 * (Omega - 1) - 39 * (Omega - 1) ** 2) / Omega
    assert virial_overdensity(a, np.sqrt(Omega / a**3 + 1 - Omega), Omega, 1) == pytest.approx(fit, rel=0.015)


def collapse_by_time(Omega, w0, wa, Omega_k):
    """The virial overdensity today by another route: in cosmic time, from the growing mode, with the analytic pull."""

    def dark(a):
        return (1 - Omega - Omega_k) * a ** (-3 * (1 + w0 + wa)) * np.exp(3 * wa * (a - 1))

    def pull(a):
        return -(1 + 3 * (w0 + wa * (1 - a))) * dark(a) / 2

    def rate(a):
        return a * np.sqrt(Omega / a**3 + Omega_k / a**2 + dark(a))

    def fall(delta):
        events = [lambda t, y: y[1] - 1e-5, lambda t, y: y[0] - 2, lambda t, y: y[2]]
        events[0].terminal = events[1].terminal = True
        start = [1e-4, 1e-4 * (1 - delta / 3), rate(1e-4) * (1 - 2 * delta / 3)]
        motion = lambda t, y: [rate(y[0]), y[2], pull(y[0]) * y[1] - Omega / 2 / y[1] ** 2]  # noqa: E731
        return solve_ivp(motion, (0, 100), start, "DOP853", events=events, rtol=1e-9, atol=1e-14)

    a, turn, _ = fall(brentq(lambda delta: fall(delta).y[0, -1] - 1, 5e-5, 0.5, rtol=1e-9)).y_events[2][0]
    radii = turn * np.linspace(0.05, 1, 100_000)
    surplus = Omega / (2 * radii) + 2 * pull(1) * radii**2 - Omega / turn - pull(a) * turn**2
    return radii[np.argmax(surplus < 0) or surplus.argmin()] ** -3, rate


@pytest.mark.parametrize(
    "model", [(0.1, -0.5, 0.4, 0), (0.05, -1.5, 0, 0), (0.1, -1.5, -0.5, -0.1), (0.1, -0.5, 0.45, 0.1)]
)
def test_the_virial_overdensity_in_the_corners_of_dark_energy(model):
    expected, rate = collapse_by_time(*model)
    a = np.geomspace(0.005, 1, 300)
    assert virial_overdensity(a, rate(a) / a, model[0], 1) == pytest.approx(expected, rel=0.02)


def test_the_halo_stage_ends_in_the_corner_that_is_stored(tmp_path):
    do_all(Plan(CASES / "virial_corners.yaml", tmp_path))
    epoch = package.Catalogue(tmp_path).halos().table.attrs["notes"]["epoch"]
    assert epoch["Delta_vir"] == pytest.approx(collapse_by_time(0.1, -0.5, 0.4, 0)[0], rel=0.02)


def test_the_particles_set_the_spacing_however_much_the_neutrinos_weigh(comm, tmp_path):
    with h5py.File(mocks.write_eds_tables(tmp_path / "tables.hdf5"), "r+") as file:
        file.attrs["Omega_cb"] = 0.8
    snapshot = open_snapshot(mocks.write_gadget(tmp_path / "snap.hdf5", mocks.lattice(8), Omega=0.8))
    data = SnapshotData.open(MPI.COMM_SELF, snapshot.path, tables=read_tables(tmp_path / "tables.hdf5"))
    assert data.epoch.spacing == pytest.approx(100 / 8)


def test_profiles_equal_a_brute_force_count(comm):
    fixed = to_fixed(mocks.clump_in_field(0.0, clump=20_000))
    centres, radii = np.concatenate([fixed[-3:], fixed[:2], to_fixed([[0, 0, 0]])]), masses.profile_radii(1, 1)
    ids, counts = range(6), ProfileCounter(comm, fixed, radii).around(centres)
    tree = cKDTree(fixed / BOX, boxsize=1)
    expected = [tree.query_ball_point(np.tile(centres[i] / BOX, (321, 1)), radii, return_length=True) for i in ids]
    assert (counts.shape, radii[-1] / radii[0]) == ((6, 321), pytest.approx(1e4))
    assert abs(counts.cumsum(axis=1, dtype=int) - expected).sum() <= 2  # edges are in single precision


def test_a_mass_agrees_with_the_papers_cubic_spline():
    enclosed = 1e4 * nfw_mass(RADII / 0.3)
    contrast = enclosed / (4 * np.pi / 3 * RADII**3)
    for delta in (50, 200, 800, 1e4):
        radius = np.exp(CubicSpline(-np.log(contrast), np.log(RADII))(-np.log(delta)))
        (found,) = masses.overdensity_masses(profile(enclosed), RADII, EPOCH, delta)
        assert found == pytest.approx(1e4 * nfw_mass(radius / 0.3) * EPOCH.particle_mass, rel=1e-4)


def test_a_sphere_stops_at_its_own_edge():
    def particles(enclosed, delta=200):
        return masses.overdensity_masses(profile(enclosed), RADII, EPOCH, delta)[0] / EPOCH.particle_mass

    assert particles(50 * (RADII > 0.1) + 1e5 * (RADII > 2)) == pytest.approx(50)  # not at that of a neighbour
    assert particles(1 * (RADII > 0) + 49 * (RADII > 0.2)) == pytest.approx(50)  # nor at a gap after one particle
    assert particles(50 * (RADII > 1)) == 0
    assert np.isnan(particles(1e6 * (RADII > 0)))


def test_both_corrections():
    raw = np.array([100.0, 0])
    np.testing.assert_allclose(masses.corrected(raw, 1, "dq2"), [103.4703, 0], rtol=1e-6)
    np.testing.assert_allclose(masses.corrected(raw, 1, "dq1"), [107.9433, 0], rtol=1e-6)
    np.testing.assert_array_equal(masses.corrected(raw, 1, "none"), raw)


def test_both_rules_for_satellites():
    """A heavy halo with a slow one inside, across the box's face; then one heavier but slower than its guest."""
    table = pd.DataFrame({"x": [0.2, 99.7, 50, 50.5, 70], "y": 1.0, "z": 1.0, "vmax": [900, 300, 500, 600, 200]})
    raw = EPOCH.sphere_mass(np.array([1, 0.9, 0.8, 0.7, 0.3]), 200)
    table["M200m_raw"], table["M200m_bound"] = raw, raw * [0.9, 0.1, 0.9, 0.9, 0.7]

    def central(radii=1, **definition):
        return masses.split(table, raw * radii**3, EPOCH, MassDefinition(**definition), 5).central.tolist()

    assert central() == [True, False, False, True, True]
    assert central(satellites="dq1") == [True, False, True, False, False]
    assert central(0.7, delta=800) == [True] * 5


def test_the_host_is_the_lightest_heavier_halo_around():
    positions = np.array([[0.1, 5, 5], [9.6, 5, 5], [9.5, 5, 5], [0.9, 5, 5], [3, 5, 5]])
    assert hosts_of(positions, np.array([1, 0.5, 0.2, 0.1, 0.1]), 10).tolist() == [-1, 0, 1, 0, -1]


def test_a_stack_has_the_density_and_slope_of_nfw():
    x = RADII / 0.3
    stack = masses.stack([profile(n * nfw_mass(x)) for n in (1e3, 3e3)], RADII, EPOCH)
    x = stack["r"] / 0.3
    np.testing.assert_allclose(
        stack["density"], 2e3 * EPOCH.particle_mass / (4 * np.pi * 0.3**3 * x * (1 + x) ** 2), rtol=1e-3
    )
    np.testing.assert_allclose(stack["slope"], -1 - 2 * x / (1 + x), atol=1e-3)
    np.testing.assert_allclose(stack["error"], stack["density"] / 2)
    hollow = masses.stack([profile(np.maximum(RADII - RADII[20], 0))], RADII, EPOCH)["slope"]
    assert np.isnan(hollow[:35]).all()
    np.testing.assert_allclose(hollow[35:], -2, atol=1e-6)


@pytest.mark.parametrize(("delta", "redshift"), [(200, 0), (400, 1), (800, 0)])
def test_the_fit_equals_the_whole_calculation_of_colossus(delta, redshift):
    model = cosmology.setCosmology("flat", flat=True, H0=70, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96, persistence="")
    k = np.geomspace(1e-4, 40, 600)
    linear = np.column_stack([k, model.matterPowerSpectrum(k, redshift)])
    table = counted(np.empty(0), np.empty(0), Epoch(**vars(EPOCH) | {"a": 1 / (1 + redshift)}), delta, linear)
    expected = massFunction(table["M"], redshift, mdef=f"{delta}m", model="tinker08", q_out="dndlnM")
    np.testing.assert_allclose(table["tinker"][:18], expected[:18], rtol=0.012)
    assert cosmology.getCurrent() is model


def test_counts_become_densities_with_errors():
    random = np.random.default_rng(0)
    table = counted(10 ** random.uniform(13, 14, 40_000), random.integers(0, 27, 40_000), EPOCH, 200, None)
    filled = pd.DataFrame(table).query("halos > 0")
    np.testing.assert_allclose(filled.dn_dlnM, 0.04 / np.log(10), rtol=0.05)
    assert (filled.jackknife_error / filled.error).mean() == pytest.approx(1, abs=0.1)
    assert (filled.n_above.iloc[0], filled.M_lo.iloc[0], len(filled)) == (0.04, pytest.approx(1e13), 10)
    cut = counted(np.empty(0), np.empty(0), EPOCH, 200, np.array([[1e-3, 1e4], [0.1, 1e4], [1, 1e2]]))
    np.testing.assert_array_equal(np.isnan(cut["tinker"]), cut["M_lo"] < 4 * np.pi / 3 * 5**3 * MEAN_DENSITY)


def test_a_stored_catalogue_answers_without_its_snapshot(comm, tmp_path):
    snapshot = mock_halos.crowd().write(tmp_path / "snap.hdf5")
    make(comm, "halos", tmp_path / "halos.hdf5", snapshot=snapshot)
    make(comm, "halos", tmp_path / "short.hdf5", {"profile_radius": 1}, snapshot=snapshot)
    snapshot.unlink()
    halos = package.Halos(tmp_path / "halos.hdf5")
    table, again = halos.table, halos.masses()
    np.testing.assert_array_equal(again[["M", "R", "central"]], table[["M200m", "R200m", "central_200m"]])
    assert halos.masses(800).central.sum() > again.central.sum()
    assert (halos.masses(correction="DQ1").M > again.M).all()
    assert halos.mass_function().halos.sum() == table.central_200m.sum()
    pd.testing.assert_frame_equal(halos.profile(table.id < 3), halos.profile([0, 1, 2]))
    first = halos.members(0)
    halos.table = table = table.sort_values("vmax")
    np.testing.assert_array_equal(halos.members(table.id == 0), first)
    pd.testing.assert_frame_equal(halos.masses(), again)
    assert len(np.unique(halos.members(table.id))) == table.members.sum()
    for call, message in [
        (lambda: halos.masses(0), "delta"),
        (lambda: halos.masses(correction="dq3"), "'dq2', 'dq1' or 'none'"),
        (lambda: halos.profile([]), "no halo is selected"),
        (lambda: halos.members(-1), "ids below"),
        (lambda: package.Halos(tmp_path / "short.hdf5").mass_function(), "raise profile_radius"),
    ]:
        with pytest.raises(package.GinkakuError, match=message):
            call()

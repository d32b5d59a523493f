"""The properties of haloes, their masses at the critical density, and their galaxies."""

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.special import erf

import ginkaku
from ginkaku.base.errors import GinkakuError
from ginkaku.compute import threads
from tests.support import mock_halos, mocks
from tests.support.mock_halos import OMEGA, G, Mock, nfw_mass
from tests.support.products import make
from tests.support.ranks import on_ranks

A, PARTICLES, CONCENTRATION, CENTRE, MOTION = 0.5, 12_000, 6.0, np.array([0.1, 39.8, 20.0]), np.array([200, 0, -300])
HUBBLE = 100 * np.sqrt(OMEGA / A**3 + 1 - OMEGA)
HOD = {"logM_min": 13.4, "sigma_logM": 0.3, "logM_1": 13.5, "alpha": 0.9, "kappa": 0.7}


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    """One turning NFW halo at z = 1, on an edge of the box."""
    folder, mock = tmp_path_factory.mktemp("lone"), Mock(count=30_000, a=A)
    mock.add_nfw(CENTRE, PARTICLES, CONCENTRATION, MOTION, extent=1.6)
    offsets = mock.positions[-1] - CENTRE
    mock.velocities[-1] += (
        60 * np.cross([0, 0, 1], offsets) / np.linalg.norm(offsets, axis=1)[:, None] - A * HUBBLE * offsets
    )
    mock.write(folder / "snapshot.hdf5")
    make(MPI.COMM_SELF, "halos", folder / "halos.hdf5", {"profile_radius": 15}, snapshot=folder / "snapshot.hdf5")
    return mock, folder, ginkaku.Halos(folder / "halos.hdf5")


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowd")
    mock_halos.crowd().write(folder / "snapshot.hdf5")
    make(MPI.COMM_SELF, "halos", folder / "halos.hdf5", snapshot=folder / "snapshot.hdf5")
    return folder, ginkaku.Halos(folder / "halos.hdf5")


@pytest.mark.parametrize(("name", "over_critical"), [("200c", 200), ("500C", 500), ("200m", None), ("vir", None)])
def test_masses_of_an_nfw_halo_by_name(lone, name, over_critical):
    mock, _, halos = lone
    Omega = OMEGA / (OMEGA + (1 - OMEGA) * A**3)
    x = Omega - 1
    delta = (over_critical or (200 * Omega if name == "200m" else 18 * np.pi**2 + 82 * x - 39 * x**2)) / Omega
    radius = brentq(lambda r: nfw_mass(CONCENTRATION * r) / nfw_mass(CONCENTRATION) / r**3 - delta / 200, 0.1, 2)
    found = halos.masses(name, correction="none").iloc[0]
    assert pytest.approx(PARTICLES * mock.particle_mass * radius**3 * delta / 200, rel=0.01) == found.M
    assert pytest.approx(mock.radius(PARTICLES) * radius, rel=0.005) == found.R


@pytest.mark.parametrize("name", ["200x", "c", "1.2.3c", "0.5c", "", None, float("nan")])
def test_an_unknown_mass_is_refused(lone, name):
    with pytest.raises(GinkakuError, match="such as 200m, 500c or vir"):
        lone[2].masses(name)


def test_mass_functions_go_by_names_once_one_has_a_name(crowd, comm):
    folder, halos = crowd
    settings = {"overdensities": ["500c", 200, "200m", "vir"]}
    make(comm, "mass_function", folder / "counts.hdf5", settings, halos=folder / "halos.hdf5")
    counts = ginkaku.read(folder / "counts.hdf5")
    assert list(counts.delta.unique()) == ["200m", "500c", "vir"]
    for name, rows in counts.groupby("delta"):
        masses = halos.masses(name).query("central").M
        assert list(rows.halos) == list(np.histogram(masses, [*rows.M_lo, rows.M_hi.iloc[-1]])[0])


def test_properties_equal_plain_sums_over_the_particles(lone, comm):
    mock, folder, halos = lone
    make(comm, "halo_properties", folder / "p.hdf5", snapshot=folder / "snapshot.hdf5", halos=folder / "halos.hdf5")
    found, halo = ginkaku.read(folder / "p.hdf5").iloc[0], halos.table.iloc[0]
    offsets = mock.wrapped(mock.positions[-1] - halo[["x", "y", "z"]].to_numpy(float))
    is_member = np.isin(np.arange(len(offsets)) + 1, halos.members(0, nested=True))
    inside = is_member & (np.linalg.norm(offsets, axis=1) <= halo.R_vir)
    offsets, speeds = offsets[inside], mock.velocities[-1][inside] - halo[["vx", "vy", "vz"]].to_numpy(float)
    mass = inside.sum() * mock.particle_mass
    momentum = mock.particle_mass * np.cross(A * offsets, speeds).sum(axis=0)
    kinetic = mock.particle_mass * ((speeds - speeds.mean(axis=0) + HUBBLE * A * offsets) ** 2).sum() / 2
    scale = mock.radius(PARTICLES) / CONCENTRATION
    c = halo.R_vir / scale
    binding = G * mass**2 / (2 * A * scale) * (1 - 1 / (1 + c) ** 2 - 2 * np.log1p(c) / (1 + c)) / nfw_mass(c) ** 2
    expected = {
        "particles": inside.sum(),
        "r_s": scale,
        "concentration": c,
        "r_half": np.median(np.linalg.norm(offsets, axis=1)),
        "v_rms": np.sqrt(speeds.var(axis=0).sum()),
        "Jz": momentum[2],
        "spin": np.linalg.norm(momentum) * np.sqrt(abs(kinetic - binding)) / (G * mass**2.5),
        "spin_bullock": np.linalg.norm(momentum) / (mass * np.sqrt(2 * G * mass * A * halo.R_vir)),
        "x_off": np.linalg.norm(offsets.mean(axis=0)),
        "v_off": np.linalg.norm(speeds.mean(axis=0)),
        "T_over_U": kinetic / binding,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=0.015)
    assert found.r_s_klypin == pytest.approx(scale, rel=0.03)


def test_satellites_follow_their_halos_matter_and_velocities(lone):
    mock, _, halos = lone
    halo = halos.table.iloc[0]
    model = {"logM_min": 15, "sigma_logM": 0, "logM_1": np.log10(halo.M200m / 10_000), "alpha": 1, "kappa": 0}
    galaxies = halos.galaxies(**model)
    assert list(galaxies.iloc[0]) == pytest.approx([*halo[["x", "y", "z", "vx", "vy", "vz"]], 0, True], rel=1e-6)
    offsets = mock.wrapped(galaxies[["x", "y", "z"]].to_numpy()[1:] - CENTRE)
    radii, speeds = np.linalg.norm(offsets, axis=1), galaxies[["vx", "vy", "vz"]].to_numpy(float)[1:]
    shares = np.array([0.05, 0.2, 0.5, 0.9, 1.01])
    enclosed = np.minimum(nfw_mass(CONCENTRATION * shares) / nfw_mass(CONCENTRATION), 1)
    assert [np.mean(radii < share * halo.R200m) for share in shares] == pytest.approx(enclosed, abs=0.015)
    assert np.cov((offsets / radii[:, None]).T) == pytest.approx(np.eye(3) / 3, abs=0.012)
    assert speeds.mean(axis=0) == pytest.approx(halo[["vx", "vy", "vz"]].to_numpy(float), abs=0.04 * speeds[:, 0].std())
    assert (speeds * offsets).sum() / (radii**2).sum() == pytest.approx(-A * HUBBLE, rel=0.3)
    # The Jeans equation, for an NFW halo that ends at 1.6 R200m.
    x, scale = np.geomspace(1e-3, 1.6 * CONCENTRATION, 2000), mock.radius(PARTICLES) / CONCENTRATION
    density = 1 / (x * (1 + x) ** 2)
    pull = G * PARTICLES * mock.particle_mass * nfw_mass(x) / nfw_mass(CONCENTRATION) / (A * scale * x**2)
    variance = cumulative_trapezoid((density * pull)[::-1], -x[::-1], initial=0)[::-1] / density
    motions = speeds - halo[["vx", "vy", "vz"]].to_numpy(float) + A * HUBBLE * offsets
    scaled = motions / np.sqrt(np.interp(radii / scale, x, variance))[:, None]
    for low, high in ((0, 0.15), (0.15, 0.5), (0.5, 1)):
        inside = (low * halo.R200m < radii) & (radii < high * halo.R200m)
        assert scaled[inside].std() == pytest.approx(scaled.std(), rel=0.03)
    # Their dispersion as a whole is that of the mock's own particles, which Jeans's misses by 5%.
    near = np.linalg.norm(mock.wrapped(np.concatenate(mock.positions) - CENTRE), axis=1) < halo.R_vir
    of_particles = np.concatenate(mock.velocities)[near].var(axis=0).sum() ** 0.5
    assert speeds[radii < halo.R_vir].var(axis=0).sum() ** 0.5 == pytest.approx(of_particles, rel=0.02)


@pytest.mark.parametrize("delta", [200, "500c"])
def test_occupations_follow_their_model(crowd, delta):
    halos, draws = crowd[1], 300
    hosts = halos.masses(delta).query("central")
    drawn = pd.concat(
        [halos.galaxies(delta, **HOD, seed=seed) for seed in range(draws)], keys=range(draws), names=["seed"]
    )
    assert set(drawn.halo_id) <= set(hosts.id)
    chance = (1 + erf((np.log10(hosts.M.to_numpy()) - 13.4) / 0.3)) / 2
    mean = chance * (np.maximum(hosts.M.to_numpy() - 0.7 * 10**13.4, 0) / 10**13.5) ** 0.9
    centrals, satellites = (
        own.groupby(["seed", "halo_id"]).size().unstack().reindex(range(draws), columns=hosts.id).fillna(0).to_numpy()
        for own in (drawn[drawn.central], drawn[~drawn.central])
    )
    assert (abs(centrals.mean(axis=0) - chance) <= 4 * np.sqrt(chance * (1 - chance) / draws) + 1 / draws).all()
    assert (abs(satellites.mean(axis=0) - mean) <= 4 * np.sqrt(mean / draws) + 1 / draws).all()
    assert satellites.var(axis=0).sum() == pytest.approx(mean.sum(), rel=0.15)  # as for Poisson's distribution
    assert satellites.sum(axis=1).var() == pytest.approx(mean.sum(), rel=0.25)  # and haloes are independent


def test_a_scan_keeps_the_galaxies_that_it_has(crowd):
    fewer, more = (crowd[1].galaxies(**HOD | {"logM_1": each}) for each in (13.6, 13.2))
    assert len(fewer.merge(more)) == len(fewer) < len(more)


def test_models_that_cannot_be_drawn_say_so(crowd):
    halos = crowd[1]
    assert halos.galaxies(**HOD | {"logM_min": 17}).empty
    lightest = np.log10(20 * Mock(count=30_000).particle_mass)
    with pytest.warns(UserWarning, match="too few haloes: about 6.% of its centrals"):
        halos.galaxies(**HOD | {"logM_min": lightest - np.log10(2), "sigma_logM": 0})
    with pytest.warns(UserWarning, match="too few haloes"):  # a wide step, which is down to 1% there
        halos.galaxies(**HOD | {"logM_min": lightest + 1.65, "sigma_logM": 1})
    with pytest.raises(GinkakuError, match="more satellites than they have particles"):
        halos.galaxies(**HOD | {"logM_1": 4})
    with pytest.raises(GinkakuError, match=r"unknown key 'logMmin'.*logM_min: log10"):
        halos.galaxies(**HOD, logMmin=13)


def make_all(comm, folder, out):
    threads.set_count(1 + (comm.size == 2))
    samples = {"red": {"hod": HOD | {"seed": 3}}, "bluer": {"hod": HOD, "by": "M200c"}, "halos": {"mass": 1e13}}
    files = {kind: out / f"{kind}.hdf5" for kind in ("galaxies", "occupation", "halo_properties", "scaling_relations")}
    halos, snapshot = folder / "halos.hdf5", folder / "snapshot.hdf5"
    make(comm, "galaxies", dict(list(files.items())[:2]), {"samples": samples}, halos=halos)
    make(comm, "halo_properties", dict(list(files.items())[2:]), snapshot=snapshot, halos=halos)
    make(comm, "subsample", out / "subsample.hdf5", {"fraction": 0.1}, snapshot=folder / "snapshot.hdf5")


def test_the_products_are_the_same_on_any_ranks_and_as_in_python(crowd, comm, tmp_path):
    folder, halos = crowd
    make_all(comm, folder, tmp_path / "1")
    for ranks in (2, 3):
        on_ranks(ranks, make_all, folder, tmp_path / str(ranks))
        for path in (tmp_path / "1").glob("*.hdf5"):
            assert ginkaku.read(tmp_path / str(ranks) / path.name).equals(ginkaku.read(path)), path.name
    stored, occupation = (ginkaku.read(tmp_path / "1" / f"{kind}.hdf5") for kind in ("galaxies", "occupation"))
    for name, drawn in {"red": halos.galaxies(**HOD, seed=3), "bluer": halos.galaxies("200c", **HOD)}.items():
        assert stored[stored["sample"] == name][drawn.columns].reset_index(drop=True).equals(drawn)
        rows = occupation[occupation["sample"] == name]
        assert (rows.halos * rows.N_sat).sum() == pytest.approx((~drawn.central).sum())
    hosts = ginkaku.read(tmp_path / "1" / "halo_properties.hdf5", where="host_id < 0")
    for row in ginkaku.read(tmp_path / "1" / "scaling_relations.hdf5", where="halos > 1").itertuples():
        logs = np.log10(hosts.spin[hosts.M_vir.between(row.M_lo, row.M_hi)].astype(float))
        assert (row.halos, row.spin, row.spin_scatter) == pytest.approx(
            (len(logs), 10 ** logs.mean(), logs.std()), 1e-4
        )


def test_a_subsample_has_the_same_particles_at_any_time_and_within_a_larger_one(comm, tmp_path):
    random, found = np.random.default_rng(0), []
    for a, fraction in ((0.25, 0.1), (1.0, 0.1), (1.0, 0.3)):
        positions, velocities = random.random((8000, 3)), random.normal(size=(8000, 3)) * 300
        path = mocks.write_gadget(tmp_path / "snapshot.hdf5", positions, velocities, a=a)
        make(comm, "subsample", tmp_path / "some.hdf5", {"fraction": fraction}, snapshot=path)
        found.append(rows := ginkaku.read(tmp_path / "some.hdf5"))
        assert len(rows) == pytest.approx(8000 * fraction, abs=3 * np.sqrt(8000 * fraction))
        expected = np.hstack([100 * positions, velocities])[rows.id - 1]
        assert rows.drop(columns="id").to_numpy() == pytest.approx(expected, rel=1e-5)
    assert list(found[0].id) == list(found[1].id) == sorted(set(found[1].id) & set(found[2].id))

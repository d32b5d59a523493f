"""Runs from a user's white noise, linear field, power spectrum and initial conditions."""

import shutil

import h5py
import numpy as np
import pytest

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.snapshot_headers import open_snapshot
from tests.support.folders import Folder
from tests.support.ranks import on_ranks
from tests.support.specs import do_orders

BACKGROUND = {"Omega_m": 0.3, "Omega_b": 0.05, "h": 0.7, "w0": -0.8}
OWN = {"A": BACKGROUND | {"power_spectrum": "pk.txt"}}
KEYS = {"boxes": {"s": {"size": 100, "particles": 16}}, "redshifts": [30, 0], "accuracy": "draft", "cosmologies": OWN}
K = np.geomspace(1e-3, 10, 200)
POWER = 2e4 * (K / 0.02) / (1 + (K / 0.02) ** 2) ** 1.2


@pytest.fixture
def folder(tmp_path):
    np.savetxt(tmp_path / "pk.txt", np.column_stack([K, POWER]), header="k P")
    return Folder(tmp_path)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("original"))
    np.savetxt(folder.path / "pk.txt", np.column_stack([K, POWER]))
    folder.write(**KEYS, products=["power", "grids"], samples={}, density_grids={"linear": True})
    folder.run()
    return folder.catalogue()


def initial_of(catalogue):
    return catalogue.folder / catalogue.products.query("kind == 'initial'").path.item()


def tables_of(catalogue):
    return read_tables(catalogue.folder / catalogue.products.query("kind == 'tables'").path.item())[0]


def largest_shift(first, second, redshift):
    one, two = (each.snapshot(redshift=redshift) for each in (first, second))
    apart = one.positions[np.argsort(one.ids)] - two.positions[np.argsort(two.ids)]
    return abs((apart + 50) % 100 - 50).max()


def test_a_spectrum_grows_with_the_background(folder):
    eds = {"Omega_m": 1, "Omega_b": 0.05, "h": 0.7, "power_spectrum": "pk.txt", "z_power": 1}
    folder.write(cosmologies={"A": eds, "B": eds | {"sigma8": 0.5}}, redshifts=[3, 0], products=["linear"])
    folder.run()
    catalogue = folder.catalogue()
    for redshift, factor in ((3, 0.25), (0, 4)):
        rows = catalogue.load("linear", cosmology="A", redshift=redshift, where="0.002 < k < 5")
        expected = 2e4 * (rows.k / 0.02) / (1 + (rows.k / 0.02) ** 2) ** 1.2
        np.testing.assert_allclose(rows.P_cb, factor * expected, rtol=1e-3)
    assert catalogue.cosmologies.sigma8[1] == pytest.approx(0.5)
    assert catalogue.cosmologies.n_s.isna().all()


def test_a_spectrum_is_known_by_its_numbers_however_it_is_saved(folder):
    before = list(folder.write(**KEYS).tasks)
    rows = "".join(
        f"{k:.18E},{power:.18E}\r\n".replace("E", "D") for k, power in zip(K[::-1], POWER[::-1], strict=True)
    )
    (folder.path / "pk.txt").write_text(f"k,P\r\n{rows}", encoding="utf-16")
    assert list(folder.plan().tasks) == before
    np.savetxt(folder.path / "pk.txt", np.column_stack([K, 1.01 * POWER]))
    assert not set(folder.plan().tasks) & set(before)


@pytest.mark.parametrize(
    ("columns", "entry", "message"),
    [
        ((np.log10(K), np.log10(POWER)), {}, "not their logarithms"),
        ((K, POWER, POWER), {}, "line 1 should have two numbers"),
        ((K[K < 0.5], POWER[K < 0.5]), {}, "boxes.s: its modes have k = 0.0628 to 0.762"),
        ((np.tile(K, 2), np.tile(POWER, 2)), {}, "out of order"),
        ((POWER, K), {}, "its first column should be k"),
        ((K, POWER), {"n_s": 0.9}, "n_s cannot go with power_spectrum"),
        ((K, POWER), {"f_NL": 10}, "f_NL needs a transfer function"),
    ],
)
def test_a_spectrum_that_cannot_be_meant_is_refused(folder, columns, entry, message):
    np.savetxt(folder.path / "pk.txt", np.column_stack(columns))
    with pytest.raises(GinkakuError, match=message):
        folder.write(**KEYS | {"cosmologies": {"A": OWN["A"] | entry}})


def test_the_exported_linear_field_repeats_the_run_on_other_ranks_and_before_its_start(original, folder):
    np.save(folder.path / "linear.npy", original.grids("linear", redshift=30)[0])
    plan = folder.write(**KEYS, seed=77, initial={"linear_field": "linear.npy", "z_field": 30})
    plan.register()
    tables, *rest = (order for order in folder.orders(plan) if order.kind != "linear")
    on_ranks(1, do_orders, folder.results, [tables])
    on_ranks(3, do_orders, folder.results, rest)
    again = folder.catalogue()
    assert again.runs.z_start.item() < 30
    assert largest_shift(original, again, 30) < 1e-3
    first, second = (each.load("power", redshift=0) for each in (original, again))
    np.testing.assert_allclose(second.P_cb, first.P_cb, rtol=5e-3)
    assert (first.P_cb_cv != first.P_cb).any()
    assert (second.P_cb_cv == second.P_cb).all()  # the user's field need not be a random draw


@pytest.mark.parametrize("side", [8, 24])
def test_white_noise_gives_its_modes_and_the_seed_the_rest(original, folder, side):
    noise = np.random.default_rng(1).normal(size=(side,) * 3)
    np.save(folder.path / "noise_00.npy", np.asfortranarray(noise, ">f4"))
    folder.write(**KEYS | {"redshifts": [100]}, initial={"white_noise": "noise_{realization:02d}.npy", "order": 1})
    folder.run()
    catalogue = folder.catalogue()
    snapshot, lattice = catalogue.snapshot(), np.indices((16,) * 3).reshape(3, -1).T * 100 / 16
    shifts = (snapshot.positions[np.argsort(snapshot.ids)] - lattice + 50) % 100 - 50
    along_x = np.fft.fftn(shifts[:, 0].reshape(16, 16, 16)) / 16**3
    ours = np.fft.fftn(original.grids("linear", redshift=0)[0]) / 16**3
    for vector in ((1, 2, -3), (3, 0, 1), (6, -1, 2)):
        k = 2 * np.pi / 100 * np.linalg.norm(vector, keepdims=True)
        now, today = (np.sqrt(tables_of(catalogue).power_cb(k, a)[0] / 100**3) for a in (1 / 101, 1))
        white = np.fft.fftn(noise)[vector] / side**1.5 if 2 * max(vector) < side else ours[vector] / today
        assert along_x[vector] == pytest.approx(2j * np.pi / 100 * vector[0] / k[0] ** 2 * now * white, rel=0.01)


@pytest.mark.parametrize(("key", "scale"), [("white_noise", 0.5), ("linear_field", 0.01), ("white_noise", np.nan)])
def test_a_field_of_the_wrong_amplitude_stops_its_run(folder, caplog, capfd, key, scale):
    np.save(folder.path / "field.npy", scale * np.random.default_rng(1).normal(size=(16,) * 3))
    folder.write(**KEYS, initial={key: "field.npy"})
    with pytest.raises(AssertionError):
        folder.run()
    said = caplog.text + capfd.readouterr().err
    assert ("not finite" if np.isnan(scale) else "times the power that is expected") in said


def as_foreign(original, folder):
    path = shutil.copy(initial_of(original), folder.path / "ic.hdf5")
    path.chmod(0o644)
    with h5py.File(path, "r+") as file:
        del file["Provenance"]
    return path


def test_another_codes_initial_conditions_are_a_run_of_the_campaign(original, folder):
    path = as_foreign(original, folder)
    folder.write(**KEYS | {"redshifts": [0]}, initial={"file": "ic.hdf5"}, keep_snapshots=False)
    folder.run()
    catalogue = folder.catalogue()
    assert catalogue.runs.z_start.item() == pytest.approx(open_snapshot(path).header.redshift)
    assert (catalogue.runs.own_start.item(), catalogue.runs.order.item()) == ("file: ic.hdf5", 1)
    np.testing.assert_allclose(catalogue.load("power").P_cb, original.load("power", redshift=0).P_cb, rtol=5e-3)
    assert path.exists()
    assert folder.run() == []


@pytest.mark.parametrize("fault", ["amplitude", "velocities"])
def test_initial_conditions_that_do_not_fit_their_cosmology_stop_their_run(original, folder, caplog, capfd, fault):
    as_foreign(original, folder)
    entry = OWN["A"] | ({"sigma8": 0.5 * original.runs.sigma8.item()} if fault == "amplitude" else {})
    initial = {"file": "ic.hdf5", "header": {"velocities": "peculiar" if fault == "velocities" else "gadget"}}
    folder.write(**KEYS | {"redshifts": [0], "cosmologies": {"A": entry}}, initial=initial)
    with pytest.raises(AssertionError):
        folder.run()
    said = caplog.text + capfd.readouterr().err
    assert {"amplitude": "the amplitude that it has", "velocities": "initial.header velocities=gadget"}[fault] in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": {"file": "ic.hdf5"}, "realizations": 2}, "put {realization} in the path"),
        ({"initial": {"file": "ic.hdf5", "paired": True}}, "initial.paired cannot go with initial.file"),
        ({"initial": {"file": "ic.hdf5", "white_noise": "a.npy"}}, "give only one of white_noise and file"),
        ({"initial": {"file": "ic.hdf5"}, "boxes": {"s": {"size": 64, "particles": 16}}}, "particles in 100 Mpc/h"),
        ({"initial": {"file": "ic.hdf5"}, "cosmologies": {"A": OWN["A"] | {"Omega_m": 0.31}}}, "A has 0.31"),
        ({"initial": {"file": "ic.hdf5"}, "cosmologies": "planck18"}, "neutrinos: back_scaling"),
        ({"initial": {"white_noise": "pk.txt"}}, "save one with numpy.save"),
        ({"initial": {"white_noise": "none.npy"}}, "cannot read"),
        ({"initial": {"linear_field": "a.npy"}, "delta_b": [-0.1, 0.1]}, "delta_b changes the growth"),
        (
            {"initial": {"linear_field": "a.npy"}, "cosmologies": {}, "cosmology_defaults": "planck18"}
            | {"design": {"count": 2, "ranges": {"sigma8": [0.7, 0.9]}}},
            "the cosmologies of the design one spectrum",
        ),
        ({"initial": {"z_field": 3}}, "does nothing without initial.linear_field"),
    ],
)
def test_a_start_that_cannot_work_is_refused_before_anything_runs(original, folder, keys, message):
    as_foreign(original, folder)
    with pytest.raises(GinkakuError, match=message):
        folder.write(**KEYS | {"redshifts": [0]} | keys)

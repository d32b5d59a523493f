"""With all defaults, each trusted row against theory or against a run with eight times the particles."""

import shutil

import numpy as np
import pytest
from mpi4py import MPI

import ginkaku as package
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import read_tables
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.stages.evolve import evolve
from tests.support.fitted_tables import without_class
from tests.support.folders import Folder
from tests.support.ranks import on_ranks

MODEL = {"Omega_m": 0.31, "Omega_b": 0.049, "h": 0.68, "n_s": 0.96, "sigma8": 0.82}
KEYS = {"cosmologies": {"A": MODEL}, "initial": {"fixed": True, "paired": True}, "samples": {}}


def campaign(path, **keys):
    folder = Folder(path)
    folder.write(**KEYS | keys)
    with without_class():
        folder.run()
    return folder


def tables_of(folder):
    return read_tables(next(folder.results.glob("tables/A-??????????.hdf5")))[0]


def over_shells(power, box, shells):
    """The mean of a spectrum over the modes of each shell."""
    lengths = np.linalg.norm(np.indices((2 * shells + 1,) * 3).reshape(3, -1) - shells, axis=0)
    lengths, counts = np.unique(lengths[(lengths > 0) & (np.rint(lengths) <= shells)], return_counts=True)
    numbers = np.rint(lengths).astype(int) - 1
    return np.bincount(numbers, counts * power(2 * np.pi / box * lengths)) / np.bincount(numbers, counts)


@pytest.fixture(scope="module")
def linear_box(tmp_path_factory):
    grids = [{"redshifts": [3, 0], "delta_b": [-0.2, 0, 0.2]}, {"redshifts": [0]}]
    boxes = {"b": {"size": 2000, "particles": 24}}
    return campaign(tmp_path_factory.mktemp("linear"), boxes=boxes, products=["power", "multipoles"], grids=grids)


@pytest.mark.parametrize("redshift", [3, 0])
def test_a_linear_box_gives_linear_theory(linear_box, redshift):
    catalogue, tables, a = linear_box.catalogue(), tables_of(linear_box), 1 / (1 + redshift)
    linear = over_shells(lambda k: tables.power_cb(k, a), 2000, 12)
    for _, power in catalogue.ensemble("power", "P_cb", redshift=redshift, delta_b=0).groupby("redshifts"):
        assert len(power) >= 6
        np.testing.assert_allclose(power["mean"], linear[: len(power)], rtol=0.01)


@pytest.mark.parametrize("redshift", [3, 0])
@pytest.mark.parametrize("column", ["P0", "P2", "P4"])
def test_a_linear_box_gives_kaisers_formula(linear_box, redshift, column):
    catalogue, tables, a = linear_box.catalogue(), tables_of(linear_box), 1 / (1 + redshift)
    linear, f = over_shells(lambda k: tables.power_cb(k, a), 2000, 12), tables.growth_rate(np.array([0.02]), a)[0]
    factor = {"P0": 1 + 2 * f / 3 + f**2 / 5, "P2": 4 * f / 3 + 4 * f**2 / 7, "P4": 8 * f**2 / 35}[column]
    found = catalogue.ensemble("multipoles", column, redshift=redshift, delta_b=0, axis="mean", redshifts=[(3, 0)])
    assert len(found) >= 4
    bound = {"P0": 0.012, "P2": 0.02, "P4": 0.15}[column]
    np.testing.assert_allclose(found["mean"], factor * linear[1 : len(found) + 1], rtol=bound)


def test_its_response_is_that_of_the_growth_equation(linear_box):
    found = linear_box.catalogue().ensemble("response", "G_1", redshift=0)
    assert len(found) >= 6
    np.testing.assert_allclose(found["mean"], 26 / 21, rtol=0.015)


def test_dark_energy_that_clusters_within_the_trees_reach_still_gives_linear_theory(tmp_path):
    folder, model = Folder(tmp_path), MODEL | {"w0": -0.6, "cs2": 1e-5}
    folder.write(
        **KEYS
        | {"cosmologies": {"A": model}, "boxes": {"b": {"size": 2000, "particles": 24}}, "redshifts": [0]}
        | {"initial": KEYS["initial"] | {"z_start": 3, "z_lattice": 0}}
    )
    folder.run()
    power, tables = folder.catalogue().load("power").groupby("k")["P_cb"].mean()[:6], tables_of(folder)
    assert tables.boost(power.index[-1:], 1.0) > 1.15
    np.testing.assert_allclose(power, over_shells(lambda k: tables.power_cb(k, 1.0), 2000, 6), rtol=0.01)


@pytest.fixture(scope="module")
def coarse(tmp_path_factory):
    """At 8 Mpc/h the run starts near z = 2, so earlier outputs come from LPT."""
    grids = [{"boxes": "b", "redshifts": each} for each in ([0], [9, 3, 1, 0])]
    grids += [{"boxes": "fine", "redshifts": [3, 1, 0]}, {"boxes": "b", "accuracy": "draft", "redshifts": [1, 0]}]
    boxes = {"b": {"size": 192, "particles": 24}, "fine": {"size": 192, "particles": 48}}
    return campaign(tmp_path_factory.mktemp("coarse"), boxes=boxes, products=["power", "multipoles"], grids=grids)


def test_early_outputs_change_neither_the_start_nor_later_results(coarse):
    catalogue, chosen = coarse.catalogue(), {"box": "b", "accuracy": "rapid"}
    (start,) = set(catalogue.runs.query("box == 'b'")["z_start"])
    assert tables_of(coarse).rms_contrast(1 / (1 + start), np.pi / 8) == pytest.approx(0.5, rel=1e-3)
    alone, after = (
        rows["mean"] for _, rows in catalogue.ensemble("power", "P_cb", redshift=0, **chosen).groupby("redshifts")
    )
    np.testing.assert_allclose(alone, after, rtol=0.002)


@pytest.mark.parametrize("accuracy", ["rapid", "draft"])
@pytest.mark.parametrize(("kind", "column", "chosen"), [("power", "P_cb", {}), ("multipoles", "P0", {"axis": "mean"})])
def test_trusted_shells_are_those_of_eight_times_the_particles(coarse, accuracy, kind, column, chosen):
    table = coarse.catalogue().ensemble(kind, column, trusted=[True, False], **chosen)
    fine = table.query("box == 'fine'").assign(k=table["k"].round(6))[["redshift", "k", "mean"]]
    both = table.query("box == 'b' and accuracy == @accuracy").round({"k": 6}).merge(fine, on=["redshift", "k"])
    miss = abs(both["mean_x"] / both["mean_y"] - 1)
    assert (miss[both["trusted"]] < 0.015).all()  # the finer run's further modes add noise of about 0.5%
    assert miss[both["k"] < np.pi / 8].max() > 0.025
    reach = both[both["trusted"]].groupby("redshift")["k"].max() / (np.pi / 8)
    assert (reach >= 0.5).all() if (kind, accuracy) == ("power", "rapid") else (reach < 0.4).all()
    assert both.loc[~both["trusted"], "reason"].str.contains("with draft").any() == (accuracy == "draft")


def evolve_again(comm, initial, out, redshifts):
    evolve(comm, initial, out, redshifts, Accuracy.parse("rapid"))


def test_evolve_finds_its_tables_and_does_not_go_on_from_an_output_of_lpt(coarse, tmp_path):
    catalogue, chosen = (
        coarse.catalogue(),
        {"box": "b", "accuracy": "rapid", "flipped": False, "redshifts": [(9, 3, 1, 0)]},
    )
    stored = catalogue.snapshot(redshift=1, **chosen)
    starts = catalogue.products.query("kind == 'initial' and box == 'b' and not flipped")
    results = [coarse.results / path for path in starts["path"]]
    found = []
    for number, initial in enumerate(results):  # one is corrected for the forces of draft
        for redshifts in ([9.0, 3.0], [9.0, 3.0, 1.0]):
            on_ranks(3, evolve_again, initial, tmp_path / str(number), redshifts)
            (tmp_path / str(number) / "record.json").unlink()
        again = package.Snapshot(tmp_path / str(number) / "snap_002.hdf5")
        moved = again.positions[again.ids.argsort()] - stored.positions[stored.ids.argsort()]
        found.append(np.std(192 / np.pi * np.sin(np.pi * moved / 192)))
    assert min(found) < 0.002
    shutil.copy(results[0], tmp_path)
    with pytest.raises(GinkakuError, match="was made with tables, and would grow wrongly without"):
        evolve_again(MPI.COMM_SELF, tmp_path / "initial.hdf5", tmp_path / "lost", [0.0])


def test_plan_foretells_the_trusted_range(coarse):
    line = next(line for line in coarse.ginkaku("plan").split("will be trusted")[1].splitlines() if "rapid" in line)
    power = coarse.catalogue().ensemble("power", "P_cb", box="b", accuracy="rapid", redshift=0)
    assert float(line.split()[5]) == pytest.approx(power["k"].max(), rel=0.03)


@pytest.fixture(scope="module")
def clustered(tmp_path_factory):
    keys = {"boxes": {"b": {"size": 280, "particles": 48}}, "redshifts": [0], "realizations": 2, "initial": {}}
    samples = {"dense": {"density": 3e-4}}
    return campaign(tmp_path_factory.mktemp("xi"), products=["correlation"], samples=samples, **keys).catalogue()


def test_a_sample_that_cannot_be_filled_has_no_correlation_but_a_reason(clustered):
    rows = clustered.load("correlation", sample="dense")
    assert rows[["xi", "xi_raw", "xi_mesh"]].isna().all(axis=None)
    assert rows["reason"].str.match(r"too few haloes: a density of 0.0003 needs 6586, but there are only \d+").all()
    with pytest.warns(UserWarning, match="left out: box 'b', sample 'dense', of which no row is trusted"):
        matter = clustered.ensemble("correlation", "xi_raw")
    assert set(matter["pair"]) == {"cb-cb"}
    assert 280 / 48 < matter["r"].min() < 3 * 280 / 48
    assert matter["r"].max() < 280 / 4


def test_the_error_of_the_cleaned_peak_is_that_of_its_model(clustered):
    peak = clustered.ensemble("correlation", "xi", pair="cb-cb", where="90 < r < 110")
    assert len(peak) == 4
    assert (peak["error"] / peak["mean"]).between(0.04, 0.08).all()
    assert (peak["scatter"] / peak["mean"]).max() < 0.03
    with pytest.raises(GinkakuError, match="is cleaned of its sample variance"):
        clustered.covariance("correlation", "xi", pair="cb-cb")


DESIGN = {
    "cosmologies": {},
    "cosmology_defaults": {key: value for key, value in MODEL.items() if key != "sigma8"},
    "boxes": {"b": {"size": 1000, "particles": 16}},
    "initial": {},
}


def designed(path, **keys):
    folder = Folder(path)
    folder.write(**DESIGN | keys)
    with without_class():
        return folder, folder.run()


def test_an_emulator_gives_the_mean_of_all_realizations_within_its_error(tmp_path):
    emulators = {"pk": {"kind": "power"}, "own": {"kind": "power", "sample_noise": "keep"}}
    emulators["p0"] = {"kind": "multipoles", "select": {"axis": "x"}}
    keys = {
        "design": {"count": 5, "ranges": {"sigma8": [0.7, 0.9]}},
        "products": ["power", "multipoles"],
        "samples": {},
    }
    folder, _ = designed(tmp_path, emulators=emulators, **keys)
    catalogue, tables = folder.catalogue(), read_tables(next(folder.results.glob("tables/*.hdf5")))[0]
    pk, own, p0 = (catalogue.emulator(name).predict(redshift=1, sigma8=0.8) for name in emulators)
    linear = over_shells(lambda k: tables.power_cb(k, 0.5), 1000, 8) * (0.8 / tables.sigma8(tables.power_cb)) ** 2
    assert abs(own["value"] / linear[: len(own)] - 1).max() > 0.4
    f = tables.growth_rate(np.array([0.02]), 0.5)[0]
    for found, truth in ((pk, linear), (p0, linear[1:] * (1 + 2 * f / 3 + f**2 / 5))):
        assert (found["error"] / found["value"]).between(0.0005, 0.02).all()
        # The truth here is linear theory, which nonlinear growth leaves by a few parts in a thousand.
        assert (
            abs(found["value"] - truth[: len(found)]) < np.maximum(2.5 * found["error"], 0.01 * found["value"])
        ).all()


def test_a_cosmology_that_is_listed_twice_is_simulated_and_counted_once(tmp_path):
    rows = {f"m{number}{copy}": {"sigma8": 0.7 + number / 20} for copy in "ab" for number in range(5)}
    folder, stages = designed(tmp_path, cosmologies=rows, emulators={"pk": {"kind": "power"}})
    catalogue = folder.catalogue()
    assert stages.count("evolve") == 5
    assert set(catalogue.emulator("pk").validation["cosmology"]) == {f"m{number}a" for number in range(5)}
    assert len(catalogue.runs.query("done")) == 10
    first, second = (catalogue.load("power", cosmology=name)["P_cb"] for name in ("m2a", "m2b"))
    assert len(first) > 10
    assert first.equals(second)

"""Emulators in a campaign of real simulations."""

import shutil
import sys

import h5py
import numpy as np
import pytest
from scipy.optimize import least_squares

import ginkaku
from ginkaku.base.errors import GinkakuError
from ginkaku.files.products import read_product, write_product
from tests.support.commands import run
from tests.support.fitted_tables import without_class
from tests.support.folders import Folder

DEFAULTS = {"omega_b": 0.0224, "omega_cdm": 0.12, "h": 0.68, "n_s": 0.96}
DESIGN = {"count": 10, "ranges": {"sigma8": [0.7, 0.9], "w0": [-1.3, -0.7]}}
TRUTH = {"sigma8": 0.83, "w0": -0.88}
ANALYSIS = """
import os

import pandas as pd


def speeds(snapshot):
    if os.path.exists("fail") and f"{snapshot.path}".count("design-0003"):
        raise ValueError("as asked")
    return pd.DataFrame({"value": [0, 1, 2], "rms": snapshot.velocities.std(axis=0), "of": "particles"})
"""
KEYS = {
    "cosmology_defaults": DEFAULTS,
    "design": DESIGN,
    "cosmologies": {"mock": TRUTH},
    "boxes": {"s": {"size": 100, "particles": 16}},
    "initial": {"fixed": True},
    "redshifts": [1, 0.45, 0],
    "accuracy": "draft",
    "grids": [{"cosmologies": "design"}, {"cosmologies": "mock", "redshifts": [1, 0.7, 0.2]}],
    "emulators": {"pk": {"kind": "power", "column": "P_total"}},
}
SPEEDS = {
    "analyses": {"speeds": {"function": "mine.py:speeds"}},
    "emulators": {"v": {"kind": "speeds", "column": "rms"}},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("emulators"))
    (folder.path / "mine.py").write_text(ANALYSIS)
    folder.write(**KEYS)
    with without_class():
        folder.run()
    return folder


@pytest.fixture
def copy(folder, tmp_path):
    shutil.copytree(folder.path, tmp_path, dirs_exist_ok=True, symlinks=True)
    return Folder(tmp_path)


@pytest.fixture(scope="module")
def emulator(folder):
    return folder.catalogue().emulator("pk")


def test_a_fit_through_the_emulator_recovers_the_parameters_of_a_fresh_simulation(folder, emulator):
    mock = folder.catalogue().load("power", cosmology="mock", redshift=[0.7, 0.2], trusted=True)

    def residuals(parameters):
        predicted = emulator.predict(redshift=[0.7, 0.2], **dict(zip(TRUTH, parameters, strict=True)))
        assert predicted["k"].to_numpy() == pytest.approx(mock["k"].to_numpy())
        return predicted["value"].to_numpy() / mock["P_total_cv"].to_numpy() - 1

    found = least_squares(residuals, [0.75, -1.15], bounds=np.transpose(list(emulator.parameters.values()))).x
    assert abs(residuals(list(TRUTH.values()))).max() < 0.01
    assert found[0] == pytest.approx(TRUTH["sigma8"], abs=0.002)
    assert found[1] == pytest.approx(TRUTH["w0"], abs=0.03)


def test_the_validation_is_against_the_simulations(folder, emulator):
    table = emulator.validation.merge(
        folder.catalogue().load("power").round({"k": 8}), how="left", on=["cosmology", "redshift"], suffixes=("", "_")
    )
    table = table[np.isclose(table["k"], table["k_"])]
    assert len(table) == len(emulator.validation) == 10 * 3 * 2  # draft trusts only two shells here
    assert table["simulated"].to_numpy() == pytest.approx(table["P_total_cv"].to_numpy())
    assert table["relative_miss"].to_numpy() == pytest.approx(
        (table["value"] / table["P_total_cv"] - 1).to_numpy(), abs=1e-6
    )
    assert emulator.validation.attrs["within_one_error"] == pytest.approx(table["covered"].mean())
    assert emulator.learning_curve[["cosmologies", "measured"]].to_numpy().tolist() == [
        [5, True],
        [9, True],
        [20, False],
    ]
    assert all(
        words in " ".join(emulator.notes) for words in ("rows that they trust", "sample noise", "With 3 snapshots")
    )


def test_many_points_give_what_each_gives_alone(emulator):
    sigma8 = np.linspace(0.7, 0.9, 600)
    many = emulator.predict(redshift=np.linspace(0, 1, 600), sigma8=sigma8, w=-1)
    one = emulator.predict(redshift=1, sigma8=0.9, w0=-1)
    assert list(one.columns) == ["k", "value", "error"]
    assert many.query("point == 599")[one.columns].to_numpy() == pytest.approx(one.to_numpy(), rel=1e-5)
    assert emulator.predict(redshift=[], sigma8=0.8, w0=-1).empty


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma8": 0.901}, "sigma8 = 0.901 is outside the emulator, which reaches from 0.7 to 0.9"),
        ({"redshift": [0, 1.01]}, r"redshift = 1.01 \(point 1\) is outside"),
        ({"w0": np.nan}, "w0 = nan is outside"),
        ({"w0": "-1"}, "w0 should be a number"),
        ({"w0": [[-1]]}, "w0 should be a number"),
        ({"redshift": None}, "give redshift too"),
        ({"h": 0.68}, "this design does not vary h"),
        ({"sigma": 0.8}, "unknown parameter 'sigma'"),
        ({"w": -1}, "given twice"),
        ({"w0": [-1, -1], "sigma8": [0.8]}, "sigma8 has 1, w0 has 2"),
    ],
)
def test_a_point_that_it_cannot_predict_is_refused(emulator, changes, message):
    with pytest.raises(GinkakuError, match=message):
        emulator.predict(**{"redshift": 0.5} | TRUTH | changes)


def test_its_file_stands_alone_and_needs_no_heavy_library(emulator, tmp_path):
    shutil.copy(emulator.path, tmp_path / "mine.h5")
    code = f"""import sys, ginkaku
print(ginkaku.Emulator("mine.h5").predict(redshift=0.3, **{TRUTH})["value"].sum())
assert not {{"classy", "numba", "mpi4py", "sklearn", "snakemake"}} & set(sys.modules)"""
    printed = run(sys.executable, "-c", code, cwd=tmp_path).stdout
    assert float(printed) == pytest.approx(emulator.predict(redshift=0.3, **TRUTH)["value"].sum())
    with h5py.File(tmp_path / "mine.h5", "r+") as file:
        assert all(each.dtype.kind in "fiS" for group in ("Columns", "Arrays") for each in file[group].values())
        file["Arrays/regression0_mean"][0] += 1
    with pytest.raises(GinkakuError, match="checksum"):
        ginkaku.Emulator(tmp_path / "mine.h5")
    with h5py.File(tmp_path / "mine.h5", "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(GinkakuError, match="format version 4"):
        ginkaku.Emulator(tmp_path / "mine.h5")


def test_pyccl_takes_it_in_its_own_units(emulator):
    ccl = pytest.importorskip("pyccl")
    given = {"Omega_c": 0.12 / 0.68**2, "Omega_b": 0.0224 / 0.68**2, "h": 0.68, "n_s": 0.96} | TRUTH
    given |= {"transfer_function": "eisenstein_hu", "matter_power_spectrum": emulator.for_pyccl()}
    theirs, ours = ccl.Cosmology(**given), emulator.predict(redshift=0.4, **TRUTH)
    found = theirs.nonlin_matter_power(0.68 * ours["k"].to_numpy(), 1 / 1.4) * 0.68**3
    assert found == pytest.approx(ours["value"].to_numpy(), rel=2e-3)
    halofit = ccl.Cosmology(**given | {"matter_power_spectrum": "halofit"})
    k = [1e-3, 1e-2, 0.68 * ours["k"].max(), 1, 10]
    ratios = [theirs.nonlin_matter_power(k, a) / halofit.nonlin_matter_power(k, a) for a in (1, 0.25, 0.1)]
    assert ratios[0][:2] == pytest.approx(1, rel=2e-3)
    assert ratios[0][3] == pytest.approx(ratios[0][4], rel=2e-3)
    assert abs(ratios[0][3] - 1) <= abs(ratios[0][2] - 1) + 2e-3
    first = 1 / (1 + max(emulator.redshifts))
    at_first = theirs.nonlin_matter_power(k, first) / halofit.nonlin_matter_power(k, first)
    assert ratios[1:] == [pytest.approx(at_first, rel=5e-3)] * 2
    for changes, message in (
        ({"w0": -0.6}, "w0 = -0.6 is outside"),
        ({"n_s": 0.961}, "n_s must be 0.96"),
        ({"m_nu": 0.1}, "M_nu must be 0"),
    ):
        with pytest.raises(GinkakuError, match=message):
            ccl.Cosmology(**given | changes).nonlin_matter_power(0.1, 1.0)


def test_an_unhealthy_run_is_left_out_and_more_points_train_it_again(copy, emulator):
    path = next(copy.results.glob("runs/design-0002/*/*/health_*"))
    columns, provenance = read_product(path)
    columns["passed"][0] = False
    write_product(path, {name: (values, "") for name, values in columns.items()}, provenance)
    copy.write(**KEYS | {"design": DESIGN | {"count": 11}})
    with without_class():
        stages = copy.run()
    assert (stages.count("evolve"), stages.count("emulator")) == (1, 1)
    with pytest.warns(UserWarning, match=r"leaves out design-0002 \(a run fails the health check of growth\)"):
        validated = set(copy.catalogue().emulator("pk").validation["cosmology"])
    assert validated == set(emulator.validation["cosmology"]) - {"design-0002"} | {"design-0010"}
    assert emulator.path.name in copy.ginkaku("prune")
    assert "are sound" in copy.ginkaku("verify")


def test_after_a_failure_it_is_trained_on_the_rest_until_that_is_mended(copy):
    copy.write(**KEYS | {"emulators": {}, "analyses": SPEEDS["analyses"]})
    copy.run()
    for path in copy.results.glob("runs/design-0003/*/*/speeds_*"):
        path.unlink()
    copy.write(**KEYS | SPEEDS)
    (copy.path / "fail").touch()
    said = copy.ginkaku("run", check=False)
    assert "Emulator v: 9 cosmologies, without design-0003" in said, said
    with pytest.warns(UserWarning, match="design-0003 .a run has failed, or lacks its speeds"):
        incomplete = copy.catalogue().emulator("v")
    assert incomplete.path.name not in copy.ginkaku("prune")
    copy.ginkaku("report")
    assert "design-0003 is left out" in (copy.results / "report.html").read_text()
    (copy.path / "fail").unlink()
    assert "Emulator v: 10 cosmologies. " in copy.ginkaku("run")
    assert not incomplete.path.exists()
    assert len(list(copy.results.glob("figures/emulators-*.png"))) == 1
    predicted = copy.catalogue().emulator("v").predict(redshift=0.2, **TRUTH)
    assert list(predicted.columns) == ["of", "speeds_value", "value", "error"]
    simulated = copy.catalogue().load("speeds", cosmology="mock", redshift=0.2)["rms"]
    assert np.all(abs(predicted["value"] - simulated) < 2 * predicted["error"])
    assert np.all(predicted["error"] < 0.03 * simulated)


def test_two_levels_and_further_realizations_give_the_mean_of_better_runs(copy):
    better = {"accuracy": "rapid", "cosmologies": [f"design-000{number}" for number in range(4)]}
    further = {"accuracy": "rapid", "cosmologies": "mock", "realizations": 2}
    copy.write(**KEYS | {"grids": [{"cosmologies": "design"}, better, further]})
    copy.run()
    catalogue = copy.catalogue()
    emulator, mean = (
        catalogue.emulator("pk"),
        catalogue.ensemble("power", "P_total", cosmology="mock", redshift=0, trusted=True),
    )
    predicted = emulator.predict(redshift=0, **TRUTH)
    mean = mean[: len(predicted)]  # the shells that both levels trust
    assert predicted["value"].to_numpy() == pytest.approx(mean["mean"].to_numpy())
    assert np.all(predicted["error"] > mean["error"])
    rapid = catalogue.load("power", accuracy="rapid", cosmology="design-0001", redshift=0, trusted=True)["P_total_cv"]
    validation = emulator.validation.query("cosmology == 'design-0001' and redshift == 0")
    assert validation["simulated"].to_numpy() == pytest.approx(rapid.to_numpy()[: len(predicted)])
    assert "taken out with 2 realizations of mock" in " ".join(emulator.notes)


def test_a_point_that_too_few_further_realizations_have_is_not_given(copy, emulator):
    grids = [{"cosmologies": "design"}, {"cosmologies": "mock", "realizations": 2}]
    copy.write(**KEYS | {"grids": grids, "emulators": {}})
    copy.run()
    for path in copy.results.glob("runs/mock/*/r1-*/power_*"):
        columns, provenance = read_product(path)
        columns["trusted"][0] = False
        write_product(path, {name: (values, "") for name, values in columns.items()}, provenance)
    copy.write(**KEYS | {"grids": grids})
    copy.run()
    corrected, plain = (each.predict(redshift=0, **TRUTH) for each in (copy.catalogue().emulator("pk"), emulator))
    assert corrected["k"].tolist() == plain["k"].tolist()[1:]


def test_one_whose_snapshots_are_gone_is_left_out_with_advice(copy):
    copy.write(**KEYS | {"keep_snapshots": False})
    copy.run()
    assert not copy.write(**KEYS | SPEEDS | {"keep_snapshots": False}).emulators
    assert all(words in copy.said() for words in ("emulators.v is left out", "--simulate-again"))
    assert copy.plan(simulates_again=True).emulators


@pytest.mark.parametrize(
    ("changes", "column", "message"),
    [
        ({"M_nu": 0.1}, "P_cb", "emulate P_total, not P_cb"),
        ({"alpha_s": 0.01}, "P_total", "pyccl does not know alpha_s"),
        ({"cs2": 0.01}, "P_total", "pyccl does not know cs2"),
    ],
)
def test_pyccl_is_refused_a_design_that_it_would_take_for_another(emulator, changes, column, message):
    pytest.importorskip("pyccl")
    from ginkaku.emulation.ccl import PowerForCCL

    space = emulator._space._replace(defaults=emulator._space.defaults | changes)
    with pytest.raises(GinkakuError, match=message):
        PowerForCCL(emulator._model, space, emulator._points["k"], column)


def test_predictions_merge_with_the_catalogue_and_masked_points_are_refused(folder, emulator):
    predicted = emulator.predict(redshift=1, **TRUTH)
    assert len(predicted.merge(folder.catalogue().load("power", cosmology="mock", redshift=1), on="k")) == len(
        predicted
    )
    with pytest.raises(GinkakuError, match="sigma8 has masked values"):
        emulator.predict(redshift=1, w0=-1, sigma8=np.ma.masked_greater([0.8, 0.85], 0.82))

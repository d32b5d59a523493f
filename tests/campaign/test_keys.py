"""What tells products apart, and the parameters that come with them, on real runs."""

import csv
import io
import shutil

import numpy as np
import pandas as pd
import pytest

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.reading.analysis_keys import AnalysisKeys
from tests.support.commands import ginkaku
from tests.support.specs import CASES, do_all, write_spec

ALL = {"trusted": [True, False]}
SPEC = {
    "name": "keys",
    "cosmology_defaults": {"preset": "planck18", "M_nu": 0},
    "cosmologies": {"A": {}, "B": {"Omega_m": 0.28, "sigma8": 0.9, "alpha_s": 0.02}, "Unsimulated": {"H0": 60}},
    "boxes": {"b": {"size": 32, "particles": 20}},
    "accuracy": "rapid",
    "products": ["halos"],
    "keep_snapshots": False,
    "grids": [
        {"cosmologies": ["A"], "products": ["power", "shapes", "correlation"]},
        {"cosmologies": ["B"], "halos": {"correction": "dq1"}},
        {"cosmologies": ["Unsimulated"], "products": ["linear"]},
    ],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    do_all(Plan(write_spec(folder, SPEC), folder / "results" / "keys"))
    return folder


@pytest.fixture(scope="module")
def catalogue(folder):
    return package.Catalogue(folder / "results" / "keys")


def test_masses_with_two_corrections_are_never_divided(catalogue):
    table = catalogue.load("mass_function")
    assert set(zip(table.cosmology, table.correction, strict=True)) == {("A", "dq2"), ("B", "dq1")}
    assert "satellites" not in table
    assert set(catalogue.load("mass_function", correction="dq1", linking_length=0.28).cosmology) == {"B"}
    assert set(catalogue.ensemble("mass_function", "dn_dlnM", **ALL).correction) == {"dq1", "dq2"}
    assert list(catalogue.arrays("mass_function", "dn_dlnM", **ALL)["correction"]) == ["dq2", "dq1"]
    with pytest.raises(package.GinkakuError, match="they differ in correction"):
        catalogue.ratio("mass_function", "dn_dlnM", over="A", **ALL)


def rows_of(kind, *settings, runs="ab", **upstream):
    """Of the index. Each product has haloes of its own, with one of the values in `upstream`."""
    rows = []
    for number, (own, run) in enumerate(zip(settings, runs, strict=True)):
        place = {"cosmology": "A", "box": "b", "run": run, "redshift": 0}
        of_halos = {key: values[number] for key, values in upstream.items()}
        rows.append(place | {"kind": "halos", "digest": f"h{number}", "settings": of_halos, "inputs": {}})
        made = {"kind": kind, "digest": str(number), "path": str(number), "inputs": {"halos": f"h{number}"}}
        rows.append(place | made | {"settings": own})
    return rows


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        (
            rows_of("shapes", {}, {}, linking_length=[0.2, 0.28], softening=[None, 0.1]),
            ["linking_length", "halo_softening"],
        ),
        (rows_of("shapes", {}, {}, linking_length=[0.2, 0.28])[1:], []),
        (
            rows_of("shapes", {"min_particles": 30}, {"min_particles": 50}, min_particles=[20, 20]),
            ["shape_min_particles"],
        ),
        (rows_of("mass_function", {"overdensities": [200]}, {"overdensities": [200, 400]}), []),
        (
            rows_of("mass_function", {"overdensities": [200]}, {"overdensities": [200, 400]}, runs="aa"),
            ["overdensities"],
        ),
        (rows_of("correlation", {"samples": {"x": {"mass": 1}}}, {"samples": {"y": {"mass": 2}}}), []),
        (rows_of("correlation", {"samples": {"x": {"mass": 1}}}, {"samples": {"x": {"mass": 2}}}), ["samples"]),
    ],
)
def test_settings_of_earlier_stages_count_and_a_mere_choice_of_curves_does_not(rows, keys):
    assert AnalysisKeys(rows).of_kind(rows[-1]["kind"])[1] == keys


def test_every_cosmology_is_listed_with_sigma8_and_omega_m(catalogue):
    listed = catalogue.cosmologies.set_index("cosmology")
    assert list(listed.index) == ["A", "B", "Unsimulated"]
    assert tuple(listed.loc["B", ["Omega_m", "sigma8", "alpha_s"]]) == (0.28, 0.9, 0.02)
    assert listed.loc["Unsimulated", "Omega_m"] == pytest.approx(0.14237 / 0.36)
    for name, row in listed.iterrows():
        linear = catalogue.load("linear", cosmology=name)
        x = 8 * linear.k
        window = 3 * (np.sin(x) - x * np.cos(x)) / x**3
        variance = np.trapezoid(linear.k**2 * linear.P_total * window**2, linear.k) / (2 * np.pi**2)
        assert row.sigma8 == pytest.approx(variance**0.5, rel=1e-3)
    for key in ("sigma8", "Omega_m", "ln10As", "alpha_s"):
        assert list(catalogue.runs[key]) == list(listed[key][:2])
    assert set(catalogue.load("halos", sigma8=0.9).cosmology) == {"B"}
    arrays = catalogue.arrays("linear", "P_cb")
    assert list(arrays["sigma8"]) == list(listed.sigma8)
    assert np.isfinite(arrays["parameters"]).all()


def test_exports_the_report_and_the_plan_give_the_parameters(folder, catalogue, tmp_path):
    for kind in ("cosmologies", "linear", "mass_function"):
        ginkaku("export", "spec.yaml", kind, "--all-rows", "--out", tmp_path / "out.parquet", cwd=folder)
        rows = pd.read_parquet(tmp_path / "out.parquet").query("cosmology == 'B'")
        assert set(zip(rows.Omega_m, rows.sigma8, rows.h, strict=True)) == {(0.28, 0.9, 0.6736)}
    ginkaku("report", "spec.yaml", "--out", tmp_path / "page.html", cwd=folder)
    assert (
        f"<td>Unsimulated</td><td>0.39547</td><td>{catalogue.cosmologies.sigma8[2]:.5g}"
        in (tmp_path / "page.html").read_text()
    )
    planned = csv.DictReader(io.StringIO(ginkaku("plan", CASES / "linear_design.yaml", "--csv", cwd=tmp_path).stdout))
    assert len({(row["omega_cdm"], row["h"]) for row in planned}) == 4


def test_versions_of_one_name_keep_their_own_parameters(folder, tmp_path):
    results = shutil.copytree(folder / "results" / "keys", tmp_path / "results")
    do_all(Plan(write_spec(tmp_path, SPEC, cosmologies={"B": {"sigma8": 0.7}}, grids=None, products="linear"), results))
    assert list(package.Catalogue(results).cosmologies.sigma8) == [0.7]
    everything = package.Catalogue(results, superseded=True)
    assert list(everything.runs.query("cosmology == 'B'").sigma8) == [0.9]
    assert sorted(everything.arrays("linear", "P_cb", cosmology="B")["sigma8"]) == [0.7, 0.9]


def test_the_plan_knows_the_disk_even_when_only_products_stay(folder):
    plan = Plan(folder / "spec.yaml", folder / "results" / "keys")
    tasks = [task for task in plan.tasks.values() if task.kind != "figure"]
    for chosen in (tasks, [task for task in tasks if task.kind not in ("tables", "linear")]):
        used = sum(
            (plan.results / path).stat().st_size
            for task in chosen
            if task.kind not in ("initial", "evolve")
            for path in task.products
        )
        assert sum(task.cost.disk_bytes for task in chosen) == pytest.approx(used, rel=0.1)


def test_runs_whose_presets_store_different_keys_are_listed_and_compared_alike(tmp_path, eds_tables):
    spec = {"cosmologies": {name: {"tables": str(eds_tables)} for name in "AB"}, "products": ["power"]}
    spec |= {"boxes": {"b": {"size": 64, "particles": 16}}, "grids": [{"accuracy": "fiducial"}, {"accuracy": "draft"}]}
    do_all(Plan(write_spec(tmp_path, spec), tmp_path))
    catalogue = package.Catalogue(tmp_path)
    listed = catalogue.runs.query("cosmology == 'A'")[["split", "exact_growth", "eta_crowding"]]
    assert listed.to_numpy().tolist() == [["S2", False, 0], ["biweight", True, 0.65]]
    assert set(catalogue.load("power", split="S2")["accuracy"]) == {"fiducial"}
    ratio = catalogue.ratio("power", "P_cb", over="A", cosmology="B", **ALL)
    assert set(ratio["accuracy"]) == {"fiducial", "draft"}
    assert (ratio["ratio"] == 1).all()

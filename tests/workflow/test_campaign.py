"""The rules, through Snakemake itself."""

import csv
import io
import os
import re
import shutil
import sys
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from tests.support.commands import ROOT, SCRIPTS, ginkaku, refusal, run
from tests.support.mocks import write_eds_tables
from tests.support.models import MODELS, SHARED, reference
from tests.support.specs import write_spec

SPEC = {
    "name": "trial",
    "cosmologies": {"Nonu": SHARED | MODELS["Nonu"], "Mine": {"tables": "mine.hdf5"}},
    "boxes": {"box": {"size": 1600, "particles": 16}},
    "seed": 2**63 + 1,
    "redshifts": [1, 0],
    "initial": {"fixed": True, "z_start": "paper"},
}


def snakemake(folder, *options, check=True):
    config = ("--config", "campaign=spec.yaml", "ranks=2")
    done = run(
        SCRIPTS / "snakemake", "-s", ROOT / "Snakefile", "--cores", 2, *options, *config, cwd=folder, check=check
    )
    return done.stdout + done.stderr, done.returncode


def jobs(log):
    """How many jobs of each rule Snakemake lists."""
    return {
        rule: int(count)
        for rule, count in re.findall(r"^(\w+) +(\d+)$", log, re.M)
        if rule not in ("all", "campaign", "total")
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    write_eds_tables(folder / "mine.hdf5")
    write_spec(folder, SPEC)
    return folder, snakemake(folder)[0]


@pytest.fixture
def moved(finished, tmp_path):
    """The finished campaign in another place, with new file times and without Snakemake's memory."""
    ignore = shutil.ignore_patterns(".snakemake")
    return shutil.copytree(finished[0], tmp_path / "it's {moved}", ignore=ignore, copy_function=shutil.copy)


def test_a_campaign_runs_each_stage_once_and_a_second_call_does_nothing(finished):
    folder, log = finished
    assert jobs(log) == {
        "register": 1,
        "tables": 2,
        "linear": 4,
        "initial": 2,
        "evolve": 2,
        "power": 4,
        "health": 2,
        "figure": 1,
    }
    assert "2 rank(s)" in log
    assert "z_start = 3, earlier than the paper's rule" in log
    (figure,) = folder.glob("results/trial/figures/*")
    assert f"power: {figure}" in log
    assert not list(folder.glob("results/**/.done-*"))
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert "Nothing to be done" in snakemake(folder)[0]


def test_the_catalogue_lists_runs_and_products(moved):
    catalogue = package.Catalogue(moved / "results" / "trial")
    runs, products = catalogue.runs, catalogue.products
    assert runs[["cosmology", "box", "realization", "seed", "z_start", "done"]].to_numpy().tolist() == [
        [name, "box", 0, 2**63 + 1, 3, True] for name in ("Nonu", "Mine")
    ]
    assert products.kind.value_counts().to_dict() == {
        "tables": 2,
        "linear": 4,
        "initial": 2,
        "snapshot": 4,
        "power": 4,
        "health": 2,
    }
    assert products.checksum.nunique() == len(products)
    assert set(products.query("kind == 'snapshot'").parts) == {2}
    for path in products.path:
        with h5py.File(catalogue.folder / path) as file:
            assert file.attrs["format_version"] == 3
            assert {"settings", "inputs", "units", "code_version"} <= file["Provenance"].attrs.keys()
    (catalogue.folder / "campaign.json").unlink()
    rebuilt = package.Catalogue(catalogue.folder)
    pd.testing.assert_frame_equal(rebuilt.products, products)
    pd.testing.assert_frame_equal(rebuilt.runs[::-1].reset_index(drop=True), runs, check_like=True)


def test_loaded_spectra_are_tidy_and_right(finished):
    catalogue = package.Catalogue(finished[0] / "results" / "trial")
    linear = catalogue.load("linear", cosmology="Nonu", redshift=1)
    camb = reference("linear_camb", "Nonu").query("z == 1")
    assert list(linear.columns[:8]) == ["cosmology", "redshift", "k", "P_cb", "P_total", "f", "B", "trusted"]
    np.testing.assert_allclose(np.interp(camb.k, linear.k, linear.P_cb), camb.P_cb, rtol=0.005)
    power = catalogue.load("power", cosmology="Nonu", redshift=1)
    assert list(power.columns[:8]) == ["cosmology", "box", "realization", "flipped", "run", "redshift", "k", "P_cb"]
    np.testing.assert_allclose(power.P_cb[1:4], np.interp(power.k[1:4], linear.k, linear.P_cb), rtol=0.04)
    mine = catalogue.load("power", cosmology="Mine", redshift=[0, 1])
    np.testing.assert_allclose(mine.P_total, 0.81 * mine.P_cb)
    assert len(catalogue.load("power", particles=16)) == 4 * len(power)
    for kind, selection, message in [
        ("power", {"redshift": 2}, "only 1.0, 0.0"),
        ("power", {"cosmolgy": "Nonu"}, "did you mean 'cosmology'"),
        ("halos", {}, "no 'halos' products"),
        ("snapshot", {}, "open it with h5py"),
    ]:
        with pytest.raises(package.GinkakuError, match=message):
            catalogue.load(kind, **selection)


def test_harmless_changes_repeat_nothing(moved):
    shutil.rmtree(moved / "results" / "trial" / "initial")
    for path in (*moved.glob("results/trial/tables/*"), *moved.glob("results/trial/runs/**/power_*")):
        os.utime(path)
    write_spec(moved, dict(reversed(SPEC.items())), redshifts=[0, 1.0])
    assert "Nothing to be done" in snakemake(moved, "--dry-run")[0]
    write_spec(moved, SPEC, realizations=2)
    assert jobs(snakemake(moved, "--dry-run")[0]) == {
        "register": 1,
        "initial": 2,
        "evolve": 2,
        "power": 4,
        "health": 2,
        "figure": 1,
    }
    rows = list(csv.DictReader(io.StringIO(ginkaku("plan", "spec.yaml", "--csv", cwd=moved).stdout)))
    assert [(row["realization"], row["done"]) for row in rows] == [("0", "True"), ("1", "False")] * 2


def test_a_physics_edit_makes_new_products_beside_the_old(moved):
    results = moved / "results" / "trial"
    before = package.Catalogue(results).products
    grids = [
        {"cosmologies": ["Nonu"]},
        {"cosmologies": ["Mine"], "accuracy": {"theta": 0.3}, "initial": {"z_start": 4}},
    ]
    write_spec(moved, SPEC, grids=grids)
    done = ginkaku("run", "spec.yaml", "--results", results, "--cores", 2, "--full-log", cwd=moved)
    assert jobs(done.stderr) == {"register": 1, "initial": 1, "evolve": 1, "power": 2, "health": 1, "figure": 1}
    current, everything = package.Catalogue(results), package.Catalogue(results, superseded=True)
    assert list(current.runs.theta) == [0.8, 0.3]
    assert len(current.products) == len(before)
    assert set(before.checksum) < set(everything.products.checksum)
    both = everything.load("power", cosmology="Mine")
    assert set(zip(both.theta, both.z_start, strict=True)) == {(0.3, 4), (0.8, 3)}


def test_a_snapshot_that_lost_a_part_is_not_listed_and_is_repaired(moved):
    results = moved / "results" / "trial"
    (part,) = results.glob("runs/Mine/box/*/snap_001.1.hdf5")
    kept = (part.parent / "snap_000.0.hdf5").stat().st_mtime_ns
    part.unlink()
    with pytest.warns(UserWarning, match="is missing"):
        assert len(package.Catalogue(results).products.query("kind == 'snapshot'")) == 3
    assert jobs(snakemake(moved)[0]) == {"evolve": 1}
    assert len(package.Catalogue(results).products.query("kind == 'snapshot'")) == 4
    assert (part.parent / "snap_000.0.hdf5").stat().st_mtime_ns == kept


def test_further_products_come_from_the_snapshots_that_are_there(moved):
    """Particles of 1e17 Msun/h make no haloes, so this is also the test that every later stage goes on without any."""
    only = {"cosmologies": {"Nonu": SPEC["cosmologies"]["Nonu"]}, "products": ["shapes", "correlation"]}
    write_spec(moved, SPEC | only)
    made = dict.fromkeys(("halos", "mass_function", "shapes", "alignments", "correlation"), 2)
    assert jobs(snakemake(moved)[0]) == made | {"register": 1, "figure": 3}
    catalogue = package.Catalogue(moved / "results" / "trial")
    assert catalogue.load("halos").empty
    assert catalogue.halos(redshift=0).table.empty
    assert catalogue.load("correlation", pair="cb-cb").xi_raw.notna().all()
    assert catalogue.load("clean_power", pair="halo-cb").P_fft.isna().all()
    assert catalogue.load("mass_function", delta=400).tinker.notna().all()
    (catalogue.folder / catalogue.products.query("kind == 'propagator'").path.iloc[0]).unlink()
    assert jobs(snakemake(moved, "--dry-run")[0]) == {"register": 1, "correlation": 1, "figure": 1}


def test_a_bad_spec_gets_one_message_and_makes_nothing(tmp_path):
    write_spec(tmp_path, SPEC, realisations=2)
    assert "did you mean 'realizations'" in refusal("run", "spec.yaml", cwd=tmp_path)
    log, code = snakemake(tmp_path, check=False)
    assert code != 0
    assert log.count("did you mean 'realizations'") == 1
    assert "Traceback" not in log
    assert not (tmp_path / "results").exists()


def test_a_failure_of_class_stops_the_campaign_with_its_cause(tmp_path):
    write_spec(tmp_path, SPEC, cosmologies={"Odd": SHARED | {"h": 0.7, "tau_reio": 0.001}})
    log, code = snakemake(tmp_path, check=False)
    assert code != 0
    assert re.search("error: cosmologies.Odd: CLASS cannot solve .* cause is tau_reio = 0.001", log)
    assert "Traceback" not in log
    assert not [path for path in tmp_path.rglob("*") if ".hdf5" in path.name]


def test_the_quickstart_is_the_default_campaign(tmp_path):
    log = run(SCRIPTS / "snakemake", "-s", ROOT / "Snakefile", "--cores", 2, "--dry-run", cwd=tmp_path)
    assert jobs(log.stdout + log.stderr)["evolve"] == len(Plan(ROOT / "campaigns" / "quickstart.yaml").runs()) == 8
    assert "threads: 2" not in log.stdout + log.stderr  # with so many small runs, each takes one core
    log = run(SCRIPTS / "snakemake", "-s", ROOT / "Snakefile", "--cores", 8, "--dry-run", cwd=tmp_path)
    assert "threads: 8" in log.stdout + log.stderr


def test_the_wheel_carries_the_workflow(tmp_path, eds_tables):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    write_spec(tmp_path, {"cosmologies": {"Mine": {"tables": str(eds_tables)}}, "products": ["linear"]})
    inside = {"cwd": tmp_path, "env": {"PYTHONPATH": tmp_path / "site"}}
    script = "from ginkaku.campaign.workflow import workflow_folder; print(workflow_folder())"
    assert run(sys.executable, "-c", script, **inside).stdout.startswith(str(tmp_path))
    ginkaku("run", "spec.yaml", **inside)
    catalogue = package.Catalogue(tmp_path / "results" / "spec")
    assert catalogue.runs.empty
    np.testing.assert_allclose(catalogue.load("linear")[["f", "B"]], 1)

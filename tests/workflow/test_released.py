"""Folders that the two earlier releases made, before and after the steps of CHANGELOG.md.

The first is from `ginkaku init`, with a finished campaign of every product and a stopped run. The second has a phantom
cosmology, an emulator, haloes in parts, and runs whose snapshots were dropped.
"""

import json
import re
import tarfile

import h5py
import numpy as np
import pytest

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.errata import errata_of
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshots import open_on_ranks, read_particles
from ginkaku.files.text import read_yaml
from tests.support.commands import ROOT, SCRIPTS, ginkaku, run
from tests.support.foreign import write_hdf5
from tests.support.released import readings, second_readings
from tests.support.specs import do_all, write_spec
from tests.workflow.test_campaign import jobs

pytestmark = pytest.mark.filterwarnings("ignore:erratum")
CHANGELOG = (ROOT / "CHANGELOG.md").read_text()


def unpacked(name, folder):
    with tarfile.open(ROOT / "tests" / "data" / f"{name}_release.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def take_the_step(folder):
    """Edit a spec as the changelog says, with the lines that it shows."""
    shown = []
    for block in re.findall(r"```yaml\n(.*?)```", CHANGELOG, re.DOTALL)[:3]:
        (folder / "lines.yaml").write_text(block)
        shown.append(read_yaml(folder / "lines.yaml"))
    usual, corrected, fast = shown
    spec = read_yaml(folder / "campaign.yaml")
    spec |= {"accuracy": spec.get("accuracy", usual["accuracy"]), "initial": usual["initial"] | spec.get("initial", {})}
    for keys in (spec, *spec["grids"]):
        keys |= fast if keys.get("accuracy") == "fast" else {}
        if keys.get("initial", {}).get("lattice_correction") in (True, "true"):
            keys["initial"] |= corrected["initial"]
    (folder / "campaign.yaml").write_text(json.dumps(spec))
    return spec


def stored_files(folder):
    return {path: path.stat().st_ino for path in folder.glob("results/**/*.h*5")}


@pytest.mark.parametrize(("name", "read"), [("first", readings), ("second", second_readings)])
def test_a_folder_reads_as_it_did_with_its_old_spec(tmp_path, name, read):
    folder = unpacked(name, tmp_path)
    with pytest.warns(UserWarning, match="erratum: an earlier release's 'power' products are marked `trusted` up to"):
        found = read(folder)
    stored = json.loads((folder / "readings.json").read_text())
    assert len(stored) > 150
    assert {key: found[key] for key in stored} == pytest.approx(stored, rel=1e-6, nan_ok=True)
    assert (
        int(re.search(r"all (\d+) products are sound", ginkaku("verify", "campaign.yaml", cwd=folder).stdout)[1]) > 30
    )
    ginkaku("report", "campaign.yaml", cwd=folder)
    assert "Power spectra" in (folder / "results" / name / "report.html").read_text()
    assert "erratum" in ginkaku("export", "campaign.yaml", "power", "--out", "p.parquet", cwd=folder).stderr


@pytest.mark.parametrize(("name", "cause"), [("first", "'fast' is gone"), ("second", "would now repeat them: runs/de")])
def test_new_defaults_stop_a_campaign_and_its_pruning(tmp_path, name, cause):
    folder = unpacked(name, tmp_path)
    before = stored_files(folder)
    snakemake = SCRIPTS / "snakemake", "-s", ROOT / "Snakefile", "--cores", 1, "--config", "campaign=campaign.yaml"
    for words in (
        snakemake,
        *((SCRIPTS / "ginkaku", *each, "campaign.yaml") for each in (["run"], ["prune", "--delete"])),
    ):
        done = run(*words, cwd=folder, check=False)
        assert done.returncode
        assert cause in done.stderr
        assert "CHANGELOG.md" in done.stderr
    assert stored_files(folder) == before


def test_after_the_step_the_first_releases_snakefile_simulates_nothing_and_can_add_an_analysis(tmp_path):
    folder = unpacked("first", tmp_path)
    before, spec = stored_files(folder), take_the_step(folder)
    pdf = {"function": f"{ROOT}/campaigns/counts_in_cells.py:density_pdf", "needs": "halos"}
    (folder / "campaign.yaml").write_text(json.dumps(spec | {"analyses": {"pdf": pdf}}))
    made = jobs(run(SCRIPTS / "snakemake", "--cores", 2, cwd=folder).stderr)
    assert not made.keys() & {"tables", "initial", "evolve"}
    assert made["pdf"] == 3
    assert before.items() <= stored_files(folder).items()
    # The products of the dropped snapshot stay as they were, beside those that have been made anew.
    power = package.Catalogue(folder / "results" / "first").load("power", box="dense")
    assert power.groupby("redshift")["tolerance"].count().gt(0).to_dict() == {0: True, 1: False}
    cluster = run(SCRIPTS / "snakemake", "--profile", "cluster", "--dry-run", cwd=folder)
    assert "Nothing to be done" in cluster.stdout + cluster.stderr


def test_after_the_step_the_second_release_keeps_its_runs_and_trains_its_emulator_again(tmp_path):
    folder = unpacked("second", tmp_path)
    results, before = folder / "results" / "second", stored_files(folder)
    assert Plan(folder / "campaign.yaml", results, simulates_again=True).of_kind("tables")[0].is_outdated is False
    take_the_step(folder)
    plan = Plan(folder / "campaign.yaml", results)
    remaining = {task.kind for task in plan.remaining_tasks()}
    assert {"multipoles", "emulator"} <= remaining
    assert not remaining & {"tables", "initial", "evolve"}
    assert not plan.out_of_reach
    do_all(plan)
    assert before.items() <= stored_files(folder).items()
    assert "sample noise that is left" in " ".join(package.Catalogue(results).emulator("pk").notes)
    ginkaku("prune", "campaign.yaml", "--delete", cwd=folder)
    assert not [task for task in Plan(folder / "campaign.yaml", results).remaining_tasks() if task.kind != "figure"]


def test_another_codes_file_keeps_the_digest_that_checkpoints_of_the_second_release_name(tmp_path, comm):
    with h5py.File(write_hdf5(tmp_path / "ic.hdf5"), "a") as file:  # numbers that any processor rounds alike
        file["PartType1/Coordinates"][...] = np.round(file["PartType1/Coordinates"][()])
        file["PartType1/Velocities"][...] = 1
    digest = read_particles(comm, open_on_ranks(comm, tmp_path / "ic.hdf5"))[1]
    assert digest == "20372b06a8de0c607f89a62d625008138c4837dac1ce702e0e58025d1c306549"


def test_the_stopped_run_goes_on_from_its_checkpoint(tmp_path):
    folder = unpacked("first", tmp_path)
    (initial,), whole = folder.glob("results/first/initial/A/wide/r0-??????????/initial.hdf5"), folder / "whole.hdf5"
    keys = re.search(r"--accuracy fiducial --set.*?```", CHANGELOG, re.DOTALL)[0].strip("`").replace("\\", "").split()
    options = "--redshifts", "0", *keys, "--out", folder / "stopped"  # it finds its tables by itself
    assert "resuming from" in ginkaku("evolve", initial, *options).stdout
    ours, theirs = package.Snapshot(folder / "stopped" / "snap_000.hdf5"), package.Snapshot(whole)
    difference = ours.positions[ours.ids.argsort()] - theirs.positions[theirs.ids.argsort()]
    assert abs(np.sin(np.pi * difference / ours.box)).max() < 1e-4


@pytest.mark.parametrize(
    ("changes", "corrected", "fault"),
    [
        ({}, [], None),
        ({"w0": -1.08}, [], None),
        ({"w0": -1.2}, [], "pole of the gauge term"),
        ({"w0": -1.2}, ["gauge"], None),
        ({"M_nu": 0.62}, [], "heavy neutrinos"),
        ({"omega_b": 0.04, "omega_cdm": 0.03}, [], "acoustic waves"),
    ],
)
def test_only_tables_that_were_wrong_have_an_erratum(tmp_path, changes, corrected, fault):
    settings = Plan(write_spec(tmp_path, cosmologies={"A": {"h": 0.7} | changes})).of_kind("tables")[0].settings
    found = errata_of(Provenance(kind="tables", settings=settings, notes={"corrected": corrected}, method=1))
    assert [fault in each for each in found] == [True] * bool(fault)
    assert not errata_of(Provenance(kind="tables", settings=settings))

"""A folder that the first release made with `ginkaku init`: a finished campaign of every product, and a stopped run."""

import json
import tarfile

import numpy as np
import pytest

import ginkaku as package
from tests.support.commands import ROOT, SCRIPTS, ginkaku, run
from tests.support.released import readings
from tests.workflow.test_campaign import jobs


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(ROOT / "tests" / "data" / "first_release.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_it_reads_as_it_did_and_is_sound(folder):
    found, stored = readings(folder), json.loads((folder / "readings.json").read_text())
    assert len(stored) > 150
    assert {key: found[key] for key in stored} == pytest.approx(stored, rel=1e-6)
    assert "are sound" in ginkaku("verify", "campaign.yaml", cwd=folder).stdout
    assert "0 files" in ginkaku("prune", "campaign.yaml", cwd=folder).stdout


def test_its_snakefile_makes_nothing_again_and_can_add_an_analysis(folder):
    assert "Nothing to be done" in run(SCRIPTS / "snakemake", "--cores", 1, cwd=folder).stderr
    cluster = run(SCRIPTS / "snakemake", "--profile", "cluster", "--dry-run", cwd=folder)
    assert "Nothing to be done" in cluster.stdout + cluster.stderr
    with (folder / "campaign.yaml").open("a") as spec:
        spec.write(f"analyses: {{pdf: {{function: '{ROOT}/campaigns/counts_in_cells.py:density_pdf', needs: halos}}}}")
    made = jobs(run(SCRIPTS / "snakemake", "--cores", 2, cwd=folder).stderr)
    assert made.keys() == {"register", "pdf", "halos", "mass_function", "figure"}
    assert (made["pdf"], made["halos"]) == (3, 2)  # the dense box has its haloes, and has dropped one snapshot


def test_its_stopped_run_goes_on_from_its_checkpoint(folder):
    (initial,), whole = folder.glob("results/first/initial/A/wide/r0-??????????/initial.hdf5"), folder / "whole.hdf5"
    (tables,) = folder.glob("results/first/tables/A-??????????.hdf5")
    options = "--tables", tables, "--redshifts", "0", "--accuracy", "rapid", "--out", folder / "stopped"
    assert "resuming from" in ginkaku("evolve", initial, *options).stdout
    ours, theirs = package.Snapshot(folder / "stopped" / "snap_000.hdf5"), package.Snapshot(whole)
    difference = ours.positions[ours.ids.argsort()] - theirs.positions[theirs.ids.argsort()]
    assert abs(np.sin(np.pi * difference / ours.box)).max() < 1e-4

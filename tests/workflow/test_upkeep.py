"""Living with a campaign: failures, retention, verify, prune, export and the report."""

import html
import json
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.scratch import Schedule
from ginkaku.campaign.planning.status import run_status
from ginkaku.files.locks import sole_writer
from tests.support.commands import SCRIPTS, ginkaku, refusal, run
from tests.support.mocks import write_eds_tables
from tests.support.specs import do_all, write_spec
from tests.workflow.test_campaign import jobs, snakemake

SPEC = {
    "name": "trial",
    "cosmologies": {"Bad": {"tables": "bad.hdf5"}, "Good": {"tables": "good.hdf5"}},
    "boxes": {"box": {"size": 1600, "particles": 16}},
    "redshifts": [1, 0],
    "initial": {"z_start": "paper"},  # by default, so coarse a box would need no steps
}
GOOD = SPEC | {"cosmologies": {"Good": SPEC["cosmologies"]["Good"]}}


@pytest.fixture(scope="module")
def half_failed(tmp_path_factory):
    """From `ginkaku init`. One cosmology's tables end too early for its simulation."""
    folder = tmp_path_factory.mktemp("upkeep")
    ginkaku("init", folder)
    assert len(Plan(folder / "campaign.yaml").runs()) == 2
    assert Plan(folder / "campaigns" / "counts_in_cells.yaml").runs()  # which needs the module beside it
    write_eds_tables(folder / "good.hdf5")
    with h5py.File(write_eds_tables(folder / "bad.hdf5"), "r+") as file:
        file["k"][:] = np.geomspace(1e-4, 0.07, 200)
    write_spec(folder, SPEC)
    return folder, run(SCRIPTS / "snakemake", "--cores", 1, "--config", "campaign=spec.yaml", cwd=folder, check=False)


@pytest.fixture
def here(half_failed, tmp_path):
    return {"cwd": shutil.copytree(half_failed[0], tmp_path / "copy")}


def listing(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_one_failed_run_does_not_stop_the_others_and_status_says_why(half_failed, here):
    assert half_failed[1].returncode != 0
    assert "ginkaku status" in half_failed[1].stdout
    status = ginkaku("status", "spec.yaml", **here).stdout
    assert re.search(r"Good .* done", status)
    log = re.search(r"Bad .* failed +evolve: k = .* is outside the tables.*; see (\S+)", status)[1]
    assert "error: k = " in (here["cwd"] / log).read_text()
    assert "2 runs: 1 done, 0 running, 0 waiting, 1 failed" in status
    assert "exists already" in refusal("init", ".", **here)

    plan = Plan(here["cwd"] / "spec.yaml", here["cwd"] / "results" / "trial")
    bad = next(iter(plan.by_run.values()))
    (plan.results / bad.evolve.target).parent.mkdir(parents=True, exist_ok=True)
    (plan.results / bad.evolve.target).with_name("progress.json").write_text(
        json.dumps({"format_version": 1, "redshift": 2.5, "seconds_left": 3700})
    )
    with sole_writer(plan.results / bad.evolve.logs):
        assert run_status(plan, bad) == ("running", "evolve at z = 2.5, about 1:01:40 left")
    (here["cwd"] / log).write_text("z = 2.5\n")
    assert "probably killed" in run_status(plan, bad).detail
    for text, state in (("", "running"), ("error: stopped before the time limit at z = 2: run again", "waiting")):
        (here["cwd"] / log).write_text(text)
        assert run_status(plan, bad).state == state


def test_dropping_snapshots_repeats_nothing_even_for_another_product(here):
    folder, results = here["cwd"], here["cwd"] / "results" / "trial"
    write_spec(folder, GOOD, keep_snapshots=[0], realizations=2)
    made = jobs(snakemake(folder)[0])
    assert (made["evolve"], made["drop"]) == (1, 2)
    catalogue = package.Catalogue(results)
    assert list(catalogue.products.query("kind in ('snapshot', 'initial')").redshift) == [0, 0]
    assert len(catalogue.products.query("kind == 'power'")) == 4
    assert catalogue.runs.z_start.notna().all()
    assert "are sound" in ginkaku("verify", "spec.yaml", **here).stdout
    assert "Nothing to be done" in snakemake(folder, "--dry-run")[0]
    write_spec(folder, GOOD, realizations=2, products=["power", "halos"])
    log = snakemake(folder, "--dry-run")[0]
    assert jobs(log) == {"register": 1, "halos": 2, "mass_function": 2, "figure": 1}
    assert "4 products are left out, since the snapshots that they need were dropped" in log
    write_spec(folder, GOOD, realizations=2, products=["halos"])
    assert "run it first" in ginkaku("export", "spec.yaml", "runs", "--out", "runs.parquet", check=False, **here).stderr
    do_all(Plan(folder / "spec.yaml", results))
    assert "power_000" not in ginkaku("prune", "spec.yaml", **here).stdout  # which nothing could make again

    write_spec(folder, GOOD, keep_snapshots=[0])
    (lost,) = results.glob("runs/Good/box/r0-*/snap_001.hdf5")
    lost.unlink()
    snakemake(folder)
    assert {path.name[:8] for path in lost.parent.glob("snap*")} == {"snap_001"}
    assert json.loads(lost.with_name("record.json").read_text())["dropped"] == ["snap_000.hdf5"]


def test_under_a_cap_on_disk_runs_take_turns_and_a_killed_snakemake_needs_no_unlock(tmp_path):
    write_eds_tables(tmp_path / "good.hdf5")
    plan = Plan(write_spec(tmp_path, GOOD, realizations=2, keep_snapshots=False), tmp_path / "results" / "trial")
    cap = 1.01 * (Schedule(plan, None).final_bytes + Schedule(plan, None).peak_bytes) / 2e9
    command = [SCRIPTS / "ginkaku", "run", "spec.yaml", "--cores", "2", "--full-log", "--config", f"scratch_gb={cap}"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL, start_new_session=True) as first:
        while not list(plan.results.glob("initial/*/*/*")):
            assert first.poll() is None
            time.sleep(0.05)
        os.killpg(first.pid, signal.SIGKILL)
    log = run(*command, cwd=tmp_path).stderr
    assert re.findall(r"rule (evolve|drop):", log) == ["evolve", "drop"] * 2
    assert Plan(tmp_path / "spec.yaml", plan.results).wanted() == []


def test_prune_takes_the_parts_of_a_product_with_its_head(here):
    (good,) = here["cwd"].glob("results/trial/runs/Good/box/*")
    do_all(Plan(write_spec(here["cwd"], GOOD), here["cwd"] / "results" / "trial"))
    ginkaku("prune", "spec.yaml", "--delete", **here)
    for head in (next(good.glob("power_000*")), good / "halos_000-0123456789.hdf5"):
        head.touch()
        Path(f"{head}.parts").mkdir()
        Path(f"{head}.parts", "0123abcd.0.h5").touch()
    assert "2 files" in ginkaku("prune", "spec.yaml", "--delete", **here).stdout
    assert [path.name[:5] for path in good.glob("*.parts")] == ["power"]


def test_a_lost_snapshot_is_not_made_again_only_to_be_dropped(here):
    results = here["cwd"] / "results" / "trial"
    next(results.glob("runs/Good/*/*/snap_000.hdf5")).unlink()

    def wanted(**changes):
        return {task.kind for task in Plan(write_spec(here["cwd"], GOOD, **changes), results).wanted()} - {"figure"}

    assert wanted() == {"evolve"}
    assert wanted(keep_snapshots=False) == {"drop"}
    assert "evolve" in wanted(keep_snapshots=False, products="halos")


def test_verify_finds_a_changed_byte_and_a_missing_part(here):
    results = here["cwd"] / "results" / "trial"
    assert "all 13 products are sound" in ginkaku("verify", "spec.yaml", **here).stdout
    (snapshot,), (power,) = results.glob("runs/Good/*/*/snap_000.hdf5"), results.glob("runs/Good/*/*/power_001*")
    for path, name in ((snapshot, "PartType1/ParticleIDs"), (power, "Columns/modes")):
        with h5py.File(path, "r+") as file:
            file[name][3] += 1
    snapshot.with_name("snap_001.hdf5").unlink()
    done = ginkaku("verify", "spec.yaml", check=False, **here)
    assert "3 of 13 products are damaged" in done.stderr
    assert all(name in done.stdout for name in (snapshot.name, power.name, "snap_001.hdf5"))


def test_prune_deletes_only_our_superseded_files_and_only_when_told(here):
    results = here["cwd"] / "results" / "trial"
    (good,) = results.glob("runs/Good/box/*")
    mine = next(good.glob("power_000*")).with_suffix(".png")
    mine.write_text("a plot of the user's")
    before = listing(results)
    assert "0 files" in ginkaku("prune", "spec.yaml", "--delete", **here).stdout
    assert "initial/Bad" not in ginkaku("prune", "spec.yaml", "--initial", **here).stdout  # its run has not ended
    do_all(Plan(write_spec(here["cwd"], GOOD, accuracy="draft"), results))
    before = listing(results)
    with sole_writer(good):
        assert "snap_000" not in ginkaku("prune", "spec.yaml", **here).stdout
    listed = {
        line.removeprefix("results/trial/") for line in ginkaku("prune", "spec.yaml", **here).stdout.splitlines()[:-1]
    }
    assert listing(results) == before
    ginkaku("prune", "spec.yaml", "--delete", **here)
    assert before - listing(results) == listed
    assert [path.name for path in good.iterdir()] == [mine.name]
    assert {path.parent.name for path in results.glob("linear/*/*")} == {"Good"}
    assert list(results.glob("initial/Good/*/*/initial.hdf5"))


def test_exports_hold_the_statistics_beside_their_parameters(here):
    catalogue = package.Catalogue(here["cwd"] / "results" / "trial")
    ginkaku("export", "spec.yaml", "power", "--out", "power.parquet", "--select", "redshift=1", **here)
    table, power = pd.read_parquet(here["cwd"] / "power.parquet"), catalogue.load("power", redshift=1, trusted=True)
    np.testing.assert_array_equal(table.P_cb, power.P_cb)
    assert (set(table.theta), table.attrs["format_version"], table.attrs["units"]["k"]) == ({0.8}, 1, "littleh / Mpc")
    ginkaku("export", "spec.yaml", "power", "--out", "power.npz", "--column", "P_cb", **here)
    arrays = np.load(here["cwd"] / "power.npz")
    np.testing.assert_array_equal([arrays["k"], arrays["values"][arrays["redshift"] == 1][0]], [power.k, power.P_cb])
    assert "--column goes with .npz" in refusal("export", "spec.yaml", "power", "--out", "other.npz", **here)


def test_the_report_is_one_page_that_shows_any_text_as_text(here):
    results = here["cwd"] / "results" / "trial"
    (log,) = results.glob("logs/runs/Bad/*/*/record/*.log")
    log.write_text("error: <script>alert(1)</script>\n")
    ginkaku("report", "spec.yaml", **here)
    page = (results / "report.html").read_text()
    assert html.escape("<script>alert(1)</script>") in page
    assert "<script" not in page
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * 2
    assert all(
        words in page for words in ("1 done", "1 failed", "All 1 that were checked are healthy", "median force error")
    )


def test_snakemakes_own_report_has_the_figures(here):
    write_spec(here["cwd"], GOOD)
    snakemake(here["cwd"])
    snakemake(here["cwd"], "--report", "page.html")
    (figure,) = here["cwd"].glob("results/trial/figures/*")
    assert figure.name in (here["cwd"] / "page.html").read_text()


def test_the_catalogues_index_is_only_a_cache(here):
    results = here["cwd"] / "results" / "trial"
    fresh = package.Catalogue(results).products
    pd.testing.assert_frame_equal(package.Catalogue(results).products, fresh)
    scratch = (results / "runs").rename(here["cwd"] / "scratch")
    (results / "runs").symlink_to(scratch)
    (results / ".index.json").write_text('{"layout"')
    pd.testing.assert_frame_equal(package.Catalogue(results).products, fresh)
    (results / fresh.query("kind == 'power'").path.iloc[0]).write_bytes(b"cut")
    with pytest.warns(UserWarning, match="truncated"):
        assert len(package.Catalogue(results).products) == len(fresh) - 1

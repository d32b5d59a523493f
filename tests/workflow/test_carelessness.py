"""What a careless user does to a results folder. Nothing may be lost, and each refusal names its cause."""

import json
import os
import shutil
import signal
import subprocess
import time
from functools import partial

import pytest
from typer.testing import CliRunner

from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.cli.app import app
from ginkaku.cluster.tries import Outcome, ending_of
from tests.support.commands import ROOT, SCRIPTS, run
from tests.support.folders import BASE, Folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("careless"))
    folder.write()
    folder.run()
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    shutil.copytree(finished.path, tmp_path, dirs_exist_ok=True, symlinks=True)
    return Folder(tmp_path)


def test_another_spec_of_the_same_file_name_does_not_pass_for_one_that_has_moved(tmp_path):
    folder = Folder(tmp_path)
    folder.write()
    folder.run()
    snapshots = folder.files("snap_*")
    for name in "ab":
        (folder.path / name).mkdir()
        shutil.copy(folder.path / "eds.hdf5", folder.path / name)
    (folder.path / "base.yaml").rename(folder.path / "a" / "moved.yaml")
    folder.write("b/base", keep_snapshots=False)
    assert folder.run("b/base") == []
    assert folder.files("snap_*") == snapshots
    assert (folder.plan("a/moved").remembered_as, folder.plan("b/base").remembered_as) == ("base", "base-2")


@pytest.mark.parametrize("slip", [{"seed": 2}, {"redshifts": [1]}, {"boxes": {"s": {"size": 23, "particles": 16}}}])
def test_nothing_is_pruned_on_the_word_of_a_spec_that_has_not_run(folder, slip):
    files = folder.files("*")
    folder.write(**slip)
    assert "has not run in results/base as it now stands" in folder.ginkaku("prune", "base", "--delete", check=False)
    assert folder.files("*") == files


def test_old_runs_stay_until_those_in_their_place_have_ended(folder):
    files = folder.files("*.hdf5")
    folder.write(seed=2).register()
    assert "this spec's own runs have not ended" in folder.ginkaku("prune", "base", "--delete")
    assert folder.files("*.hdf5") == files
    folder.run()
    folder.ginkaku("prune", "base", "--delete")
    assert not files.keys() & folder.files("*.hdf5").keys()


def test_a_file_that_a_spec_reads_is_never_pruned(folder):
    (tables,) = folder.results.glob("tables/*.hdf5")
    folder.write(cosmologies={"A": {"tables": str(tables.relative_to(folder.path))}}, products=["linear"])
    folder.run()
    folder.write("other", products=["linear"], cosmologies={"B": {"tables": "eds.hdf5"}})
    folder.run("other")
    for spec in ("base", "other"):
        folder.ginkaku("prune", spec, "--delete", "--lose-products")
    assert tables.exists()
    assert not folder.files("*.hdf5")


def test_no_command_writes_in_the_place_of_a_campaigns_file(folder):
    files, (snapshot, *_), (power, *_) = (
        folder.files("*"),
        sorted(folder.files("snap_*")),
        sorted(folder.files("power_*")),
    )
    snapshot, power = folder.path / snapshot, folder.path / power
    for words in (
        ["power", snapshot, "--mesh", 32, "--out", power],
        ["power", snapshot, "--out", power.with_name("power_000-0123456789.hdf5")],
        ["correlate", snapshot, "--out", folder.path / "xi.hdf5", "--propagator", power],
        ["evolve", snapshot, "--redshifts", 0, "--out", snapshot.parent],
        ["report", folder.path / "base.yaml", "--out", snapshot],
    ):
        assert "belongs to the campaign" in str(CliRunner().invoke(app, list(map(str, words))).exception)
    assert "is no HTML page" in folder.ginkaku("report", "base", "--out", "base.yaml", check=False)
    assert folder.files("*") == files
    shutil.copy(sorted(folder.path / path for path in folder.files("power_*"))[1], power)
    with pytest.warns(UserWarning, match="left out of the catalogue: runs/A/s/"):
        folder.catalogue()


def test_plan_says_why_a_finished_run_is_not_done(folder, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    assert f"but there are in {folder.results}" in warnings_of(Plan(folder.path / "base.yaml"))[0]
    (folder.path / min(folder.files("snap_*"))).unlink()
    assert "snap_000.hdf5 were deleted or cut short" in folder.said()


def test_a_profile_counts_in_a_folder_with_brackets(folder):
    profile = shutil.copytree(ROOT / "cluster", folder.path / "sims [old]" / "cluster")
    folder.write(seed=2)
    assert (
        "mem_mb="
        in folder.ginkaku("run", "base", "--profile", profile, "--cores", 1, "--dry-run").split("rule evolve")[1]
    )
    options = "-s", ROOT / "Snakefile", "--profile", profile, "--cores", 1, "-n", "--config", "campaign=base.yaml"
    assert "has ignored that profile" in run(SCRIPTS / "snakemake", *options, cwd=folder.path, check=False).stderr


def test_a_full_disk_a_second_run_and_ctrl_c_each_get_one_message(folder):
    full = run("sh", "-c", f"trap '' XFSZ; ulimit -f 8; {SCRIPTS}/ginkaku run base.yaml", cwd=folder.path, check=False)
    assert full.stderr == f"error: cannot write {folder.results}: File too large\n"
    (folder.path / "slow.py").write_text(
        "import time\n\ndef wait(snapshot):\n    open('began', 'w')\n    time.sleep(300)\n"
    )
    (folder.path / "base.yaml").write_text(json.dumps(BASE | {"analyses": {"slow": {"function": "slow.py:wait"}}}))
    command = [SCRIPTS / "ginkaku", "run", "base.yaml", "--cores", "1"]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # which a shell's background job would ignore
    with subprocess.Popen(
        command, cwd=folder.path, stdout=subprocess.PIPE, text=True, process_group=0, preexec_fn=heed
    ) as first:
        try:
            while not (folder.path / "began").exists() and first.poll() is None:
                time.sleep(0.1)
            second = folder.ginkaku("run", check=False)
        finally:
            os.killpg(first.pid, signal.SIGINT)
        said = first.communicate()[0]
    assert "error: this campaign is running already" in second
    assert "unlock" not in second
    assert "0 of 1 runs done after" in said


def test_a_users_line_in_a_log_does_not_pass_for_the_end_of_a_task(tmp_path):
    (tmp_path / "try.log").write_text("fit took 1.2 s for 3 bins\nslurmstepd: error: Detected 1 oom-kill event(s)\n")
    assert ending_of(tmp_path / "try.log")[:2] == (Outcome.FAILED, "it ran out of memory")


def test_runs_that_were_copied_without_their_tables_say_so(folder):
    shutil.copytree(folder.results / "runs", folder.path / "copy" / "runs")
    folder.results = folder.path / "copy"
    with pytest.warns(UserWarning, match="sigma8 of A is not known, since .* lacks the tables"):
        assert len(folder.catalogue().load("power")) > 0

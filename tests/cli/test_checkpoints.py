"""Interrupted simulations. A fault is planted at an exact point, so that nothing here depends on timing."""

import errno
import re
import sys

import numpy as np
import pytest
from mpi4py import MPI

from ginkaku import GinkakuError
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files import products, snapshots
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.stages.evolve import evolve
from ginkaku.stages.interruptions import Timing
from tests.cli.test_snapshot_commands import Q, positions
from tests.support.commands import ginkaku, run
from tests.support.mocks import wrapped, write_gadget

REDSHIFTS = [2, 1, 0.7]

ACCURACY = {"preset": "rapid", "max_step": 0.05, "eta_pm": 0.2}  # the faults below are placed by its count of steps
OPTIONS = ["--accuracy=rapid", "--set=max_step=0.05", "--set=eta_pm=0.2"]
FAULT = """
import errno, os, signal, sys
from ginkaku.__main__ import main
from ginkaku.dynamics.simulation import Simulation
from ginkaku.files import atomic
from ginkaku.files.datasets import DatasetWriter
from ginkaku.stages import checkpoints

owner, name, count, action = os.environ["FAULT"].split()
original, calls = getattr(globals()[owner], name), [0]

def planted(*arguments, **options):
    calls[0] += 1
    if calls[0] == int(count) and os.environ.get("PMI_RANK", "1") == "1":
        if action == "ENOSPC":
            raise OSError(errno.ENOSPC, "full")
        os.kill(os.getpid(), getattr(signal, action))
    return original(*arguments, **options)

setattr(globals()[owner], name, planted)
main()
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Clumpy initial conditions, and the folder of a run that nothing interrupts."""
    folder = tmp_path_factory.mktemp("whole")
    initial = write_gadget(folder / "ic.hdf5", Q + np.random.default_rng(0).normal(0, 0.02, Q.shape), box=16.0)
    finish(initial, folder / "out")
    return initial, folder / "out"


def finish(initial, out, accuracy=ACCURACY, **timing):
    evolve(MPI.COMM_SELF, initial, out, REDSHIFTS, Accuracy.parse(accuracy), timing=Timing(**timing))


def arguments(initial, out):
    return "evolve", initial, "--redshifts", ",".join(map(str, REDSHIFTS)), *OPTIONS, "--out", out


def interrupted(initial, out, fault, *options, ranks=1):
    return run(
        sys.executable, "-c", FAULT, *arguments(initial, out), *options, env={"FAULT": fault}, ranks=ranks, check=False
    )


def checksums(out):
    return [open_snapshot(out / f"snap_00{index}.hdf5").provenance.checksum for index in range(3)]


def times(out):
    return {path.name: path.stat().st_mtime_ns for path in out.glob("snap*")}


@pytest.mark.parametrize(
    ("fault", "minutes", "kept"),
    [
        ("Simulation _step 3 SIGKILL", 30, 0),  # before any checkpoint
        ("Simulation _step 9 SIGKILL", 30, 1),  # after the one at the first output
        ("DatasetWriter append 42 SIGKILL", 0, 1),  # inside a checkpoint's part
        ("checkpoints write_record 9 SIGKILL", 0, 1),  # before a checkpoint's record
        ("atomic publish 6 SIGKILL", 30, 1),  # as the second snapshot is about to get its name
        ("DatasetWriter append 42 ENOSPC", 0, 1),
        ("atomic publish 6 ENOSPC", 30, 1),
        ("Simulation _step 9 SIGTERM", 30, 1),
    ],
)
def test_a_run_that_is_cut_short_ends_with_the_same_bits(whole, tmp_path, caplog, fault, minutes, kept):
    done = interrupted(whole[0], tmp_path, fault, "--checkpoint-minutes", minutes)
    assert done.returncode != 0
    assert re.search(
        {
            "ENOSPC": "^error: cannot write .*No space left",
            "SIGTERM": "^error: stopped on SIGTERM at z",
            "SIGKILL": "^$",
        }[fault.split()[-1]],
        done.stderr,
    )
    before = times(tmp_path)
    assert len(before) == kept
    assert len(list(tmp_path.glob("checkpoint-*/record.json"))) <= 2
    with caplog.at_level("INFO"):
        finish(whole[0], tmp_path)
    assert ("resuming from" in caplog.text) == bool(kept)
    assert checksums(tmp_path) == checksums(whole[1])
    assert before.items() <= times(tmp_path).items()
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(path.name for path in whole[1].iterdir())


@pytest.mark.parametrize("damage", [lambda raw: raw[:-100], lambda raw: raw[:20_000] + b"x" + raw[20_001:]])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(whole, tmp_path, caplog, damage):
    interrupted(whole[0], tmp_path, "Simulation _step 9 SIGKILL", "--checkpoint-minutes", 0)
    older, newer = sorted(tmp_path.glob("checkpoint-*/part.0.h5"))
    newer.write_bytes(damage(newer.read_bytes()))
    with caplog.at_level("INFO"):
        finish(whole[0], tmp_path)
    assert f"passing over {newer.parent.name}" in caplog.text
    assert f"resuming from {older.parent}" in caplog.text
    assert checksums(tmp_path) == checksums(whole[1])


def test_a_resume_reads_no_particles_but_the_checkpoints(whole, tmp_path, monkeypatch):
    start = whole[1] / "snap_000.hdf5"  # one of ours
    interrupted(start, tmp_path, "Simulation _step 5 SIGKILL", "--checkpoint-minutes", 0)
    assert len(times(tmp_path)) == 1
    monkeypatch.setattr(snapshots, "_stored_rows", None)
    finish(start, tmp_path)
    assert len(times(tmp_path)) == 3


def test_a_passing_read_error_costs_no_checkpoint(whole, tmp_path, monkeypatch):
    def stale(*_):
        raise OSError(errno.ESTALE, "stale")

    with pytest.raises(GinkakuError, match="time limit"):
        finish(whole[0], tmp_path, limit_minutes=1e-6)
    monkeypatch.setattr(products, "read_rows", stale)
    with pytest.raises(GinkakuError, match=r"cannot read .*part\.0\.h5"):
        finish(whole[0], tmp_path)
    assert (tmp_path / "checkpoint-0001" / "record.json").exists()


def test_a_run_stops_before_its_time_limit_but_always_gets_further(whole, tmp_path):
    for _ in range(3):
        with pytest.raises(GinkakuError, match="stopped before the time limit"):
            finish(whole[0], tmp_path, limit_minutes=1e-6)
    assert [path.name for path in sorted(tmp_path.glob("checkpoint-*"))] == ["checkpoint-0002", "checkpoint-0003"]
    with pytest.raises(GinkakuError, match="other initial conditions or settings"):
        finish(whole[0], tmp_path, "fiducial")
    finish(whole[0], tmp_path)
    assert checksums(tmp_path) == checksums(whole[1])


@pytest.mark.parametrize("preset", ["draft", "precise", "fiducial"])
def test_every_kind_of_kick_and_step_resumes_with_the_same_bits(whole, tmp_path, preset):
    finish(whole[0], tmp_path / "whole", preset)
    for _ in range(2):
        with pytest.raises(GinkakuError, match="stopped before the time limit"):
            finish(whole[0], tmp_path / "stopped", preset, limit_minutes=1e-6)
    finish(whole[0], tmp_path / "stopped", preset)
    assert checksums(tmp_path / "stopped") == checksums(tmp_path / "whole")


def test_a_signal_to_one_rank_reaches_all_and_any_ranks_can_go_on(whole, tmp_path):
    saved = interrupted(whole[0], tmp_path / "on", "Simulation _step 2 SIGUSR1", ranks=2)
    assert (saved.returncode, saved.stdout.count("/checkpoint-")) == (0, 3)  # and one at each of two outputs
    for name in ("same", "fewer", "more"):
        stopped = interrupted(whole[0], tmp_path / name, "Simulation _step 4 SIGTERM", ranks=2)
        assert stopped.stderr.count("stopped on SIGTERM") == 1
    assert "resuming from" in ginkaku(*arguments(whole[0], tmp_path / "same"), ranks=2).stdout
    assert checksums(tmp_path / "same") == checksums(tmp_path / "on")
    finish(whole[0], tmp_path / "fewer")
    ginkaku(*arguments(whole[0], tmp_path / "more"), ranks=3)
    for name in ("fewer", "more"):
        found, expected = (positions(*folder.glob("snap_000*")) * 100 / 16 for folder in (tmp_path / name, whole[1]))
        assert np.median(abs(wrapped(found - expected))) < 1e-5

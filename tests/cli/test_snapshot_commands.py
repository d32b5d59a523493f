import json
import os
import pty
import select
import shutil
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

import ginkaku as package
from ginkaku.files.locks import sole_writer
from tests.support.commands import SCRIPTS, ginkaku, refusal, run
from tests.support.mocks import lattice, wrapped, write_gadget

Q = lattice(16)
WAVE = np.outer(np.sin(2 * np.pi * Q[:, 0]), [1, 0, 0]) / (2 * np.pi)  # in units of the box, at a = 1


@pytest.fixture
def initial(tmp_path):
    """A weak growing wave at z = 3 in Einstein-de Sitter, from GADGET-2, in two parts and kpc/h."""
    shift = 0.1 * 0.25 * WAVE
    return write_gadget(tmp_path / "ic.hdf5", Q + shift, 200 * shift * 100, Omega=1, style=2, unit=1e-3, parts=2)


def positions(*paths):
    found = np.zeros_like(Q)
    for path in paths:
        with h5py.File(path) as file:
            found[file["PartType1/ParticleIDs"][()] - 1] = file["PartType1/Coordinates"][()] / 1e5
    return found


def amplitude(*paths):
    """Of the wave in a snapshot, over what it is at a = 1."""
    return (wrapped(positions(*paths) - Q) * WAVE).sum() / (0.1 * WAVE**2).sum()


def test_evolve_and_power_work_on_another_codes_initial_conditions(initial, tmp_path):
    out = tmp_path / "out"
    log = ginkaku("evolve", initial, "--redshifts", "0,3,1", "--out", out, "--set", "theta=0.3", ranks=2).stdout
    assert [amplitude(*out.glob(f"snap_00{i}.*.hdf5")) for i in range(3)] == pytest.approx([0.25, 0.5, 1], rel=0.02)
    assert "\x1b" not in log
    assert log.count("100%") == 1
    record = json.loads((out / "record.json").read_text())
    assert (record["ranks"], record["accuracy"]["theta"], sum(record["by_rank"]["particles"])) == (2, 0.3, 16**3)
    assert {"fft", "walk", "tree", "write"} <= record["phase_seconds"].keys()

    ginkaku("power", out / "snap_002.hdf5", "--out", tmp_path / "power.hdf5")
    power = package.read(tmp_path / "power.hdf5")
    assert power.P_cb[0] == pytest.approx(100**3 * 2 * 0.05**2 / 18, rel=0.04)  # 2 of the first shell's 18 modes
    assert (power.P_total == power.P_cb).all()
    assert power.attrs["units"]["k"] == "littleh / Mpc"
    assert 0 < power.attrs["notes"]["k_trusted"] == power.k[power.trusted].max() < np.pi * 16 / 100 / 2
    assert "not a power product" in refusal("power", out / "snap_002.hdf5", "--out", initial)


def test_evolve_resumes_keeps_what_is_whole_and_never_overwrites_another_run(initial, tmp_path):
    out = tmp_path / "out"
    command = ("evolve", initial, "--out", out, "--redshifts")
    ginkaku(*command, "2,1", ranks=2)
    kept = (out / "snap_000.0.hdf5").stat().st_mtime_ns
    (out / "snap_001.1.hdf5").unlink()
    assert "resuming from" in ginkaku(*command, "2,1,0").stdout
    names = ["snap_000.0.hdf5", "snap_000.1.hdf5", "snap_001.hdf5", "snap_002.hdf5"]
    assert sorted(path.name for path in out.glob("*.hdf5")) == names
    assert amplitude(out / "snap_002.hdf5") == pytest.approx(1, rel=0.02)
    assert "nothing to do" in ginkaku(*command, "2,1,0").stdout
    assert "other initial conditions or settings" in refusal(*command, "2,1,0", "--accuracy", "accurate")
    with sole_writer(out):
        assert "already writing" in refusal(*command, "2,1,0")
    assert (out / "snap_000.0.hdf5").stat().st_mtime_ns == kept


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--redshifts", "5,0"], "before the start"),
        (["--redshifts", "1;0"], "redshifts.0: should be a valid number"),
        (["--set", "thetta=0.3"], "did you mean 'theta'"),
        (["--set", "split_cells=12"], "needs a mesh of at least 40"),
        (["--ranks", "4"], "expected 4 MPI ranks, but this process is in a world of 2 (MPICH"),
    ],
)
def test_bad_options_get_one_message_from_two_ranks_and_leave_nothing(initial, tmp_path, options, message):
    assert message in refusal("evolve", initial, "--redshifts", "0", "--out", tmp_path / "out", *options, ranks=2)
    assert not (tmp_path / "out").exists()


def test_bad_files_get_one_message_and_leave_nothing(initial, eds_tables, tmp_path):
    command = ("--redshifts", "0", "--out", tmp_path / "out")
    other = write_gadget(tmp_path / "other.hdf5", Q, Omega=0.3)
    assert "for another cosmology" in refusal("evolve", other, *command, "--tables", eds_tables)
    with h5py.File(tmp_path / "ic.1.hdf5", "r+") as file:  # only rank 1 reads this part
        file["PartType1/Velocities"][-1] = np.inf
    assert "ic.1.hdf5 has Velocities that are not finite" in refusal("evolve", initial, *command, ranks=2)
    (tmp_path / "ic.1.hdf5").write_bytes(initial.read_bytes()[:20_000])
    assert "ic.1.hdf5 is truncated" in refusal("power", initial, "--out", tmp_path / "out", ranks=2)
    assert not (tmp_path / "out").exists()


def test_a_damaged_snapshot_is_made_again_and_a_resumed_run_stays_on_its_course(tmp_path):
    stirred = Q + np.random.default_rng(0).normal(0, 0.005, Q.shape)
    command = ("evolve", write_gadget(tmp_path / "ic.hdf5", stirred), "--redshifts", "2.5,2,1.5", "--accuracy", "rapid")
    ginkaku(*command, "--out", tmp_path / "whole")
    out = shutil.copytree(tmp_path / "whole", tmp_path / "resumed")
    (out / "snap_002.hdf5").unlink()
    with h5py.File(out / "snap_001.hdf5", "r+") as file:
        file["PartType1/Velocities"][:100] = 0
    assert "resuming from " + str(out / "snap_000.hdf5") in ginkaku(*command, "--out", out).stdout
    whole, resumed = (positions(folder / "snap_002.hdf5") for folder in (tmp_path / "whole", out))
    assert abs(wrapped(whole - resumed)).max() < 3e-7


def test_a_launcher_of_another_mpi_is_caught(initial, tmp_path):
    lone_copy = {"OMPI_COMM_WORLD_SIZE": 2, "OMPI_COMM_WORLD_RANK": 0}
    assert "expected 2 MPI ranks" in refusal("power", initial, "--out", tmp_path / "out", env=lone_copy)


FAULT = """
import os, sys, time
from ginkaku.__main__ import main
from ginkaku.dynamics import operators
from ginkaku.files import snapshots

def fail(*_):
    print(time.time(), flush=True)
    raise ZeroDivisionError("planted")

rank, module, name = os.environ["FAULT"].split()
if os.environ["PMI_RANK"] == rank:
    setattr(globals()[module], name, fail)
main()
"""


@pytest.mark.parametrize("fault", ["1 operators kick", "0 snapshots _write_part"])
def test_an_error_on_one_rank_ends_all_within_seconds(initial, tmp_path, fault):
    command = ("evolve", initial, "--redshifts", "2.9", "--out", tmp_path / "out")
    done = run(sys.executable, "-c", FAULT, *command, ranks=3, env={"FAULT": fault}, check=False)
    (failed_at,) = (float(line) for line in done.stdout.splitlines() if line.replace(".", "").isdecimal())
    assert time.time() - failed_at < 10
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError: planted") == 1
    assert not list((tmp_path / "out").glob("snap*"))


def test_a_terminal_gets_a_bar_with_the_time_left(initial, tmp_path):
    screen, terminal = pty.openpty()
    command = [SCRIPTS / "ginkaku", "evolve", initial, "--redshifts", "2.5", "--out", tmp_path / "out"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(command, stdout=terminal, env=environment) as process:
        shown = b""
        while (ready := select.select([screen], [], [], 0.1)[0]) or process.poll() is None:
            shown += os.read(screen, 4096) if ready else b""
    os.close(terminal)
    os.close(screen)
    assert process.returncode == 0
    assert "━" in shown.decode(errors="ignore")
    assert b"left" in shown


def test_a_simulation_starts_without_loading_pandas_or_scipys_solvers():
    code = "import sys, ginkaku.stages.evolve; print({'pandas', 'scipy.optimize', 'scipy.stats'} & set(sys.modules))"
    assert run(sys.executable, "-c", code).stdout.strip() == "set()"

"""Inside an interactive job, whose variables would make MPI abort or wait."""

import os
import pty
import subprocess
import sys

import pytest

from tests.support import mock_halos
from tests.support.commands import environment_with, ginkaku, run

PMIX = {"PMIX_NAMESPACE": "x", "PMIX_RANK": 0}
STEP = {"SLURM_STEP_ID": 0, "SLURM_STEP_NUM_TASKS": 1, "SLURM_PROCID": 0, "PMI_FD": 99, "PMI_SIZE": 1}


@pytest.fixture
def snapshot(tmp_path):
    mock_halos.cluster().write(tmp_path / "snap.hdf5")
    return tmp_path / "snap.hdf5"


def test_reading_and_estimating_never_load_mpi(snapshot):
    program = (
        "import ginkaku, sys\nsnapshot = ginkaku.Snapshot(sys.argv[1])\n"
        "ginkaku.Catalogue, ginkaku.Halos, ginkaku.Emulator\n"
        "ginkaku.estimators.power(snapshot.positions, snapshot.box, mesh=8)\n"
        "print('mpi4py' in sys.modules, snapshot.comm.Get_size())"
    )
    assert run(sys.executable, "-c", program, snapshot, env=PMIX | STEP).stdout == "False 1\n"


@pytest.mark.parametrize(("variables", "ranks"), [(PMIX, 1), (STEP, 1), (PMIX, 2)])
def test_commands_run_on_the_ranks_that_the_user_starts(snapshot, variables, ranks):
    ginkaku("power", snapshot, "--mesh", 8, "--out", snapshot.with_name("power.hdf5"), env=variables, ranks=ranks)
    assert snapshot.with_name("power.hdf5").exists()


@pytest.mark.parametrize("has_terminal", [True, False])
def test_a_shell_of_four_tasks_is_told_from_a_launch_of_four_ranks(has_terminal):
    program = "from ginkaku.base.launchers import launched_ranks; print(launched_ranks())"
    ends = pty.openpty()
    attach = f"exec 3<> {os.ttyname(ends[1])}; " * has_terminal  # which becomes the terminal of a new session
    done = subprocess.run(
        ["sh", "-c", f'{attach}SLURM_TASK_PID=$$ "$0" -c "$1"; true', sys.executable, program],
        env=environment_with({"SLURM_STEP_NUM_TASKS": 4}),
        capture_output=True,
        start_new_session=True,
        check=True,
    )
    for end in ends:
        os.close(end)
    assert int(done.stdout) == (1 if has_terminal else 4)


def test_mpi_starts_funnelled_and_without_the_debugging_provider():
    code = "import os; from ginkaku.compute.library import MPI as M; print(M.Query_thread() == M.THREAD_FUNNELED)"
    said = run(sys.executable, "-c", f"{code}; print(os.environ['FI_PROVIDER'])").stdout
    assert said.split() == ["True", "^sockets,udp"]

"""Starting ROCKSTAR, and leaving none of its processes behind."""

import math
import os
import shlex
import shutil
import signal
import subprocess
import sysconfig
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.base.launchers import outside_launch
from ginkaku.halos.settings import RANKS, WRITERS, HaloSettings

CONFIG = "given.cfg"
_LOG = "log.txt"
_SERVER_CONFIG = "auto-rockstar.cfg"  # which the original's server writes once it listens
_SERVER_PATIENCE = 60.0  # seconds
START_SECONDS = 600.0  # in which it must begin to write, or its launcher counts as hung
# Eight ranks are needed however few the cores. Open MPI 4 and 5 have to be told that this is meant.
_DEFAULTS = {
    "OMP_NUM_THREADS": "1",
    "SLURM_OVERLAP": "1",  # or its launcher would wait for ever for the nodes that our sleeping ranks hold
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def run_rockstar(folder: Path, settings: HaloSettings, ranks: int) -> None:
    """Run ROCKSTAR in a folder that has its particles and its configuration, in place of a job's sleeping ranks."""
    program, given = [str(settings.executable), "-c"], {_LOG, *(path.name for path in folder.iterdir())}
    deadline, count = time.monotonic() + START_SECONDS, max(ranks - ranks % WRITERS, WRITERS)
    with ExitStack() as running:
        if settings.finder == "mpi-rockstar":
            launcher = shlex.split((settings.launcher or default_launcher()).replace(RANKS, str(count)))
            processes = [running.enter_context(_started([*launcher, *program, CONFIG], folder))]
        else:
            processes = [running.enter_context(_started([*program, CONFIG], folder))]
            _await_server(processes[0], folder)
            processes.append(running.enter_context(_started([*program, _SERVER_CONFIG], folder)))
        while processes[0].poll() is None and not any(process.poll() for process in processes):
            time.sleep(0.05)
            if time.monotonic() > deadline:
                if all(path.name in given for path in folder.iterdir()):
                    raise failure(folder, f"its launcher had not started it after {START_SECONDS:g} s")
                deadline = math.inf
        if failed := [process.returncode for process in processes if process.poll()]:
            raise failure(folder, f"it ended with status {failed[0]}")


def failure(folder: Path, cause: str) -> GinkakuError:
    """With the last things that it said."""
    lines = [
        line.strip() for line in (folder / _LOG).read_text(errors="replace").splitlines() if any(map(str.isalpha, line))
    ]
    said = " | ".join(list(dict.fromkeys(lines))[-6:])
    return GinkakuError(f"ROCKSTAR failed: {cause}" + (f". It said: {said}" if said else ""))


def default_launcher() -> str:
    """The user built their program with some other MPI than the one installed beside us, if they have another."""
    ours = sysconfig.get_path("scripts")
    others = os.pathsep.join(folder for folder in os.get_exec_path() if Path(folder) != Path(ours))
    return shlex.join([shutil.which("mpiexec", path=others) or str(Path(ours, "mpiexec")), "-n", RANKS])


def _await_server(server: subprocess.Popen[bytes], folder: Path) -> None:
    deadline, path, seen = time.monotonic() + _SERVER_PATIENCE, folder / _SERVER_CONFIG, b""
    while True:
        time.sleep(0.1)
        written = path.read_bytes() if path.exists() else b""
        if written and written == seen:
            return
        if server.poll() is not None or time.monotonic() > deadline:
            raise failure(folder, "its server did not start (for MPI-Rockstar, set finder: mpi-rockstar)")
        seen = written


@contextmanager
def _started(command: list[str], folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    """In a process group of its own, since it forks."""
    variables = _DEFAULTS | outside_launch()
    with (folder / _LOG).open("ab") as log:
        try:
            process = subprocess.Popen(
                command, cwd=folder, env=variables, stdin=subprocess.DEVNULL, stdout=log, stderr=log, process_group=0
            )
        except OSError as error:
            raise GinkakuError(f"cannot start {command[0]}: {error.strerror}") from None
    try:
        yield process
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()

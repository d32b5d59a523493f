"""Run the installed command, or a function on several MPI ranks."""

import os
import pickle
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = Path(sysconfig.get_path("scripts"))


def run(*command, ranks=1, cwd=None, env=None, check=True):
    launcher = [SCRIPTS / "mpiexec", "-n", ranks] if ranks > 1 else []
    done = subprocess.run(
        [str(word) for word in (*launcher, *command)],
        cwd=cwd,
        env=os.environ | {key: str(value) for key, value in (env or {}).items()},
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=600,
        check=False,
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def ginkaku(*arguments, **options):
    return run(SCRIPTS / "ginkaku", *arguments, **options)


def refusal(*arguments, **options):
    """The one line with which a command refuses its input."""
    done = ginkaku(*arguments, check=False, **options)
    assert done.returncode != 0
    assert len(done.stderr.splitlines()) == 1, done.stderr
    assert done.stderr.startswith("error: ")
    return done.stderr


def on_ranks(ranks, function, *arguments, env=None):
    """What function(comm, *arguments) returns on each rank. It must be at the top level of a test module."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "call").write_bytes(pickle.dumps((function.__module__, function.__name__, arguments)))
        run(sys.executable, "-m", "tests.support.worker", folder, ranks=ranks, cwd=ROOT, env=env)
        return pickle.loads(Path(folder, "result").read_bytes())

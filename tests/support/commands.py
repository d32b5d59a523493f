"""Run the installed command."""

import os
import subprocess
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = Path(sysconfig.get_path("scripts"))
TIMEOUT = 600  # seconds


def launched(*command, ranks):
    launcher = [SCRIPTS / "mpiexec", "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launcher, *command)]


def environment_with(env):
    return os.environ | {key: str(value) for key, value in (env or {}).items()}


def run(*command, ranks=1, cwd=None, env=None, check=True):
    done = subprocess.run(
        launched(*command, ranks=ranks),
        cwd=cwd,
        env=environment_with(env),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=TIMEOUT,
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

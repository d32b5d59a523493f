"""Driving campaigns through the Slurm of .ci/private-slurm."""

import json
import os
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

import ginkaku as package
from tests.support.commands import SCRIPTS, ginkaku, run
from tests.support.mocks import write_eds_tables
from tests.support.specs import write_spec

slow = pytest.mark.skipif("GINKAKU_TEST_SLOW" not in os.environ, reason="is slow")


def on(*sites):
    """Marks the tests of some sites in tests/cluster/sites."""
    site = Path(os.environ.get("SITE", "plain")).stem if "PRIVATE_SLURM" in os.environ else None
    return pytest.mark.skipif(site not in sites, reason="needs .ci/private-slurm with its site")


TWO_NODES = {"ranks": 2, "memory_gb": 18}  # a node has 16
SMALL = {
    "name": "trial",
    "cosmologies": {"Mine": {"tables": "mine.hdf5"}},
    "boxes": {"box": {"size": 32, "particles": 16, "resources": TWO_NODES}},
    "accuracy": "rapid",
    "redshifts": [1],
    "products": ["snapshot"],
}
LONG = SMALL | {"boxes": {"box": {"size": 48, "particles": 48, "resources": TWO_NODES}}, "redshifts": [0]}


class Folder:
    """A folder from `ginkaku init`, and the controllers that are started in it."""

    def __init__(self, path):
        self.path, self.results, self.controller = path, path / "results" / "trial", None
        self.environment = {"PATH": f"{path / 'bin'}:{os.environ['PATH']}:{SCRIPTS}"}
        ginkaku("init", path)
        (path / "bin").mkdir()
        write_eds_tables(path / "mine.hdf5")

    def write_spec(self, spec, **changes):
        write_spec(self.path, spec, **changes).replace(self.path / "campaign.yaml")

    def edit_profile(self, key, value):
        profile = self.path / "cluster" / "config.yaml"
        profile.write_text(re.sub(rf"(?m)^( *{key}): .*", rf"\1: {value}", profile.read_text()))

    def add_command(self, name, body):
        """It comes first on the PATH, and $real is the one that it hides."""
        (self.path / "bin" / name).write_text(f"#!/bin/bash\nreal={shutil.which(name)}\n{body}\n")
        (self.path / "bin" / name).chmod(0o755)

    def start(self, *options):
        command = [SCRIPTS / "snakemake", "--profile", "cluster", "--seconds-between-status-checks", "1", *options]
        command = ["env", "--default-signal", *command]  # the tests may have been started with some ignored
        with (self.path / "log.txt").open("a") as log:
            self.controller = subprocess.Popen(
                command, cwd=self.path, env=os.environ | self.environment, stdout=log, stderr=log
            )

    @property
    def log(self):
        return (self.path / "log.txt").read_text()

    def wait_until(self, condition, seconds=600):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert self.controller.poll() is None, self.log[-6000:]
            assert time.monotonic() < deadline, self.log[-6000:]
            time.sleep(0.1)
        return found

    def wait_for_simulation(self, box="box"):
        """Gives its Slurm job."""
        self.wait_until(lambda: list(self.results.glob(f"runs/*/{box}/*/progress.json")))
        return self.jobs_of("runs", box)[-1]

    def wait_for_last_job(self):
        """Gives the state that it ends in."""
        while (state := self.jobs()[-1]["JobState"]) in ("RUNNING", "COMPLETING"):
            time.sleep(0.2)
        return state

    def jobs_of(self, place, box="box"):
        """Those that were given a simulation, for "runs", or initial conditions, for "initial"."""
        tickets = tuple(note.stem for note in self.results.glob(f"logs/{place}/*/{box}/*/record/2*.json"))
        return [job for job in self.jobs() if job.get("Comment", "").endswith(tickets)]

    def finish(self, code=0):
        assert self.controller.wait(1500) == code, self.log[-6000:]

    def ginkaku(self, command, *options, **settings):
        return ginkaku(command, "campaign.yaml", *options, cwd=self.path, env=self.environment, **settings)

    def status(self):
        return self.ginkaku("status").stdout

    def jobs(self, comment=""):
        """Slurm's own record of each job from this folder, in order."""
        lines = run("scontrol", "--oneliner", "show", "job").stdout.splitlines()
        records = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in lines]
        own = [record for record in records if record.get("WorkDir", "").startswith(str(self.path))]
        own.sort(key=lambda record: int(record["JobId"]))
        return [record for record in own if re.match(comment, record.get("Comment", ""))]

    def simulation_logs(self, box="box"):
        return [log.read_text() for log in sorted(self.results.glob(f"logs/runs/*/{box}/*/record/*.log"))]

    def logs(self):
        return [log for log in self.results.glob("logs/**/*.log") if not log.is_symlink()]

    def record(self, box="box"):
        (path,) = self.results.glob(f"runs/*/{box}/*/record.json")
        return json.loads(path.read_text())

    def catalogue(self):
        return package.Catalogue(self.results)

    def close(self):
        if self.controller:
            self.controller.kill()
            self.controller.wait()
        run("scancel", "--me", env=self.environment, check=False)

"""A results folder to live with: specs are edited and run in this process, which is far quicker than Snakemake."""

import contextlib
import json

from mpi4py import MPI
from typer.testing import CliRunner

import ginkaku
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.cli.app import app
from ginkaku.stages import jobs
from tests.support.commands import ROOT, SCRIPTS, run
from tests.support.mocks import write_eds_tables

BASE = {
    "name": "base",
    "cosmologies": {"A": {"tables": "eds.hdf5"}},
    "boxes": {"s": {"size": 32, "particles": 16}},
    "redshifts": [1, 0],
    "accuracy": "rapid",
    "products": ["power"],
}


class Folder:
    def __init__(self, path):
        self.path, self.results = path, path / "results" / "base"
        write_eds_tables(path / "eds.hdf5", amplitude=5)

    def write(self, spec="base", **changes):
        (self.path / f"{spec}.yaml").write_text(json.dumps(BASE | changes))
        return self.plan(spec)

    def plan(self, spec="base", **options):
        return Plan(self.path / f"{spec}.yaml", self.results, **options)

    def said(self, spec="base", **options):
        return "\n".join(warnings_of(self.plan(spec, **options)))

    def orders(self, plan):
        remaining = {task.target for task in plan.remaining_tasks() if task.kind != "figure"}
        return [task.order() for task in plan.tasks.values() if task.target in remaining]

    def run(self, spec="base", **options):
        """Gives the stages that had to run."""
        plan = self.plan(spec, **options)
        orders = self.orders(plan)
        plan.register()
        assert jobs.do_orders(MPI.COMM_SELF, self.results, orders)
        return [order.kind for order in orders]

    def ginkaku(self, command, spec="base", *options, check=True):
        """Only `run` needs a process of its own."""
        words = [command, f"{spec}.yaml", *map(str, options)]
        if command == "run":
            done = run(SCRIPTS / "ginkaku", *words, cwd=self.path, check=check)
            return done.stdout + done.stderr
        with contextlib.chdir(self.path):
            done = CliRunner().invoke(app, words)
        said = done.output + str(done.exception or "")
        assert not check or done.exit_code == 0, said
        return said

    def snakemake(self, *options, spec="base", config=(), snakefile=ROOT / "Snakefile"):
        fixed = "-s", snakefile, "--cores", 1, "--config", f"campaign={spec}.yaml", *config
        done = run(SCRIPTS / "snakemake", *fixed, *options, cwd=self.path)
        return done.stdout + done.stderr

    def catalogue(self, **options):
        return ginkaku.Catalogue(self.results, **options)

    def files(self, pattern):
        """Each with its inode, which changes when it is made again."""
        return {path.relative_to(self.path): path.stat().st_ino for path in self.results.glob(f"runs/*/*/*/{pattern}")}

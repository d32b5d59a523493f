"""Random histories of edits, slips, moves, runs, kills, prunes, forces and second specs, and their invariants.

GINKAKU_TEST_HISTORIES=N plays N long ones, with real kills too.
"""

import os
import random
import signal
import subprocess
import time
import warnings
from contextlib import nullcontext, suppress

import pytest
from mpi4py import MPI
from typer.testing import CliRunner

import ginkaku as package
from ginkaku import GinkakuError
from ginkaku.cli import results
from ginkaku.cli.app import app
from ginkaku.files.locks import is_locked
from ginkaku.files.manifests import Manifests
from ginkaku.files.records import read_json
from ginkaku.stages import jobs
from tests.support.commands import SCRIPTS
from tests.support.folders import Folder
from tests.support.mocks import write_eds_tables

LONG = int(os.environ.get("GINKAKU_TEST_HISTORIES", 0))
CHOICES = {
    "cosmologies": [
        {name: {"tables": file} for name, file in pairs}
        for pairs in (
            [("A", "eds.hdf5")],
            [("B", "eds.hdf5")],
            [("A", "low.hdf5")],
            [("B", "eds.hdf5"), ("A", "low.hdf5")],
        )
    ],
    "boxes": [{name: {"size": 64, "particles": 8}} for name in "st"],
    "redshifts": [[2], [2, 1], [2, 1, 0.5], [2, 0.5], [1]],
    "products": [["power"], ["power", "halos"], ["snapshot"], ["shapes"]],
    "keep_snapshots": [True, False, False, "last"],
    "seed": [1, 1, 2],
    "analyses": [
        {},
        *[{"first": {"function": "mine.py:first"}, "second": {"function": "mine.py:second", "needs": "first"}}] * 2,
    ],
}
ANALYSES = """
import os

import helper
import pandas as pd


def first(snapshot):
    values = [helper.VALUE, int(open("data.txt").read()), int(os.environ["HIDDEN"])]
    return pd.DataFrame({"x": [0, 1, 2], "y": values})


def second(snapshot):
    return snapshot.load("first")
"""


class History:
    def __init__(self, path, seed):
        self.folder, self.chance, self.specs, self.log = Folder(path), random.Random(seed), {}, []
        self.inputs = {}
        write_eds_tables(path / "low.hdf5", amplitude=2)
        self.files = {"base": "base", "second": "second"}  # the name of each spec's file
        self.values = [0, 0]  # those in the helper module and in the data
        (path / "mine.py").write_text(ANALYSES)
        self.edit_inputs("base")
        self.edit("base")

    def step(self):
        spec = self.chance.choice(["base", "base", "second"])
        weights = {self.edit: 8, self.run: 7, self.again: 2, self.stop: 2, self.prune: 3, self.force: 0.6}
        weights |= {self.move: 1, self.mistype: 1.5, self.edit_inputs: 2, self.remake: 2, self.write_over: 1}
        weights[self.kill] = 0.6 if LONG else 0
        (action,) = self.chance.choices(list(weights), list(weights.values())) if spec in self.specs else [self.edit]
        irreplaceable, others = self.irreplaceable(), self.held_by_others(spec)
        self.log.append((action.__name__, spec))
        action(spec)
        assert irreplaceable <= {(row.digest, row.checksum) for row in self.everything()}, self.story
        assert [path for path in others if not path.exists()] == [], self.story
        self.check_labels()
        self.check_values()

    @property
    def story(self):
        return "\n".join(map(str, self.log))

    def edit(self, spec):
        first = {key: values[0] for key, values in CHOICES.items()}
        keys = self.specs[spec] = dict(self.specs.get(spec) or self.specs.get("base") or first)
        for key in self.chance.sample(list(CHOICES), self.chance.choice([1, 1, 2])):
            keys[key] = self.chance.choice(CHOICES[key])
        kept = keys["redshifts"][-1:] if keys["keep_snapshots"] == "last" else keys["keep_snapshots"]
        self.folder.write(self.files[spec], **keys | {"keep_snapshots": kept or "snapshot" in keys["products"]})
        self.log.append(keys)

    def plan(self, spec, **options):
        return self.folder.plan(self.files[spec], **options)

    def move(self, spec):
        before, self.files[spec] = self.files[spec], f"moved{len(self.log)}"
        (self.folder.path / f"{before}.yaml").rename(self.folder.path / f"{self.files[spec]}.yaml")

    def mistype(self, spec):
        """A slip that is pruned with, and undone before any run."""
        path, files = self.folder.path / f"{self.files[spec]}.yaml", self.folder.files("*.hdf5")
        text = path.read_text()
        path.write_text(text.replace('"size": 64', '"size": 46'))
        self.prune(spec)
        path.write_text(text)
        assert self.folder.files("*.hdf5") == files, self.story

    def edit_inputs(self, spec):
        self.values[self.chance.randrange(2)] = self.chance.randrange(3)
        (self.folder.path / "helper.py").write_text(f"VALUE = {self.values[0]}")
        (self.folder.path / "data.txt").write_text(str(self.values[1]))

    def remake(self, spec):
        """The first analysis is made again with another result, and the campaign stops right after that."""
        os.environ["HIDDEN"] = str(len(self.log))
        plan = self.plan(spec)
        tasks = [task for task in plan.of_kind("first") if (plan.results / task.sources["snapshot"]).exists()]
        for task in tasks[:1]:
            if self.chance.random() < 0.5:
                (plan.results / task.target).unlink(missing_ok=True)
            assert jobs.do_orders(MPI.COMM_SELF, plan.results, [task.order()])

    def write_over(self, spec):
        snapshots, spectra = (sorted(self.folder.files(f"{kind}_*.hdf5")) for kind in ("snap", "power"))
        if snapshots and spectra:
            snapshot, out = (str(self.folder.path / self.chance.choice(paths)) for paths in (snapshots, spectra))
            refusal = CliRunner().invoke(app, ["power", snapshot, "--mesh", "8", "--out", out]).exception
            assert "belongs to the campaign" in str(refusal), self.story

    def run(self, spec, **options):
        """A simulation must start after every snapshot that has been reached before, unless the plan says so."""
        plan, reached, said = self.plan(spec, **options), self.reached(), self.folder.said(self.files[spec], **options)
        simulated = [task for task in plan.of_kind("evolve") if not plan.is_done(task)]
        self.folder.run(self.files[spec], **options)
        for task in simulated:
            start = read_json(plan.results / task.target).get("from_redshift", -1)
            pairs = zip(task.products.values(), task.settings["redshifts"], strict=True)
            assert "core hours" in said or not any(digest in reached and z < start - 1e-6 for digest, z in pairs), (
                self.story
            )
        assert self.folder.orders(self.plan(spec)) == [], self.story

    def again(self, spec):
        self.run(spec, simulates_again=True)
        assert not self.plan(spec).lacking, self.story

    def stop(self, spec):
        """Some of its tasks are done, and a simulation among them may stop at its first step."""
        plan = self.plan(spec)
        orders = self.folder.orders(plan)
        plan.register()
        deadline = self.chance.choice([None, time.monotonic()])
        jobs.do_orders(MPI.COMM_SELF, plan.results, orders[: self.chance.randint(0, len(orders))], deadline)

    def kill(self, spec):
        command = [SCRIPTS / "ginkaku", "run", f"{self.files[spec]}.yaml", "--cores", "1"]
        with subprocess.Popen(command, cwd=self.folder.path, start_new_session=True) as process:
            with suppress(subprocess.TimeoutExpired):
                process.wait(self.chance.uniform(2, 8))
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        while any(is_locked(lock.parent) for lock in self.folder.results.rglob(".lock")):
            time.sleep(0.1)

    def prune(self, spec):
        if self.folder.results.exists():
            plan = self.plan(spec)
            with nullcontext() if plan.has_run() else pytest.raises(GinkakuError, match="has not run"):
                results.prune(plan.spec_path, plan.results, self.chance.random() < 0.5, delete=True)

    def force(self, spec):
        plan = self.plan(spec)
        tasks = [
            task for task in plan.tasks.values() if task.redshift is not None and (plan.results / task.target).exists()
        ]
        if tasks:
            targets = [f"results/base/{task.target}" for task in self.chance.sample(tasks, min(len(tasks), 3))]
            option = self.chance.choice(["--force", "--forceall", "--delete-all-output"])
            self.log.append((option, targets))
            self.folder.snakemake(option, "--", *targets, spec=self.files[spec])
            if option == "--delete-all-output":  # what it deletes can be made again, until its snapshot is dropped
                self.run(spec)

    def everything(self):
        if not self.folder.results.exists():
            return []
        return list(self.folder.catalogue(superseded=True).products.itertuples())

    def irreplaceable(self):
        """The products that read a snapshot of which there is no copy."""
        rows = self.everything()
        snapshots = {row.digest for row in rows if row.kind == "snapshot"}
        return {(row.digest, row.checksum) for row, made_from in self.direct(rows) if made_from not in snapshots}

    def reached(self):
        """The snapshots that are there, or that have left products."""
        rows = self.everything()
        return {made_from for _, made_from in self.direct(rows)} | {
            row.digest for row in rows if row.kind == "snapshot"
        }

    def direct(self, rows):
        """Each product that reads a snapshot, with the digest of that."""
        for row in rows:
            if row.kind in ("power", "halos", "health"):
                if row.digest not in self.inputs:
                    self.inputs[row.digest] = package.read(self.folder.results / row.path).attrs["inputs"]["snapshot"]
                yield row, self.inputs[row.digest]

    def held_by_others(self, spec):
        """The files that the other spec had and kept when it last ran."""
        manifests, paths = Manifests(self.folder.results), []
        for manifest in manifests.others(manifests.name_of(self.folder.path / f"{self.files[spec]}.yaml")).values():
            gone = {f"{folder}/{name}" for folder, names in manifest["dropping"].items() for name in names}
            paths += [path for path in manifest["products"] if path.startswith("runs/") and path not in gone]
        return [
            self.folder.results / path
            for path in paths
            if (self.folder.results / path).exists() and "/first_" not in path
        ]

    def check_labels(self):
        """Each listed product is the one that the plan has for those names and that redshift."""
        for spec in self.specs:
            plan = self.plan(spec)
            if plan.manifests.by_name.get(plan.remembered_as, {}).get("digest") != plan.manifest["digest"]:
                continue
            planned = {}
            for task in plan.tasks.values():
                redshifts = task.settings["redshifts"] if task.kind == "evolve" else [task.redshift]
                for digest, z in zip(task.products.values(), redshifts, strict=False):
                    planned[*map(task.labels.get, ("cosmology", "box", "run")), z, digest] = None
            catalogue = self.folder.catalogue(spec=plan.remembered_as)
            for row in catalogue.products.dropna(subset="run").itertuples():
                assert (row.cosmology, row.box, row.run, row.redshift, row.digest) in planned, self.story
            assert len(catalogue.runs) == len(plan.runs()), self.story

    def check_values(self):
        """Nothing that is listed is stale: it has today's helper and data, and the values of what it was made from."""
        for plan in map(self.plan, self.specs):
            if plan.manifests.by_name.get(plan.remembered_as, {}).get("digest") == plan.manifest["digest"]:
                products = self.folder.catalogue(spec=plan.remembered_as).products
                for _, rows in products[products["kind"].isin(["first", "second"])].groupby(["run", "redshift"]):
                    values = {tuple(package.read(plan.results / path)["y"]) for path in rows["path"]}
                    assert [list(each[:2]) for each in values] == [self.values], self.story


@pytest.mark.parametrize("seed", range(LONG or 2))
def test_nothing_is_lost_repeated_or_mislabelled(tmp_path, monkeypatch, seed):
    monkeypatch.setenv("HIDDEN", "0")
    history = History(tmp_path, seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "left out of the catalogue")
        warnings.filterwarnings("ignore", "left out of the catalogue: .* has been made again")
        for _ in range(60 if LONG else 25):
            history.step()

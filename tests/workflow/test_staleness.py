"""A product follows what it was made from: other products, and the modules and data of a user's analysis."""

import ast
import shutil

import pytest
from mpi4py import MPI

from ginkaku import GinkakuError
from ginkaku.campaign.spec.followed_files import named_files
from ginkaku.stages import jobs
from tests.support.fitted_tables import without_class
from tests.support.folders import Folder

SOURCE = """
import os

import pandas as pd
from helpers.scales import SCALE


def first(snapshot):
    factor = SCALE * float(open("factor.txt").read()) * float(os.environ.get("HIDDEN", 1))
    print("called", file=open("calls.log", "a"))
    return pd.DataFrame({"x": [1.0, 2.0, 3.0], "y": factor * snapshot.load("power").P_cb.values[:3]})


def second(snapshot):
    return snapshot.load("first")
"""
KEYS = {
    "cosmologies": {},
    "cosmology_defaults": {"omega_b": 0.0224, "omega_cdm": 0.12, "h": 0.68, "n_s": 0.96},
    "design": {"count": 4, "ranges": {"sigma8": [0.7, 0.9]}},
    "boxes": {"b": {"size": 200, "particles": 8}},
    "redshifts": [0],
    "analyses": {
        "first": {"function": "mine.py:first", "needs": ["power"]},
        "second": {"function": "mine.py:second", "needs": ["first"]},
    },
    "emulators": {"own": {"kind": "second", "column": "y"}},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = Folder(tmp_path_factory.mktemp("stale"))
    (folder.path / "helpers").mkdir()
    files = {"mine.py": SOURCE, "factor.txt": "1", "helpers/scales.py": "from .deep import SCALE"}
    for name, text in (files | {"helpers/deep.py": "SCALE = 1"}).items():
        (folder.path / name).write_text(text)
    folder.write(**KEYS)
    with without_class():
        folder.run()
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    shutil.copytree(finished.path, tmp_path, dirs_exist_ok=True, symlinks=True)
    return Folder(tmp_path)


def factors(folder):
    """Of the second analysis and of its emulator, over the power spectrum."""
    catalogue = folder.catalogue()
    power = catalogue.load("power", rows=slice(1))["P_cb"]
    emulated = catalogue.emulator("own").predict(redshift=0, sigma8=catalogue.runs["sigma8"][0])["value"][0]
    return [*catalogue.load("second", rows=slice(1))["y"] / power, emulated / power[0]]


@pytest.mark.parametrize(("file", "text"), [("factor.txt", "3"), ("helpers/deep.py", "SCALE = 3")])
def test_an_analysis_follows_its_data_and_its_modules_but_not_its_log(folder, file, text):
    assert folder.run() == []
    (folder.path / file).write_text(text)
    assert sorted(set(folder.run())) == ["emulator", "first", "second"]
    assert factors(folder) == pytest.approx([3] * 5, rel=0.02)


@pytest.mark.parametrize("options", [("--forcerun", "first"), ()])
def test_making_a_product_again_makes_what_follows_from_it(folder, monkeypatch, options):
    monkeypatch.setenv("HIDDEN", "1000")
    for path in () if options else folder.files("first_*"):
        (folder.path / path).unlink()
    folder.snakemake(*options)
    assert factors(folder) == pytest.approx([1000] * 5, rel=0.02)
    assert folder.run() == []


def test_a_stop_in_between_leaves_nothing_stale_to_be_read(folder, monkeypatch):
    monkeypatch.setenv("HIDDEN", "1000")
    plan = folder.plan()
    jobs.do_orders(MPI.COMM_SELF, folder.results, [task.order() for task in plan.of_kind("first")])
    with pytest.warns(UserWarning, match="left out of the catalogue: emulators/own-.*has been made again"):
        catalogue = folder.catalogue()
    assert "second" not in set(catalogue.products["kind"])
    with pytest.raises(GinkakuError, match="the emulator 'own' is stale"):
        catalogue.emulator("own")
    assert folder.ginkaku("verify", check=False).count("is stale") == 5
    folder.snakemake()
    assert factors(folder) == pytest.approx([1000] * 5, rel=0.02)


def test_data_that_changes_after_the_start_is_not_taken_for_the_planned_one(folder, capsys):
    (folder.path / "factor.txt").write_text("2")
    orders = folder.orders(folder.plan())
    (folder.path / "factor.txt").write_text("5")
    assert not jobs.do_orders(MPI.COMM_SELF, folder.results, orders[:1])
    assert "depends on factor.txt, which changed after the campaign started" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("np.loadtxt('a.txt'); np.savetxt('b.txt', np.loadtxt('data/c.txt'))", "a.txt data/c.txt"),
        ("HERE = Path(__file__).parent / 'data'\nopen(HERE / 'c.txt')", "data/c.txt"),
        ("pd.read_csv(os.path.join('data', 'c.txt')).to_csv('a.txt')", "data/c.txt"),
        ("LOG = 'a.txt'\nopen(LOG, mode='a'); Path('b.txt').write_text('data')", ""),
        ("def f(snapshot, table, log): open(table), open(log, 'w')", "a.txt"),
        ("os.path.exists('a.txt'); glob.glob('data/*.txt')", "data/c.txt"),
        ("Path('b.txt').read_text(); log.write(open('a.txt').read())", "a.txt b.txt"),
    ],
)
def test_the_files_that_code_names_are_those_that_it_reads(tmp_path, code, names):
    (tmp_path / "data").mkdir()
    for name in ("a.txt", "b.txt", "data/c.txt"):
        (tmp_path / name).touch()
    found = named_files([ast.parse(code)], {"table": "a.txt", "log": "b.txt"} if "def" in code else {}, tmp_path)
    assert [str(path.relative_to(tmp_path)) for path in found if path.is_file()] == names.split()

import re
import sys

import numpy as np
import pytest

import ginkaku
from ginkaku.campaign.planning.plan import Plan
from ginkaku.dynamics.accuracy import PRESETS, Accuracy
from ginkaku.files.text import read_yaml
from tests.support.commands import ROOT, SCRIPTS, run
from tests.support.fitted_tables import without_class
from tests.support.folders import BASE
from tests.support.mocks import write_eds_tables
from tests.support.specs import do_all, do_orders, write_spec


def test_each_equation_leads_to_a_function_that_exists():
    places = re.findall(r"\| `(\S+\.py)` \| `(\w+)` \|", (ROOT / "docs" / "equations.md").read_text())
    assert len(places) > 30
    for file, name in places:
        assert re.search(rf"(def|class) {name}\b", (ROOT / "ginkaku" / file).read_text()), (file, name)


def test_the_tutorial_has_the_four_runs_that_it_promises(tmp_path):
    (tmp_path / "spoon.yaml").write_text(
        (ROOT / "docs" / "tutorial.md").read_text().split("```")[1].removeprefix("yaml")
    )
    assert len(Plan(tmp_path / "spoon.yaml").runs()) == 4


@pytest.mark.parametrize("spec", sorted((ROOT / "campaigns").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_shipped_campaign_can_be_planned(spec, tmp_path):
    assert Plan(spec, tmp_path).tasks


def test_the_production_suite_is_the_papers(tmp_path):
    spec = ROOT / "campaigns" / "dq2.yaml"
    runs = Plan(spec, tmp_path).runs()
    hubble = {"Nonu": 0.6709, "Nu1": 0.6724, "Nu2": 0.6739, "Nu3": 0.6769} | {f"DE{n}": 0.6701 for n in range(4)}
    for name, h in hubble.items():
        own = [row for row in runs if row["cosmology"] == name]
        assert [row["size"] for row in own] == ([4000] if "DE" in name else [1000] * 3 + [2000] * 3 + [4000] * 4)
        assert own[0]["h"] == pytest.approx(h, abs=1e-4)
    assert {(row["particles"], row["accuracy"]) for row in runs} == {(3000, "fiducial")}
    assert runs[0]["redshifts"] == pytest.approx([4 ** (i / 10) - 1 for i in range(10, -1, -1)], abs=1e-6)
    options = ("--profile", ROOT / "cluster", "--dry-run", "--quiet", "rules", "--config", f"campaign={spec}")
    log = run(SCRIPTS / "snakemake", "-s", ROOT / "Snakefile", *options, cwd=tmp_path)
    assert re.search(r"^evolve +44$", log.stdout + log.stderr, re.M)


def test_the_api_page_is_current_and_its_examples_run(tmp_path, monkeypatch, comm):
    page = (ROOT / "docs" / "api.md").read_text()
    assert run(sys.executable, ROOT / "docs" / "write_api.py").stdout == page, "run `make api`"
    write_eds_tables(tmp_path / "eds.hdf5", amplitude=5)
    models = {name: {"tables": "eds.hdf5"} for name in ("Nu1", "W")}
    boxes = {"small": {"size": 128, "particles": 24}, "large": {"size": 400, "particles": 8}}
    spec = {"cosmologies": models, "boxes": boxes, "grids": [{"boxes": "small"}, {"boxes": "large"}], "realizations": 2}
    cone = {"trees": {"outputs": 5}, "lightcone": {"z_max": 0.05, "nside": 4}}
    monkeypatch.chdir(tmp_path)
    do_all(
        Plan(
            write_spec(tmp_path, spec, accuracy="rapid", products=["power", "trees", "shells", "grids"], **cone),
            tmp_path / "results/quickstart",
        )
    )
    tutorial = read_yaml(ROOT / "campaigns" / "emulator_tutorial.yaml")  # without its simulations
    tutorial |= {"design": tutorial["design"] | {"count": 6}, "products": "linear", "redshifts": [1, 0]}
    plan = Plan(write_spec(tmp_path, tutorial, emulators={"pk": {"kind": "linear"}}))
    plan.register()
    with without_class():
        do_orders(comm, plan.results, [task.order() for task in plan.tasks.values() if task.kind != "figure"])
    examples, names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {"ginkaku": ginkaku}
    assert len(examples) > 12
    guide = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "estimators.md").read_text(), re.DOTALL)
    for example in (*examples, *guide):
        exec(example, names)


def test_the_citation_has_the_version():
    assert f"\nversion: {ginkaku.__version__}\n" in (ROOT / "CITATION.cff").read_text()


TRY_THE_TOY = """
import runpy, sys
import ginkaku.products
ginkaku.products.__path__.append(sys.argv[1])
from mpi4py import MPI
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.spec.keys import json_schema
from ginkaku.cli.app import app
from ginkaku.stages.jobs import do_orders
from pathlib import Path

plan = Plan(Path("spec.yaml"), Path("results"))
plan.register()
assert do_orders(MPI.COMM_SELF, Path("results"), [task.order() for task in plan.tasks.values()])
assert "speeds" in json_schema()["properties"]
runpy.run_path(sys.argv[2], run_name="__main__")
app(["speeds", str(next(Path("results").glob("runs/*/*/*/snap_001.hdf5"))), "--set", "count=7", "--out", "own.hdf5"])
"""


def test_the_toy_product_of_the_map_gets_its_key_command_table_and_figure(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "code.md").read_text(), re.DOTALL)
    (tmp_path / "more").mkdir()
    (tmp_path / "more" / "speeds.py").write_text(code)
    write_eds_tables(tmp_path / "eds.hdf5", amplitude=5)
    write_spec(tmp_path, BASE, products=["speeds"], speeds={"count": 7}, keep_snapshots=[0])
    page = run(sys.executable, "-c", TRY_THE_TOY, "more", ROOT / "docs" / "write_products.py", cwd=tmp_path).stdout
    assert "| `v` | km/s | the middle of the bin |" in page
    assert len(list(tmp_path.glob("results/figures/speeds-*.png"))) == 1
    own, (early, late) = ginkaku.read(tmp_path / "own.hdf5"), sorted(tmp_path.glob("results/runs/*/*/*/speeds_*"))
    speeds = np.linalg.norm(ginkaku.Snapshot(late.with_name("snap_001.hdf5")).velocities, axis=1)
    assert list(own.share) == list(ginkaku.read(late).share) == list(np.histogram(speeds, 7, (0, 2000))[0] / 16**3)
    assert len(ginkaku.read(early)) == 7


def test_the_page_of_products_is_current_and_all_links_lead_somewhere():
    assert (
        run(sys.executable, ROOT / "docs" / "write_products.py").stdout == (ROOT / "docs" / "products.md").read_text()
    )
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for file, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", re.sub(r"(?s)```.*?```", "", page.read_text())):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text()) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                page.name,
                anchor,
            )


def test_the_first_analysis_of_the_manual_runs_as_written(tmp_path):
    code, keys, reading = re.findall(r"```\w+\n(.*?)```", (ROOT / "docs" / "analyses.md").read_text(), re.DOTALL)[:3]
    write_eds_tables(tmp_path / "eds.hdf5", amplitude=5)
    (tmp_path / "mine.py").write_text(code)
    rest = "cosmologies: {A: {tables: eds.hdf5}}\nboxes: {box: {size: 32, particles: 16}}\naccuracy: rapid\n"
    (tmp_path / "spec.yaml").write_text(keys + rest)
    do_all(Plan(tmp_path / "spec.yaml", tmp_path))
    catalogue = ginkaku.Catalogue(tmp_path)
    exec(reading, {"catalogue": catalogue})
    assert list(catalogue.load("slabs")[["particles", "halos"]].sum()) == [16**3, catalogue.halos().count]


def test_the_table_of_presets_has_their_values():
    table = (ROOT / "docs" / "spec.md").read_text().split("| key | meaning | `draft`")[1].split("\n\n")[0]
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]
    for column, name in enumerate(PRESETS, 2):
        assert Accuracy.parse({row[0]: row[column] for row in rows}).preset == name

"""Users' own analyses, from the spec to the catalogue."""

import re
import shutil
import textwrap
import warnings

import h5py
import numpy as np
import pandas as pd
import pytest

import ginkaku as package
from ginkaku import GinkakuError
from ginkaku.base.digests import identity
from ginkaku.campaign.planning.plan import Plan
from ginkaku.pipeline.analysis_results import result_of
from ginkaku.stages import jobs
from tests.support.commands import ROOT, ginkaku
from tests.support.mocks import write_eds_tables
from tests.support.ranks import on_ranks
from tests.support.specs import do_all, do_orders, write_spec

MINE = """
import numpy as np
import pandas as pd

open("imported", "a").close()


def slabs(snapshot, *, count):
    positions = snapshot.positions
    particles, edges = np.histogram(positions[:, 0], count, (0, snapshot.box))
    positions[:] = 0  # which must harm no other product
    table = pd.DataFrame({"size": edges[1:], "particles": particles, "count": snapshot.halos.count})
    table.attrs["units"] = {"size": "Mpc/h"}
    return table


def broken(snapshot):
    return {}[snapshot.redshift] if snapshot.redshift else pd.DataFrame({"x": [1.0], "y": [2.0]})
"""
SLABS = {"function": "mine.py:slabs", "needs": ["halos"], "settings": {"count": 4}}
SPEC = {
    "name": "trial",
    "cosmologies": {"A": {"tables": "eds.hdf5"}, "B": {"tables": "eds.hdf5"}},
    "boxes": {"box": {"size": 32, "particles": 16}},
    "realizations": 2,
    "redshifts": [1, 0],
    "accuracy": "rapid",
    "analyses": {"slabs": SLABS},
}


def set_up(folder, text=MINE, **changes):
    if not (folder / "eds.hdf5").exists():
        write_eds_tables(folder / "eds.hdf5", amplitude=5)
    (folder / "mine.py").write_text(textwrap.dedent(text))
    return Plan(write_spec(folder, SPEC, **changes), folder / "results" / "trial")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyses")
    plan = set_up(folder)
    assert not (folder / "imported").exists()
    do_all(plan)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def with_function(folder, body, ranks=1, **keys):
    """Adds `def f(snapshot): <body>` for the last snapshot of one run."""
    text = f"import numpy as np, pandas as pd\ndef f(snapshot):\n    {body}\n"
    plan = set_up(folder, text, analyses={"own": {"function": "mine.py:f", **keys}})
    plan.register()
    on_ranks(ranks, do_orders, plan.results, [plan.of_kind("own")[1].order()])


def test_it_is_a_product_like_any_other(finished):
    catalogue = package.Catalogue(finished / "results" / "trial")
    one = {"cosmology": "A", "realization": 1, "redshift": 1}
    table, snapshot = catalogue.load("slabs", **one), catalogue.snapshot(**one)
    with h5py.File(catalogue.folder / catalogue.products.query("kind == 'snapshot'").path.iloc[2]) as file:
        stored = {name: values[()] for name, values in file["PartType1"].items()}
    np.testing.assert_array_equal(table.particles, np.bincount((stored["Coordinates"][:, 0] // 8000).astype(int)))
    np.testing.assert_allclose(snapshot.positions, stored["Coordinates"] / 1000, atol=1e-6)
    np.testing.assert_allclose(snapshot.velocities, stored["Velocities"] * 0.5**0.5, rtol=1e-6)
    np.testing.assert_array_equal(snapshot.ids, stored["ParticleIDs"])
    assert (snapshot.box, snapshot.redshift, table.attrs["units"]["size"]) == (32, 1, "Mpc / littleh")
    assert set(table["count"]) == {snapshot.halos.count} != {0}
    assert catalogue.load("health").query("check == 'momentum'").passed.all()

    every = catalogue.load("slabs", cosmology="A", redshift=0).particles.to_numpy().reshape(2, 4)
    mean = catalogue.ensemble("slabs", "particles", cosmology="A", redshift=0)
    np.testing.assert_allclose(
        mean[["size", "mean", "scatter"]].T, [[8, 16, 24, 32], every.mean(0), every.std(0, ddof=1)]
    )
    np.testing.assert_allclose(catalogue.ratio("slabs", "particles", over="A", cosmology="B").ratio, 1)
    np.testing.assert_array_equal(
        catalogue.arrays("slabs", "particles", cosmology="A", redshift=0)["values"].sum(1), 4096
    )
    ginkaku("export", "spec.yaml", "slabs", "--out", "slabs.parquet", cwd=finished)
    assert pd.read_parquet(finished / "slabs.parquet").particles.sum() == 8 * 4096


def test_its_settings_and_its_source_decide_whether_it_is_made_again(folder):
    def wanted(text=MINE, **changes):
        return {task.kind for task in set_up(folder, text, analyses={"slabs": SLABS | changes}).wanted()} - {"figure"}

    assert wanted() == wanted(memory_gb=3) == set()
    assert wanted(MINE + "# edited") == wanted(settings={"count": 2}) == {"slabs"}
    plan = Plan(folder / "spec.yaml", folder / "results" / "trial")
    (folder / "mine.py").write_text("edited while the jobs wait")
    do_all(plan)
    both = package.Catalogue(plan.results, superseded=True).ensemble("slabs", "particles", cosmology="A", redshift=0)
    assert both.groupby("slabs_count")["mean"].sum().to_dict() == {2: 4096, 4: 4096}

    do_all(set_up(folder, analyses=None))
    first = next(plan.results.glob("runs/A/box/r0*/slabs_000*"))
    shutil.copy(first, first.with_name(f"my_{first.name}"))
    listed = ginkaku("prune", "spec.yaml", cwd=folder).stdout
    assert (listed.count("/slabs_"), listed.count("my_slabs")) == (8, 0)


def test_its_error_has_its_own_traceback_and_holds_up_only_the_dropping_of_snapshots(tmp_path):
    analyses = {"broken": {"function": "mine.py:broken"}, "slabs": SLABS}
    plan = set_up(tmp_path, cosmologies={"A": {"tables": "eds.hdf5"}}, analyses=analyses, keep_snapshots=False)
    done = ginkaku("run", "spec.yaml", cwd=tmp_path, check=False)
    assert done.returncode == 1
    trace = re.findall(r'File "(.*)", line (\d+)', done.stdout)
    assert trace == [(str(tmp_path / "mine.py"), "18")]
    assert "failed: A box r0 at z = 1 and 1 more: the analysis broken failed: KeyError: 1.0" in done.stdout
    left = [(task.kind, task.redshift) for task in Plan(tmp_path / "spec.yaml", plan.results).wanted()]
    assert sorted(left, key=str) == [*[("broken", 1)] * 2, *[("drop", None)] * 2, ("figure", None)]
    assert "broken: the analysis broken failed" in ginkaku("status", "spec.yaml", cwd=tmp_path).stdout

    set_up(
        tmp_path,
        MINE.replace("if snapshot.redshift", "if False"),
        cosmologies={"A": {"tables": "eds.hdf5"}},
        analyses=analyses,
        keep_snapshots=False,
    )
    assert re.search(r"broken: .*\.png", ginkaku("run", "spec.yaml", cwd=tmp_path).stdout)
    assert not list(plan.results.glob("runs/*/*/*/snap_*"))
    ginkaku("report", "spec.yaml", cwd=tmp_path)
    assert 'alt="slabs"' in (plan.results / "report.html").read_text()


def test_the_shipped_example_gives_the_same_on_three_ranks_as_a_direct_count(folder):
    example = {"function": f"{ROOT}/campaigns/counts_in_cells.py:density_pdf", "needs": "halos", "all_ranks": True}
    plan = set_up(folder, analyses={"pdf": example})
    plan.register()
    on_ranks(3, do_orders, plan.results, [plan.of_kind("pdf")[1].order()])
    catalogue = package.Catalogue(plan.results)
    positions = catalogue.snapshot(cosmology="A", realization=0, redshift=0).positions
    density = np.histogramdd(positions, 4, [(0, 32)] * 3)[0].ravel() / 64
    expected = np.histogram(np.log10(density), np.linspace(-1.5, 1.5, 31))[0] / 64 / 0.1
    np.testing.assert_allclose(catalogue.load("pdf", cosmology="A").volume, expected)
    assert catalogue.load("pdf").halos.sum() > 0


def test_analyses_in_one_process_keep_their_own_neighbours_and_a_crash_is_named(folder):
    text = "import helper, numpy, pandas\ndef f(s):\n    numpy.ones(1) / 0\n    numpy.seterr(all='raise')\n"
    for number in (1, 2):
        (folder / str(number)).mkdir()
        (folder / str(number) / "helper.py").write_text(f"V = {number}")
        (folder / str(number) / "f.py").write_text(text + "    return pandas.DataFrame({'v': [helper.V]})")
    analyses = {f"snap_{number}": {"function": f"{number}/f.py:f"} for number in (1, 2)}
    only = {"cosmologies": {"A": {"tables": "eds.hdf5"}}, "realizations": 1}
    crash = """
        import ctypes

        def f(snapshot):
            if snapshot.redshift == 0:
                ctypes.string_at(0)
            raise OSError(28, "No space left on device")
    """
    plan = set_up(folder, crash, **only, analyses=analyses | {"crash": {"function": "mine.py:f"}})
    said = ginkaku("run", "spec.yaml", cwd=folder, check=False).stdout
    assert re.search(r"failed: A box r0 at z = 0: crash: it crashed \(Segmentation fault\)", said), said
    assert "is full" not in said
    assert [list(package.Catalogue(plan.results).load(name).v) for name in analyses] == [[1, 1], [2, 2]]


def test_ranks_that_return_their_own_shares_are_refused(folder):
    with pytest.raises(AssertionError, match="returned different tables on its ranks"):
        with_function(folder, "return pd.DataFrame({'x': [0], 'y': [snapshot.positions.sum()]})", 2, all_ranks=True)


def test_tables_of_many_forms_come_back_as_they_were_returned(folder):
    body = (
        "return pd.DataFrame({'i': [1, 1, 2], 'tracer': pd.Categorical(['Lyβ', 'b', 'b']), 'ok': [True, False, True], "
        "'n': pd.array([1, None, 3]), 'k': snapshot.load('power').k[:3]}).set_index('i')"
    )
    with_function(folder, body, needs="power")
    catalogue = package.Catalogue(folder / "results" / "trial")
    table = catalogue.load("own", cosmology="A")
    assert table[["i", "tracer", "ok"]].to_numpy().tolist() == [[1, "Lyβ", True], [1, "b", False], [2, "b", True]]
    np.testing.assert_array_equal(table.n, [1, np.nan, 3])
    assert list(catalogue.ensemble("own", "k", cosmology="A").tracer) == ["Lyβ", "b", "b"]
    with_function(folder, "return pd.DataFrame(columns=['x', 'y'])")
    assert package.Catalogue(catalogue.folder).load("own").empty
    with_function(folder, "return pd.DataFrame({'x': [1, 1], 'y': [1, 2]})")
    with pytest.raises(GinkakuError, match="has a value twice"):
        package.Catalogue(catalogue.folder).ensemble("own", "y")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return [1]", "should return a pandas DataFrame, an array or a dict of arrays, but gave list"),
        ("return pd.DataFrame(np.eye(2))", "column 0 should have a name of text"),
        ("return pd.DataFrame({'redshift': [1]})", "a name that the catalogue uses"),
        ("return pd.DataFrame({'x': [[1, 2]]})", "should hold real numbers"),
        ("return snapshot.halos", "add it to `needs`"),
        ("raise SystemExit(0)", "failed: SystemExit"),
    ],
)
def test_what_cannot_be_stored_is_refused_with_its_cause(folder, comm, capsys, body, message):
    text = f"import numpy as np, pandas as pd\ndef f(snapshot):\n    {body}\n"
    plan = set_up(folder, text, analyses={"own": {"function": "mine.py:f"}})
    assert not jobs.do_orders(comm, plan.results, [plan.of_kind("own")[0].order()])
    assert message in capsys.readouterr().err


def test_settings_have_the_types_that_yaml_gives_them(tmp_path):
    set_up(
        tmp_path, "def f(snapshot, **settings): ...", analyses={"own": {"function": "mine.py:f", "settings": {"a": 0}}}
    )
    spec = tmp_path / "spec.yaml"
    spec.write_text(spec.read_text().replace('"a": 0', "a: [4, '4', 1e13, true, no, null, {b: 0.5}]"))
    given = Plan(spec).of_kind("own")[0].settings["settings"]["a"]
    assert repr(given) == "[4, '4', 10000000000000.0, True, 'no', None, {'b': 0.5}]"


@pytest.mark.parametrize(
    ("analyses", "message"),
    [
        ({"a": SLABS | {"function": "mine.py:slab"}}, "analyses.a: .* did you mean 'slabs'"),
        ({"a": SLABS | {"function": "mine.slabs"}}, "such as mine.py:slabs"),
        ({"a": SLABS | {"function": "other.py:slabs"}}, "cannot read .*other.py"),
        ({"a": SLABS | {"settings": {"cuont": 4}}}, "did you mean 'count'"),
        ({"a": SLABS | {"settings": {}}}, "needs a value for 'count'"),
        ({"a": SLABS | {"needs": ["haloes"]}}, "did you mean 'halos'"),
        ({"a": SLABS | {"needs": "b"}, "b": SLABS | {"needs": "a"}}, "cannot wait for each other"),
        ({"power": SLABS}, "also makes a product named 'power'"),
        ({"a-b": SLABS}, "cannot name an analysis"),
    ],
)
def test_a_bad_analysis_is_refused_before_anything_runs(tmp_path, analyses, message):
    with pytest.raises(GinkakuError, match=message):
        set_up(tmp_path, analyses=analyses)


def test_it_keeps_its_name_beside_a_product_of_that_name_which_the_spec_does_not_use(folder):
    plan = set_up(folder, analyses={"multipoles": SLABS})
    (task, *_), source = plan.of_kind("multipoles"), plan.of_kind("evolve")[0]
    inputs = {"snapshot": next(iter(source.products.values()))} | {need.kind: need.digest for need in task.needs[1:]}
    assert task.digest == identity("multipoles", task.settings, inputs, method=1)  # as before we had that product
    do_all(plan)
    with warnings.catch_warnings(action="error"):
        mean = package.Catalogue(plan.results).ensemble("multipoles", "particles", cosmology="A", redshift=0)
    assert mean["mean"].sum() == 16**3
    with pytest.raises(GinkakuError, match="the spec also makes a product named 'multipoles'"):
        set_up(folder, analyses={"multipoles": SLABS}, products=["multipoles"])


@pytest.mark.parametrize("returned", [{}, {"a": [1]}, np.array(["a"]), {1: np.ones(2)}])
def test_arrays_that_cannot_be_stored_are_refused(returned):
    with pytest.raises(GinkakuError, match="the analysis own"):
        result_of("own", returned)

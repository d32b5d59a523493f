"""A campaign with delta_b, from the spec to its responses, and what the later stages make of a patch."""

import shutil

import h5py
import numpy as np
import pytest

import ginkaku as package
from ginkaku.campaign.planning.plan import Plan
from tests.support.commands import ginkaku, refusal
from tests.support.folders import Folder
from tests.support.specs import write_spec

CONTRASTS = [-0.6, -0.3, 0, 0.3, 0.6]


@pytest.fixture(scope="module")
def finished(tmp_path_factory, eds_tables):
    folder = tmp_path_factory.mktemp("patches")
    spec = {
        "cosmologies": {"EdS": {"tables": str(eds_tables)}},
        "boxes": {"box": {"size": 8000, "particles": 24}},
        "delta_b": CONTRASTS,
        "initial": {"fixed": True, "z_start": 7},
        "redshifts": [1],
        "accuracy": "rapid",
        "products": ["response"],
    }
    ginkaku("run", write_spec(folder, spec), "--cores", 1, cwd=folder)
    return folder, package.Catalogue(folder / "results" / "spec")


def path_of(catalogue, kind, delta_b):
    run = catalogue.runs.set_index("delta_b").loc[delta_b, "run"]
    return catalogue.folder / catalogue.products.query("kind == @kind").set_index("run").loc[run, "path"]


def test_the_largest_modes_respond_as_in_einstein_de_sitter(finished):
    lowest = finished[1].load("response", redshift=1).iloc[0]
    for n, (exact, tolerance) in enumerate([(26 / 21, 0.01), (3002 / 1323, 0.03), (240272 / 43659, 0.1)], 1):
        assert lowest[f"G_{n}"] == pytest.approx(exact / 2**n, rel=tolerance)
        assert lowest[f"G_{n}_linear"] == pytest.approx(exact / 2**n, rel=2e-3)


@pytest.mark.parametrize("preset", ["draft", "precise"])
def test_so_they_do_with_the_other_presets(tmp_path, preset):
    folder, keys = Folder(tmp_path), {"initial": {"fixed": True, "z_start": 7}, "redshifts": [1], "accuracy": preset}
    folder.write(boxes={"s": {"size": 8000, "particles": 24}}, delta_b=[-0.2, 0.2], products=["response"], **keys)
    folder.run()
    assert folder.catalogue().load("response").G_1[0] == pytest.approx(26 / 21 / 2, rel=0.01)


def test_products_go_by_the_global_redshift_and_snapshots_hold_the_local_time(finished):
    catalogue = finished[1]
    assert sorted(catalogue.load("power", redshift=1)["delta_b"].unique()) == CONTRASTS
    assert catalogue.runs["done"].all()
    assert catalogue.load("health", check="growth")["passed"].all()
    with h5py.File(path_of(catalogue, "snapshot", 0.3)) as file:
        header = dict(file["Header"].attrs)
    assert header["GlobalRedshift"] == 1
    assert (0.5 / header["Time"]) ** 3 - 1 == pytest.approx(0.15 + 17 / 21 * 0.15**2 + 341 / 567 * 0.15**3, abs=3e-4)


def test_arrays_and_ensembles_say_which_contrasts_they_are_of(finished):
    arrays = finished[1].arrays("power", "P_cb")
    assert list(arrays["delta_b"][arrays["values"][:, 0].argsort()]) == CONTRASTS
    assert arrays["parameter_names"][-1] == "delta_b"
    assert set(finished[1].ensemble("response", "G_1")["contrasts"]) == {"-0.6 -0.3 0 0.3 0.6"}


def test_a_patch_is_not_evolved_with_other_tables_or_none(finished, eds_tables, tmp_path):
    alone = shutil.copy(path_of(finished[1], "snapshot", 0.3), tmp_path / "patch.hdf5")
    command = ("evolve", alone, "--redshifts", 0, "--out", tmp_path / "out")
    assert "give --tables" in refusal(*command)
    assert "different values of delta_b" in refusal(*command, "--tables", eds_tables)


def test_its_files_are_verified_and_pruned_like_any_others(finished, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    ginkaku("verify", "spec.yaml", cwd=folder)
    ginkaku("report", "spec.yaml", cwd=folder)
    assert "Responses" in next(folder.rglob("*.html")).read_text()
    spec = folder / "spec.yaml"
    spec.write_text(spec.read_text().replace("-0.6,", ""))
    ginkaku("run", spec, "--cores", 1, cwd=folder)
    ginkaku("prune", spec, "--delete", cwd=folder)
    kept = [path for name in ("tables", "initial", "runs") for path in (folder / "results/spec" / name).rglob("*")]
    assert not [path for path in kept if "-0.6" in path.name]
    assert np.isfinite(package.Catalogue(folder / "results/spec").load("response")["G_3"]).all()


def test_no_contrast_is_the_ordinary_run(tmp_path):
    plain, more = (Plan(write_spec(tmp_path, delta_b=each)) for each in (None, [0.1, 0]))
    assert {task.target for task in plain.of_kind("evolve", "power")} < more.tasks.keys()
    assert len(more.of_kind("evolve")) == 2 * len(plain.of_kind("evolve")) == len(more.of_kind("response"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delta_b": [0, 1.4]}, "delta_b = 1.4 in A: the patch turns around"),
        ({"delta_b": [0.1, 0.1]}, "listed twice"),
        ({"products": ["response"]}, "at least two values of delta_b"),
        ({"products": ["response"], "delta_b": [0.5, 0.6]}, "both sides"),
        ({"grids": [{"delta_b": [0, 0.1]}, {"products": ["response"]}]}, "grids.1: products: a response needs"),
        ({"order": 3}, "belongs under initial"),
        ({"neutrinos": "back_scaling"}, "belongs in a cosmology"),
        ({"delta_b": "-0.3, 0, 0.3"}, "in brackets"),
        ({"delta_b_k": 0.01}, "without delta_b"),
        ({"initial": {"lattice_correction": True, "z_start": 10, "z_lattice": 20}}, "before the start"),
        ({"delta_b": 0.1, "products": ["halos"], "halos": {"finder": "rockstar"}}, "use builtin"),
        ({"initial": {"modes_of": 128}}, "cannot carry"),
        ({"initial": {"z_lattice": 3, "lattice_correction": False}}, "with lattice_correction: false"),
    ],
)
def test_what_cannot_be_run_is_refused_by_the_plan(tmp_path, changes, message):
    with pytest.raises(package.GinkakuError, match=message):
        Plan(write_spec(tmp_path, **changes))


def test_a_dense_patch_may_end_before_it_turns_around(tmp_path):
    assert len(Plan(write_spec(tmp_path, delta_b=1.4, redshifts=[1])).runs()) == 8

import sys
from graphlib import TopologicalSorter

import grimp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ginkaku import GinkakuError
from ginkaku.base import version
from ginkaku.campaign.planning.chains import Steps
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.scratch import Schedule
from tests.support.commands import run
from tests.support.specs import SPEC, write_spec

SIMULATED = {"initial", "evolve", "power", "health", "figure"}


def new_stages(tmp_path, **changes):
    before = Plan(write_spec(tmp_path)).tasks
    return {task.kind for target, task in Plan(write_spec(tmp_path, **changes)).tasks.items() if target not in before}


def test_a_spec_expands_to_cosmologies_times_boxes_times_realizations(tmp_path):
    plan = Plan(write_spec(tmp_path))
    keys = [(run["cosmology"], run["box"], run["realization"]) for run in plan.runs()]
    assert keys == [(cosmology, box, i) for cosmology in "AB" for box in ("small", "large") for i in (0, 1)]
    assert [len(plan.of_kind(stage)) for stage in ("tables", "linear", "initial", "power")] == [2, 4, 8, 16]


def test_linear_alone_runs_no_simulation(tmp_path):
    plan = Plan(write_spec(tmp_path, products=["linear"]))
    assert {task.kind for task in plan.tasks.values()} == {"tables", "linear"}


def test_grids_override_key_by_key_and_share_what_they_can(tmp_path):
    grids = [
        {"cosmologies": ["A"], "boxes": ["small"], "realizations": 3},
        {"cosmologies": "A", "boxes": "small", "realizations": 1},
        {
            "cosmologies": "A",
            "boxes": "small",
            "realizations": 1,
            "accuracy": {"theta": 0.3},
            "initial": {"paired": True},
        },
        {"cosmologies": "A", "boxes": "small", "realizations": 1, "accuracy": "fiducial"},
    ]
    plan = Plan(
        write_spec(tmp_path, accuracy="accurate", initial={"fixed": True, "lattice_correction": False}, grids=grids)
    )
    found = [
        (run["realization"], run["flipped"], run["theta"], run["eta_tree"], run["accuracy"]) for run in plan.runs()
    ]
    assert found == [
        *((i, False, 0.5, 0.23, "accurate") for i in range(3)),
        *((0, flipped, 0.3, 0.23, "custom") for flipped in (False, True)),
        (0, False, 0.5, 0.7, "fiducial"),
    ]
    assert all(run["fixed"] for run in plan.runs())
    assert (len(plan.of_kind("tables")), len(plan.of_kind("initial"))) == (1, 4)


COSMOLOGY_EDITS = {
    "omega_b": 0.022,
    "omega_cdm": 0.12,
    "ln10As": 3,
    "n_s": 0.96,
    "h": 0.70001,
    "Omega_k": 0.01,
    "M_nu": 0.1,
}
COSMOLOGY_EDITS |= {"N_eff": 3.1, "w0": -1.1, "wa": 0.1, "cs2": 1e-4, "dark_energy": "fluid", "tau_reio": 0.05}
OF_THE_LATTICE = ("softening", "mesh_factor", "split_cells")  # which its correction depends on
ACCURACY_EDITS = {"softening": 0.03, "eta_tree": 0.5, "eta_pm": 0.1, "eta_global": 0.5, "max_step": 0.02, "theta": 0.3}
ACCURACY_EDITS |= {
    "mesh_factor": 1,
    "split_cells": 4,
    "mesh_shift": False,
    "timesteps": "global",
    "precision": "double",
}


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        *(
            ({"cosmologies": {"B": SPEC["cosmologies"]["B"] | {key: value}}}, SIMULATED | {"tables", "linear"})
            for key, value in COSMOLOGY_EDITS.items()
        ),
        *(
            ({"accuracy": {key: value}}, SIMULATED if key in OF_THE_LATTICE else SIMULATED - {"initial"})
            for key, value in ACCURACY_EDITS.items()
        ),
        *(({"initial": edit}, SIMULATED) for edit in ({"order": 1}, {"fixed": True}, {"z_start": 49})),
        ({"seed": 2}, SIMULATED),
        ({"boxes": {"small": {"size": 128, "particles": 256}}}, SIMULATED),
        ({"redshifts": [1, 0.5, 0]}, {"linear", "evolve", "power", "health", "figure"}),
        ({"redshifts": [-0.0, "1.0"], "name": "other", "accuracy": {"theta": 0.8}}, set()),
        ({"products": ["snapshot"]}, set()),
        (
            {"checkpoint_minutes": 5, "boxes": {"small": SPEC["boxes"]["small"] | {"resources": {"ranks": 3}}}},
            {"figure"},
        ),
        ({"keep_snapshots": False}, {"drop"}),
    ],
)
def test_an_edit_makes_new_paths_for_just_what_it_changes(tmp_path, changes, stages):
    assert new_stages(tmp_path, **changes) == stages


ANALYSED = {"products": ["power", "halos", "shapes", "correlation"]}
SAMPLED = {"correlation", "figure"}


@pytest.mark.parametrize(
    ("changes", "stages"),
    [
        ({"halos": {"min_particles": 30}}, {"halos", "mass_function", "shapes", "alignments"} | SAMPLED),
        ({"halos": {"overdensities": [500]}}, {"mass_function", "figure"}),
        ({"shapes": {"min_particles": 100}}, {"shapes", "alignments", "figure"}),
        ({"correlation": {"samples": {"heavy": {"mass": "1e14"}}}}, SAMPLED),
        ({"correlation": {"bins": {"min": 1, "max": 60, "count": 5}}}, SAMPLED),
        ({"halos": {"overdensities": [800, 200.0, 400], "correction": "DQ2"}}, set()),
    ],
)
def test_an_edit_of_the_analysis_repeats_only_what_follows_from_it(tmp_path, changes, stages):
    before = Plan(write_spec(tmp_path, **ANALYSED)).tasks
    after = Plan(write_spec(tmp_path, **ANALYSED | changes)).tasks
    assert {task.kind for target, task in after.items() if target not in before} == stages


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bins": [1, 10, 65]}, r"boxes.small: correlation.bins: 65 Mpc/h is beyond half the box, 64"),
        ({"bins": [1, 10, 10, 20]}, "correlation.bins: the edges must increase, but 10 follows 10"),
        ({"bins": {"min": 10, "max": 1, "count": 3}}, "must increase"),
        ({"samples": {"both": {"mass": 1e13, "density": 1e-4}}}, "samples.both: give either density or mass"),
    ],
)
def test_bad_correlation_settings_are_refused_when_the_spec_is_read(tmp_path, settings, message):
    with pytest.raises(GinkakuError, match=message):
        Plan(write_spec(tmp_path, **ANALYSED, correlation=settings))


@given(st.integers(1, 4), st.booleans(), st.integers(0, 2**64 - 2), st.permutations(list(SPEC)))
def test_a_larger_campaign_holds_the_runs_of_a_smaller_one(tmp_path_factory, realizations, paired, seed, order):
    def runs(**changes):
        spec = write_spec(tmp_path_factory.getbasetemp(), {key: SPEC[key] for key in order}, **changes)
        return {task.target for task in Plan(spec).of_kind("evolve")}

    few = runs(realizations=realizations, seed=seed)
    many = runs(realizations=realizations + 1, seed=seed, initial={"paired": paired})
    assert few < many
    assert len(many) == 4 * (realizations + 1) * (1 + paired)
    assert not few & runs(realizations=realizations, seed=seed + 1)


def test_digests_never_change(tmp_path):
    """If they did, an upgrade would repeat users' simulations. A new setting must stay out of them at its default."""
    plan = Plan(write_spec(tmp_path))
    assert plan.of_kind("power")[0].target == "runs/A/small/r0-fc42253466/power_000-0642e3b163.hdf5"
    analysed = Plan(write_spec(tmp_path, **ANALYSED))
    stages = ("mass_function", "alignments", "correlation")
    assert [analysed.of_kind(stage)[0].digest[:10] for stage in stages] == ["38505478d4", "f1e3ac5a4b", "1bef6b927a"]


def test_neither_a_comment_nor_an_upgrade_changes_any_path(tmp_path, monkeypatch):
    spec = write_spec(tmp_path, **ANALYSED)
    before = Plan(spec).manifest
    spec.write_text("# for the referee\n" + spec.read_text())
    monkeypatch.setattr(version, "__version__", "9.0")
    version.code_version.cache_clear()
    try:
        assert version.code_version().startswith("9.0+")
        assert Plan(spec).manifest == before
    finally:
        version.code_version.cache_clear()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 2**20 + "\n", "larger than the limit of 1 MiB"),
        ("a: " + "[" * 10_000, "line 1: (the spec is nested over 20 deep|exceeded maximum nesting depth)"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)), "expands to over"),
        ("a: &a [*a]", "expands to over"),
    ],
    ids=["size", "depth", "aliases", "cycle"],
)
def test_a_spec_past_the_limits_is_refused(tmp_path, text, message):
    (tmp_path / "spec.yaml").write_text(text)
    with pytest.raises(GinkakuError, match=message):
        Plan(tmp_path / "spec.yaml")


def test_tables_reach_as_far_as_a_fine_box_needs(tmp_path):
    spec = write_spec(tmp_path, boxes={"tiny": {"size": 10, "particles": 64}}, initial={"z_start": 250})
    extent = Plan(spec).of_kind("tables")[0].settings["range"]
    assert extent["k_max"] > np.sqrt(3) * np.pi * 128 / 10
    assert extent["z_max"] >= 250


def test_linear_spectra_come_from_tables_that_reach_their_redshift(tmp_path):
    plan = Plan(write_spec(tmp_path, grids=[{"redshifts": [0]}, {"products": ["linear"], "redshifts": [300]}]))
    assert all(task.needs[0].settings["range"]["z_max"] >= task.settings["redshift"] for task in plan.of_kind("linear"))


def test_building_the_dag_loads_nothing_heavy():
    script = """
import sys
from ginkaku.campaign.workflow.campaign import Campaign
assert Campaign({}, 2).wanted()
print(sorted({"numba", "mpi4py", "classy", "h5py", "pandas", "scipy"} & sys.modules.keys()))
"""
    assert run(sys.executable, "-c", script).stdout == "[]\n"


def test_the_plan_foresees_what_will_not_be_cleaned(tmp_path):
    boxes = {
        "small": {"size": 128, "particles": 64},
        "coarse": {"size": 512, "particles": 64},
        "good": {"size": 300, "particles": 256},
    }
    small, coarse = warnings_of(Plan(write_spec(tmp_path, **ANALYSED, boxes=boxes, redshifts=[0]), tmp_path))
    assert small.startswith("boxes.small: correlation at z = 0: the box is too small for the acoustic scale")
    assert coarse.startswith("boxes.coarse: correlation at z = 0: there will be too few haloes")


def test_the_modules_have_no_import_cycle():
    graph = grimp.build_graph("ginkaku", cache_dir=None, exclude_type_checking_imports=True)
    TopologicalSorter({module: graph.find_modules_directly_imported_by(module) for module in graph.modules}).prepare()
    assert len(graph.modules) > 200


def test_snapshots_are_dropped_before_other_simulations_start(tmp_path):
    """With one run for each cosmology, the job that simulates it begins with its tables."""
    plan = Plan(write_spec(tmp_path, keep_snapshots=False), tmp_path)
    steps = Steps(plan, Schedule(plan, None), on_cluster=False)
    places = {stage: [steps.of(task).place for task in plan.of_kind(stage)] for stage in ("drop", "tables", "initial")}
    assert max(places["drop"]) < min(places["tables"] + places["initial"])


def test_a_run_knows_all_tables_that_it_waits_for_even_through_a_separate_universe(tmp_path):
    cosmologies = {"A": {"h": 0.7}, "B": {"h": 0.7, "n_s": 1}}
    plan = Plan(
        write_spec(tmp_path, cosmologies=cosmologies, boxes={"b": {"size": 99, "particles": 16}}, delta_b=[0.1])
    )
    first, *_, last = plan.by_run.values()
    assert [len(first.tables), len(last.tables), last.tables[0]] == [2, 3, first.tables[0]]

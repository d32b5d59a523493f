"""Which runs an emulator gets, and what is refused before anything is simulated."""

from unittest import mock

import pytest

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.workflow.rules import rules_of
from tests.support.specs import write_spec

DESIGN = {"count": 8, "ranges": {"Omega_m": [0.25, 0.35], "w": [-1.2, -0.8]}}
BASE = {
    "cosmology_defaults": {"Omega_b": 0.05, "h": 0.7, "n_s": 0.96, "sigma8": 0.8},
    "design": DESIGN,
    "boxes": {"small": {"size": 100, "particles": 32}},
    "redshifts": [1, 0],
    "accuracy": "draft",
    "products": ["power", "multipoles"],
    "emulators": {"pk": {"kind": "power"}},
}
FIVE = {"M_nu": [0, 0.3], "Omega_m": [0.25, 0.35], "h": [0.6, 0.8], "n_s": [0.9, 1], "sigma8": [0.7, 0.9]}
FEW = [f"design-000{number}" for number in range(4)]
BOXES = BASE["boxes"] | {"large": {"size": 400, "particles": 32}}


def task_of(folder, **changes):
    return Plan(write_spec(folder, BASE, **changes), folder / "results").emulators["pk"]


def pk(**keys):
    return {"emulators": {"pk": {"kind": "power"} | keys}}


def two_levels(names=FEW, **keys):
    return {"grids": [{}, {"cosmologies": names, "accuracy": "rapid"} | keys]}


def by_hand(entry):
    return {"design": None, "cosmologies": {f"m{number}": entry(number) for number in range(8)}}


def further(cosmology, **keys):
    grids = [{"cosmologies": ["design"]}, {"cosmologies": ["centre"], "realizations": 3} | keys]
    return {"cosmologies": {"centre": cosmology}, "grids": grids}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (pk(kind="powre"), "did you mean 'power'"),
        (pk(kind="halos"), "it needs a product that has curves"),
        (pk(kind="projected"), "add projected to its products"),
        (pk(column="P_bc"), "unknown column 'P_bc'"),
        (pk(select={"bx": "small"}), "did you mean 'box'"),
        (pk(kind="multipoles", select={"axes": "mean"}), "did you mean 'axis'"),
        (pk(select={"box": "large"}), "only small"),
        (pk(select={"box": []}), "should have a value"),
        (pk(kind="multipoles", select={"sample": "red"}), "unknown sample 'red'"),
        (pk(kind="mass_function", select={"delta": "500c"}), "unknown delta '500c'"),
        ({"boxes": BOXES}, r"differ in box \(small, large\): choose one with select: \{box: ...\}"),
        ({"delta_b": [0, 0.1]}, "differ in delta_b"),
        ({"design": DESIGN | {"count": 3}}, "need at least 4 cosmologies, and it has 3"),
        ({"design": DESIGN | {"ranges": FIVE, "seed": 2}}, "vary M_nu and sigma8 only together: use more"),
        ({"design": None, "cosmologies": {"A": {"Omega_m": 0.3}}}, "nothing to emulate over"),
        (by_hand(lambda n: {"Omega_m": 0.25 + n / 100, "w0": n / 20 - 1}), "vary Omega_m and w0 only together"),
        (by_hand(lambda n: {"Omega_m": 0.25 + n / 100, "seed": max(n, 5)}), "share their phases, but not m6, m7"),
        (by_hand(lambda n: {"Omega_m": 0.3, "w0": -0.9, "dark_energy": ["ppf", "fluid"][n % 2]}), "no single number"),
        (two_levels(["design"]), "8 with draft and 8 with rapid"),
        (two_levels(accuracy="draft") | {"accuracy": "rapid"}, "4 with draft and 8 with rapid"),
        (two_levels(FEW[:3]), "a second level needs at least 4"),
        (two_levels(seed=2), "need draft twins with the same seed"),
        (two_levels(redshifts=[1]), "has no product at z = 0"),
        (two_levels(redshifts=[2, 1, 0]) | {"initial": {"z_start": "paper"}}, "differ in first redshift"),
        (two_levels(initial={"order": 2}), "differ in order"),
        (two_levels(halos={"linking_length": 0.2}) | pk(kind="mass_function"), "differ in linking_length"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_its_cause(tmp_path, changes, message):
    with pytest.raises(GinkakuError, match=f"emulators.pk.*{message}"):
        task_of(tmp_path, **changes)


def test_only_what_it_is_trained_on_changes_it(tmp_path):
    digest = task_of(tmp_path).digest
    assert task_of(tmp_path, boxes=BOXES, **pk(column="P_cb", select={"box": "small"})).digest == digest
    assert task_of(tmp_path, **two_levels(), **pk(select={"accuracy": "draft"})).digest == digest
    assert task_of(tmp_path, **further({"Omega_m": 0.3}), **pk(select={"cosmology": "design"})).digest == digest
    assert task_of(tmp_path, cosmologies={"mock": {"Omega_m": 0.3}}).digest == digest
    for changes in ({"design": DESIGN | {"count": 9}}, {"realizations": 2}, pk(column="P_total"), two_levels()):
        assert task_of(tmp_path, **changes).digest != digest


def test_an_emulator_changes_no_other_task_and_has_a_rule_only_if_it_is_asked_for(tmp_path):
    with_one, without = (Plan(write_spec(tmp_path, BASE, **each), tmp_path) for each in ({}, {"emulators": None}))
    assert {with_one.tasks[target].folder for target in with_one.tasks.keys() - without.tasks.keys()} == {
        "emulators",
        "figures",
    }
    rules = ({rule.name for rule in rules_of(mock.MagicMock(), plan.spec)} for plan in (with_one, without))
    assert ["emulator" in names for names in rules] == [True, False]


def test_further_realizations_may_be_of_a_cosmology_in_other_words(tmp_path):
    options = task_of(tmp_path, **further({"omega_cdm": 0.1225, "w0": -0.9}, initial={"paired": True})).options
    assert options["further"]["point"] == pytest.approx([0.3, -0.9])
    assert len(options["further"]["runs"]) == 6
    assert "centre" not in options["levels"][0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (further({"Omega_m": 0.4}), "outside the design in Omega_m"),
        (further({"Omega_m": 0.3, "n_s": 1}), "differs from the others in n_s"),
        (further({"Omega_m": 0.3}, initial={"fixed": True}), "other settings or redshifts"),
        (
            by_hand(lambda n: {"Omega_m": 0.3 + n / 1000}) | two_levels(["m0", "m1", "m2", "m3"]) | {"design": DESIGN},
            "the rapid runs of m0, m1, m2, m3: a second level needs the design's points",
        ),
    ],
)
def test_runs_that_cannot_serve_are_named(tmp_path, changes, cause):
    plan = Plan(write_spec(tmp_path, BASE, **changes), tmp_path)
    assert "further" not in plan.emulators["pk"].options
    assert cause in "\n".join(warnings_of(plan))


def test_a_table_is_a_design_too(tmp_path):
    """Omega_de follows from the rest, one row takes the default w0, and each has phases of its own."""
    rows = [
        f"{0.26 + 0.01 * n},{0.65 + 0.01 * (3 * n % 7)},{0.74 - 0.01 * n:.2f},{-1.1 + 0.03 * n if n else ''},{n}"
        for n in range(7)
    ]
    (tmp_path / "models.csv").write_text("\n".join(["Omega_m,h,Omega_de,w0,seed", *rows]))
    task = task_of(tmp_path, design=None, cosmologies="models.csv")
    assert {key: ends for key, *ends in task.settings["parameters"]} == {
        "Omega_m": pytest.approx([0.26, 0.32]),
        "h": pytest.approx([0.65, 0.71]),
        "w0": pytest.approx([-1.07, -0.92]),
    }
    assert not task.options["shares_phases"]


@pytest.mark.parametrize(
    "entry",
    [
        lambda n: {"Omega_m": 0.25 + n / 100, "Omega_Lambda": 0.75 - n / 100},
        lambda n: {"Omega_m": 0.25 + n / 100, "sigma8": 0.8, "A_s": 2.9e-9 - 1.4e-10 * n},
    ],
)
def test_a_column_that_follows_from_the_others_is_no_parameter(tmp_path, entry):
    assert [key for key, *_ in task_of(tmp_path, **by_hand(entry)).settings["parameters"]] == ["Omega_m"]


def test_a_response_needs_all_its_runs_to_be_healthy(tmp_path):
    task = task_of(tmp_path, delta_b=[-0.1, 0, 0.1], **pk(kind="response"))
    assert len(task.options["levels"][0]["design-0000"][0]["health"]) == 3


def test_a_subsample_that_stands_in_for_some_snapshots_is_asked_for_in_all(tmp_path, monkeypatch):
    def record(plan, task):
        return {"dropped": ["snap_000.hdf5"], "files": {}} if task.labels["cosmology"] in FEW else None

    monkeypatch.setattr(Plan, "record", record)
    monkeypatch.setattr(Plan, "_is_made", lambda plan, task: task.kind != "multipoles")
    with pytest.raises(GinkakuError, match="give that product `matter: subsample`"):
        task_of(tmp_path, products=["subsample", "multipoles"], **pk(kind="multipoles"))

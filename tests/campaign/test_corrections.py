"""Products that the first release got wrong are made again, with a reason, and no others."""

import pytest

from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from tests.support.models import SHARED
from tests.support.specs import write_spec

STAGES = ("tables", "evolve", "correlation")
RELEASED = {  # the parameters, and the digests that the first release gave those stages
    "baryons": (
        {"omega_b": 0.04, "omega_cdm": 0.03},
        "ed8dc9c4c2",
        "bea078cd26",
        "471739a470",
    ),
    "usual": (
        {},
        "1527dda8d1",
        "5b885b7192",
        "97e3f9bf5b",
    ),
    "thawing": (
        {"w0": -0.8, "wa": 0.2},
        "8a7cfe6414",
        "8f91fffeb8",
        "c35cc6db7c",
    ),
    "crossing": (
        {"w0": -0.75, "wa": -0.86},
        "ea64a1c1f2",
        "d2bc0e37c2",
        "a97eb46bf8",
    ),
    "barely-phantom": (
        {"w0": -1.08},
        "1ff40824f1",
        "eb53b17a15",
        "fb38978cc6",
    ),
    "neutrinos": (
        {"M_nu": 0.6},
        "0450005e81",
        "bd0d38d87e",
        "4666cbbd76",
    ),
    "phantom": (
        {"w0": -1.2},
        "b45e1a0c7b",
        "ee61ebbf14",
        "6684b8909c",
    ),
    "heavy": (
        {"M_nu": 1.0},
        "d87381c7ae",
        "75a0f86076",
        "26c3bd9a27",
    ),
    "weak": (
        {"omega_b": 0.018, "omega_cdm": 0.334},
        "f81b646143",
        "006a3b4109",
        "619b093c11",
    ),
}
WRONG = {
    "baryons": (STAGES, "baryons are over 40% of cb"),
    "phantom": (STAGES, "near a pole of the gauge term"),
    "heavy": (STAGES, "neutrinos are over 5% of matter"),
    "weak": (("correlation",), "the acoustic peak is weak"),
}


@pytest.mark.parametrize("name", RELEASED)
def test_only_wrong_products_get_new_digests_and_the_plan_says_why(tmp_path, name):
    (parameters, *released), (stages, reason) = RELEASED[name], WRONG.get(name, ((), None))
    spec = {"cosmologies": {name: SHARED | {"h": 0.7} | parameters}, "boxes": {"b": {"size": 300, "particles": 16}}}
    plan = Plan(write_spec(tmp_path, spec, products="correlation"), tmp_path)
    tasks = [plan.of_stage(stage)[0] for stage in STAGES]
    assert tuple(task.stage for task, old in zip(tasks, released, strict=True) if task.digest[:10] != old) == stages
    assert "made again" not in str(warnings_of(plan))  # since no earlier release has run here
    for task, old in zip(tasks, released, strict=True):
        path = tmp_path / task.product.replace(task.digest[:10], old)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    warnings = [line for line in warnings_of(Plan(tmp_path / "spec.yaml", tmp_path)) if "made again" in line]
    assert [f"results for {name} will be made again" in line and reason in line for line in warnings] == [True] * bool(
        reason
    )

"""Small specs to edit."""

import json

from tests.support.commands import ROOT
from tests.support.models import SHARED
from tests.support.ranks import on_ranks

CASES = ROOT / "tests" / "data" / "specs"
SPEC = {
    "name": "trial",
    "cosmology_defaults": SHARED,
    "cosmologies": {"A": {"Omega_de": 0.6843, "M_nu": 0.06}, "B": {"h": 0.7, "w0": -0.9}},
    "boxes": {"small": {"size": 128, "particles": 64}, "large": {"size": 512, "particles": 64}},
    "realizations": 2,
    "redshifts": [1, 0],
}


def write_spec(folder, base=SPEC, **changes):
    """JSON is YAML. A change to None removes the key."""
    path = folder / "spec.yaml"
    path.write_text(json.dumps({key: value for key, value in (base | changes).items() if value is not None}, indent=1))
    return path


def do_all(plan):
    """Run a plan's jobs but for its figures, in one process, which is far quicker than Snakemake."""
    plan.register()
    orders = [task.order() for task in plan.tasks.values() if task.kind != "figure" and not plan.is_done(task)]
    on_ranks(1, do_orders, plan.results.absolute(), orders)


def do_orders(comm, results, orders):
    from ginkaku.stages import jobs

    assert jobs.do_orders(comm, results, orders)

"""What jobs ask for, and what a plan says that they will cost."""

import pytest

from ginkaku.campaign.planning.budget import run_rows
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.resources import request_for
from tests.support.specs import write_spec


def simulation(folder, particles, **resources):
    box = {"size": particles, "particles": particles, "resources": resources}
    return Plan(write_spec(folder, boxes={"box": box}, accuracy="rapid")).of_kind("evolve")[0]


def test_a_boxs_own_resources_are_granted_and_change_no_product(tmp_path):
    plain, chosen = simulation(tmp_path, 256), simulation(tmp_path, 256, ranks=2, threads=4, hours=12, memory_gb=7)
    assert plain.products == chosen.products
    request = request_for(chosen, None, attempt=3)
    assert (request.ranks, request.threads, request.megabytes, request.minutes) == (2, 4, 7000, 720)


@pytest.mark.parametrize("particles", [16, 256, 3000, 8192])
def test_a_request_fits_the_machine_and_the_mesh(tmp_path, particles):
    task = simulation(tmp_path, particles)
    cluster, local = request_for(task, None), request_for(simulation(tmp_path, particles, ranks=64, threads=8), 6)
    assert cluster.ranks <= particles
    assert cluster.minutes <= 24 * 60
    assert 114 * particles**3 < cluster.megabytes * 1e6 < 2e9 * cluster.ranks * cluster.threads
    assert local.ranks * local.threads <= 6


def test_the_plan_is_near_a_measured_run(tmp_path):
    """256^3 particles in 512 Mpc/h took 535 s and 2.42 GB on one rank, and left 1275 MB of particles."""
    box = {"size": 512, "particles": 256, "resources": {"ranks": 1}}
    spec = {"boxes": {"box": box}, "accuracy": "rapid", "redshifts": 0, "products": "snapshot"}
    row = run_rows(Plan(write_spec(tmp_path, **spec), tmp_path))[0]
    assert 0.5 < row["core_hours"] * 3600 / 535 < 2
    assert (row["memory_gb"], row["disk_gb"]) == (pytest.approx(2.42, rel=0.25), pytest.approx(1.275, rel=0.01))
    assert (
        run_rows(Plan(write_spec(tmp_path, **spec | {"products": "power"}, keep_snapshots=False), tmp_path))[0][
            "disk_gb"
        ]
        < 0.001
    )

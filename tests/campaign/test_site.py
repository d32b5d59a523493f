"""Jobs that fit a site, and the cap on disk."""

import math
import random
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ginkaku import GinkakuError
from ginkaku.base import slurm
from ginkaku.campaign.planning import resources
from ginkaku.campaign.planning.budget import job_rows
from ginkaku.campaign.planning.chains import Steps
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.resources import check_site, modelled_minutes, request_for
from ginkaku.campaign.planning.scratch import Schedule
from ginkaku.cluster.batches import Step, request_of, slurm_resources
from ginkaku.cluster.profiles import read_profile
from ginkaku.cluster.site import Site
from ginkaku.cluster.tries import Submission
from ginkaku.compute.placement import check_placement
from tests.support.commands import ROOT, ginkaku, refusal
from tests.support.specs import write_spec

EVERYTHING = ["power", "halos", "shapes", "correlation"]


def plan_of(folder, particles, own=None, **changes):
    box = {"size": particles, "particles": particles, "resources": own or {}}
    return Plan(write_spec(folder, boxes={"box": box}, **{"products": EVERYTHING} | changes), folder / "results")


def assert_fits(task, site, attempt=1):
    """Checked from what sbatch would be told, without the site's own arithmetic."""
    request = request_for(task, None, attempt=attempt, site=site)
    own = {"tasks": request.ranks, "cpus_per_task": request.threads, "mem_mb": request.megabytes}
    asked = slurm_resources([[Step("", resources=own | {"runtime": request.minutes})]], site)
    (partition,) = (each for each in site.partitions if each.name == asked["slurm_partition"])
    cores = math.ceil(asked["tasks"] / asked["nodes"]) * asked["cpus_per_task"]
    assert cores <= partition.cores
    assert request.megabytes / asked["nodes"] <= asked["mem_mb"] <= 1000 * partition.memory_gb
    assert partition.min_nodes <= asked["nodes"] <= min(partition.max_nodes, asked["tasks"])
    assert asked["runtime"] <= 60 * partition.hours + 1e-6
    assert request.megabytes * 1e6 > task.cost.peak_bytes(request.ranks, request.threads)
    assert task.kind == "evolve" or modelled_minutes(task, request, site) <= asked["runtime"]


def test_the_production_suite_fits_the_site_of_the_manual_as_shown_there(tmp_path):
    page = (ROOT / "docs" / "cluster.md").read_text()
    (tmp_path / "config.yaml").write_text("executor: slurm\n")
    (tmp_path / "site.yaml").write_text(re.search(r"```yaml\n(partitions:.*?)```", page, re.DOTALL)[1])
    spec, site = ROOT / "campaigns" / "dq2.yaml", read_profile(tmp_path).site
    for task in Plan(spec, tmp_path).remaining_tasks():
        assert_fits(task, site)
        assert_fits(task, site, attempt=6)
        assert modelled_minutes(task, request_for(task, None, site=site), site) < 24 * 60 / 3
    plan = Plan(spec, tmp_path)
    assert all(
        site.place(request_of([chain], site))
        for chain in Steps(plan, Schedule(plan, None), on_cluster=True).chains(site)
    )
    printed = ginkaku("plan", spec, "--profile", tmp_path, cwd=tmp_path).stdout.splitlines()
    shown = re.search(r"```\n(box +work.*?)```", page, re.DOTALL)[1].splitlines()
    assert len(shown) > 10
    assert set(shown) <= set(printed)


@given(
    cores=st.sampled_from([1, 7, 48, 128]),
    memory=st.sampled_from([4, 30, 250, 2000]),
    least=st.sampled_from([2, 16]),
    most=st.sampled_from([16, 60, 5000]),
    hours=st.sampled_from([0.05, 2, 48]),
    particles=st.sampled_from([32, 300, 1024, 3000]),
)
def test_a_job_fits_or_is_refused(tmp_path_factory, cores, memory, least, most, hours, particles):
    node = {"cores": cores, "memory_gb": memory, "hours": hours}
    partitions = [node | {"name": "a", "max_nodes": 1}, node | {"name": "b", "min_nodes": least, "max_nodes": most}]
    site = Site.parse({"partitions": partitions})
    plan = plan_of(tmp_path_factory.mktemp("spec"), particles, cosmologies={"A": {"h": 0.7}}, realizations=1)
    for task in plan.remaining_tasks():
        try:
            check_site([task], site)
        except GinkakuError:
            # No job is refused that has half the memory and time of the largest allocation to spare.
            ranks = most if task.uses_mpi else 1
            threads = cores if task.particles else 1
            lacks_memory = task.cost.peak_bytes(ranks, threads) > ranks * memory * 1e9 / 2
            assert lacks_memory or task.cost.seconds(ranks, threads, 5) > 3600 * hours / 2
        else:
            assert_fits(task, site)
            assert_fits(task, site, attempt=4)


def test_a_refusal_gives_the_reason_for_each_partition(tmp_path):
    node = {"cores": 8, "memory_gb": 16}
    site = Site.parse({"partitions": [node | {"name": "a", "max_nodes": 1}, node | {"name": "b", "hours": 2}]})
    for own, message in [
        ({"ranks": 16, "hours": 3}, "on a, it needs 2 nodes, and the limit is 1; on b, it needs 3 hours"),
        ({"threads": 9}, "a rank has 9 threads, and a node 8 cores"),
        ({"ranks": 2, "memory_gb": 40}, "a rank needs 20 GB, and a node has 16"),
    ]:
        with pytest.raises(GinkakuError, match=f"of the box 'box' fits no partition of the site: .*{message}"):
            check_site(plan_of(tmp_path, 64, own).remaining_tasks(), site)


def test_a_bad_site_or_profile_gets_one_message(tmp_path):
    spec = write_spec(tmp_path)
    assert "there is no profile at" in refusal("plan", spec, "--profile", tmp_path)
    (tmp_path / "config.yaml").write_text("default-resources: {slurm_partition: x}\n")
    for text, message in [
        ("partitions: [{cores: 8, memory: 9}]", "did you mean 'memory_gb'"),
        ("partitions: [{name: a, cores: 8, memory_gb: 9}]", "take slurm_partition out"),
        ("scratch_gb: 0.01", "even with one run at a time"),
    ]:
        (tmp_path / "site.yaml").write_text(text)
        assert message in refusal("plan", spec, "--profile", tmp_path)


def test_a_chain_asks_for_its_largest_member_and_starts_once():
    steps = [Step("", resources={"cpus_per_task": 1, "mem_mb": size, "runtime": 12}) for size in (700, 900, 800)]
    assert slurm_resources([steps], Site()) == {
        "nodes": 1,
        "tasks": 1,
        "cpus_per_task": 1,
        "runtime": 16,
        "mem_mb": 900,
    }
    assert slurm_resources([[step._replace(most_minutes=14) for step in steps]], Site())["runtime"] == 14
    asked = slurm_resources([steps, steps[:1], steps[:1]], Site())
    assert (asked["tasks"], asked["mem_mb_per_cpu"], asked["runtime"]) == (3, 900, 16)


@pytest.mark.parametrize(
    ("changes", "runs_per_job", "submissions"),
    [({}, 1, 100 + 1), ({}, 25, 4 + 1), ({"realizations": 2}, 1, 100 + 200 + 1), ({"products": "linear"}, 50, 2)],
)
def test_a_small_run_is_one_submission_and_several_can_share_one(tmp_path, changes, runs_per_job, submissions):
    design = {"count": 100, "ranges": {"h": [0.6, 0.8]}}
    spec = {"cosmologies": None, "design": design, "realizations": 1, "redshifts": [2, 1, 0], "keep_snapshots": False}
    plan = plan_of(tmp_path, 128, **spec | {"products": ["power", "halos"]} | changes)
    assert sum(row["jobs"] for row in job_rows(plan, Site(runs_per_job=runs_per_job))) == submissions


def test_in_a_large_run_the_products_of_each_snapshot_share_a_job(tmp_path):
    plan = plan_of(tmp_path, 1024, cosmologies={"A": {"h": 0.7}}, realizations=1)
    jobs = {row["work"]: row["jobs"] for row in job_rows(plan, Site())}
    assert (jobs["initial"], jobs["evolve"], jobs["analysis"]) == (1, 1, 2)
    assert not {"power", "halos", "shapes", "correlation", "health"} & jobs.keys()


def test_the_other_jobs_of_a_box_can_be_given_more_time_and_never_get_less_than_they_need(tmp_path):
    for own, least, most in (({"analysis_hours": 2}, 120, 120), ({"hours": 0.01, "ranks": 1}, 20, 200)):
        task = plan_of(tmp_path, 1024, own).of_kind("halos")[0]
        assert least <= request_for(task, None).minutes <= most


def test_a_run_that_cannot_fit_in_this_machine_is_refused_before_anything_is_made(tmp_path, monkeypatch):
    plan_of(tmp_path, 8192)
    assert re.search("needs about .* GB of memory .* this machine has", refusal("run", "spec.yaml", cwd=tmp_path))
    assert not (tmp_path / "results").exists()
    done = ginkaku("run", "spec.yaml", "--config", "ranks=1", cwd=tmp_path, check=False)
    assert (done.returncode, done.stderr.count("this machine has")) == (1, 1)
    assert not list(tmp_path.rglob("*.hdf5"))
    monkeypatch.setattr(resources, "local_memory", lambda: 2e9)
    resources.check_memory(plan_of(tmp_path, 256, {"memory_gb": 1.9}).remaining_tasks(), 1)
    resources.check_memory(plan_of(tmp_path, 64, {"memory_gb": 500}).remaining_tasks(), 1)
    with pytest.raises(GinkakuError, match="this machine has 2"):
        resources.check_memory(plan_of(tmp_path, 256).remaining_tasks(), 1)


def test_ranks_must_keep_to_the_allocation():
    check_placement(["a", "a", "a", "b"], 2, "2,6")
    check_placement(["a", "b", "c"], 4, "128(x3)")
    for hosts, allocation, message in (("aabb", "6,2", "2 ranks of 2 thread"), ("aaab", "128(x3)", "on 2 of the 3")):
        with pytest.raises(GinkakuError, match=message):
            check_placement(list(hosts), 2, allocation)


@pytest.mark.parametrize(("state", "lanes"), [("CANCELLED", 1), ("PENDING", 4)])
def test_a_cap_that_is_set_later_holds_unless_the_jobs_are_still_queued(tmp_path, monkeypatch, capsys, state, lanes):
    plan = plan_of(tmp_path, 256, keep_snapshots=False)
    for task in plan.of_kind("initial"):
        Submission("ginkaku-trial", slurm_job="5").store([plan.results / task.logs])
    monkeypatch.setattr(slurm, "jobs_named", lambda *_: [slurm.SlurmJob("5", state)])
    schedule = Schedule(plan, 4)
    schedule.check()
    assert schedule.runs_at_once == lanes
    assert ("which is over scratch_gb" in capsys.readouterr().err) == (lanes > 1)


@pytest.mark.parametrize("seed", range(12))
def test_no_order_of_jobs_exceeds_the_cap(tmp_path, seed):
    """Tasks start as early as they may, and end at random. Some runs share their initial conditions or a response."""
    chance = random.Random(seed)
    grids = [
        {"boxes": ["a"], "realizations": 3, "keep_snapshots": False},
        {"boxes": ["b"], "delta_b": [-0.1, 0, 0.1], "keep_snapshots": [0]},
        {"boxes": ["b"], "accuracy": "rapid", "realizations": 1},
    ]
    boxes = {name: {"size": 300, "particles": chance.choice([64, 96, 128])} for name in "ab"}
    plan = Plan(write_spec(tmp_path, boxes=boxes, grids=grids), tmp_path)
    free = Schedule(plan, None)
    largest = (3 * 37 + 44 + 2 * 32) * 1.01 * max(box["particles"] for box in boxes.values()) ** 3
    cap = free.final_bytes + chance.uniform(1, 4) * largest
    schedule = Schedule(plan, cap / 1e9)
    schedule.check()
    assert 1 <= schedule.runs_at_once < free.runs_at_once

    waiting, running, ended, peak = dict(plan.tasks), [], set(), 0
    while waiting or running:
        for task in list(waiting.values()):
            if all(need.target in ended for need in (*task.needs, *schedule.waits_for(task))):
                running.append(waiting.pop(task.target))
        used = sum(plan.tasks[target].cost.disk_bytes for target in ended)
        used += sum(max(task.cost.disk_bytes, 0) + task.cost.passing_disk_bytes for task in running)
        peak = max(peak, used)
        ended.add(running.pop(chance.randrange(len(running))).target)  # there is none if the lanes have a cycle
    assert free.final_bytes < peak <= schedule.peak_bytes <= cap < free.peak_bytes

"""What sbatch is asked for on nodes that Slurm describes. The listings are those of tests/cluster/sites."""

import shutil

import pytest

from ginkaku import GinkakuError
from ginkaku.campaign.planning.budget import count_files
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.resources import check_site, modelled_minutes, request_for
from ginkaku.campaign.planning.scratch import Schedule
from ginkaku.campaign.workflow.trial import Shape, shapes_of
from ginkaku.cluster import findings
from ginkaku.cluster.batches import Step, slurm_resources
from ginkaku.cluster.partitions import offer_in
from ginkaku.cluster.profiles import read_profile, with_partitions
from ginkaku.cluster.sbatch import options_of
from ginkaku.cluster.site import Site
from tests.support.commands import ROOT
from tests.support.specs import write_spec

THREADED = offer_in(
    "standard*|200|256|2|64|250000|1-00:00:00|1-infinite\ncapped|2|256|2|64|250000|infinite|1-infinite\n",
    "PartitionName=standard MaxMemPerNode=UNLIMITED\nPartitionName=capped MaxMemPerCPU=900\n",
)
UNEQUAL = offer_in("all*|1|4|4|1|16000|infinite|1-infinite\nall*|1|4|4|1|64000|infinite|1-infinite\n", "")


def asked(offer, ranks, megabytes, **more):
    resources = {"tasks": ranks, "cpus_per_task": 1, "mem_mb": megabytes, "runtime": 10} | more
    return set(options_of(slurm_resources([[Step("", resources=resources)]], Site(), offer)))


@pytest.fixture
def profile(tmp_path):
    return read_profile(shutil.copytree(ROOT / "cluster", tmp_path / "cluster"))


@pytest.mark.parametrize(
    ("offer", "ranks", "megabytes", "wanted"),
    [
        (THREADED, 2, 3000, "--nodes=1 --mem=3000 --threads-per-core=1"),
        (THREADED, 256, 400_000, "--nodes=2 --ntasks-per-node=128 --mem=200000 --threads-per-core=1"),
        (UNEQUAL, 2, 18_000, "--nodes=2 --ntasks-per-node=1 --mem=9000"),
        (UNEQUAL, 4, 60_000, "--nodes=1 --mem=60000"),
        (UNEQUAL, 8, 72_000, "--mem-per-cpu=9000"),  # which only an uneven allocation could give
    ],
)
def test_memory_is_asked_for_by_the_node_and_each_rank_gets_a_whole_core(offer, ranks, megabytes, wanted):
    always = {"--export=ALL", "--time=10", f"--ntasks={ranks}", "--cpus-per-task=1"}
    assert asked(offer, ranks, megabytes) == always | set(wanted.split())


def test_a_cap_on_memory_counts_and_the_users_own_hint_prevails():
    assert "--nodes=2" in asked(THREADED, 2, 240_000, slurm_partition="capped")
    assert "--threads-per-core=1" not in asked(THREADED, 2, 3000, slurm_extra="--hint=multithread")


def test_a_written_site_passes_its_own_check_and_is_never_replaced(profile):
    written = with_partitions(profile, UNEQUAL)
    assert written.site == read_profile(profile.folder).site
    assert [(each.memory_gb, each.max_nodes) for each in written.site.partitions] == [(16, 2), (64, 1)]
    assert [each.level for each in findings.of_site(written, UNEQUAL)] == ["ok"]
    with pytest.raises(GinkakuError, match="has partitions already"):
        with_partitions(written, UNEQUAL)
    largest = Site.parse({"partitions": [{"name": "all", "cores": 4, "memory_gb": 64, "max_nodes": 2}]})
    assert "needs `memory_gb: 16`" in next(findings.of_site(written._replace(site=largest), UNEQUAL)).text


def test_the_papers_suite_is_tried_at_its_memory_and_plans_few_files(profile, tmp_path):
    profile, plan = with_partitions(profile, THREADED), Plan(ROOT / "campaigns" / "dq2.yaml", tmp_path)
    shapes = shapes_of(plan, profile, THREADED)
    assert {(shape.nodes, shape.ranks, shape.threads) for shape in shapes} == {(1, 1, 1), (1, 8, 1), (2, 16, 4)}
    (widest,) = (shape for shape in shapes if shape.nodes == 2)
    assert 2 * 240_000 < widest.megabytes <= 2 * 250_000
    assert shapes[widest]["nodes"] > 50
    assert 44 * 11 * 32 < count_files(plan, Schedule(plan, None), profile.site) <= 100_000


def test_small_runs_are_tried_side_by_side_and_two_nodes_in_any_case(profile, tmp_path):
    plan = Plan(write_spec(tmp_path, realizations=6), tmp_path)
    shapes = shapes_of(plan, profile._replace(site=Site(runs_per_job=3)), UNEQUAL)
    assert {(shape.nodes, shape.runs) for shape in shapes} == {(1, 1), (1, 3), (2, 1)}
    assert Shape("all", 2, 2, 2, 2000) in shapes


@pytest.mark.parametrize(
    ("interface", "devices", "speed", "level", "words"),
    [
        ("ib0", "mlx5_0", 2.5, "warning", "not the fast network of mlx5_0"),
        ("eth0", "", 0.57, "warning", "That is slow"),
        ("", "mlx5_0", 11, "ok", "direct access"),
    ],
)
def test_the_transport_is_named_and_judged(interface, devices, speed, level, words):
    node = {"threads": 1, "cores": 1, "clock_skew": 0, "cache": "", "file_delay": 0, "write_gb_per_second": 1}
    node |= {"guard": True, "flock": True, "library": "MPICH", "network_gb_per_second": speed}
    nodes = [node | {"host": host, "interface": interface, "fast_devices": devices} for host in "ab"]
    (found,) = (each for each in findings.of_ranks(nodes, 1, "provider: verbs\n", "srun") if each.subject == "MPI")
    assert (found.level, words in found.text, "`verbs`" in found.text) == (level, True, True)


def test_rockstar_costs_one_nodes_memory_and_eight_cores_unless_it_follows_the_ranks(tmp_path):
    def halos_task(**halos):
        spec = write_spec(tmp_path, boxes={"box": {"size": 2000, "particles": 2048}}, products=["halos"], halos=halos)
        return Plan(spec, tmp_path).of_kind("halos")[0]

    site, spread = THREADED.site_of(None), halos_task(finder="mpi-rockstar")
    assert modelled_minutes(spread, request_for(spread, None, site=site), site) < 10
    for task in (halos_task(finder="rockstar"), halos_task(finder="mpi-rockstar", launcher="mpiexec -n 8")):
        assert modelled_minutes(task, request_for(task, None), Site()) > 2048**3 * 2e-6 / 8 / 60
        with pytest.raises(GinkakuError, match=r"ROCKSTAR needs \d+ GB on one node"):
            check_site([task], site)

"""Campaigns through a real Slurm of two nodes: .ci/private-slurm .venv/bin/pytest tests/cluster"""

import os
import re
import signal

import pytest

from ginkaku.campaign.planning.plan import Plan
from tests.support.commands import SCRIPTS, run
from tests.support.fitted_tables import without_class
from tests.support.mocks import write_eds_tables
from tests.support.models import MODELS, SHARED
from tests.support.slurm import LONG, SMALL, TWO_NODES, on, slow
from tests.support.specs import do_orders

pytestmark = on("plain")

OPEN_MPI = "env MPI4PY_LIBMPI=libmpi.so.40 srun --mpi=pmix"
CROWDING = f"{SCRIPTS / 'mpiexec'} -launcher fork -hosts localhost"
EVERYTHING = {
    "name": "trial",
    "cosmologies": {"Nonu": SHARED | MODELS["Nonu"]},
    "boxes": {
        "big": {"size": 64, "particles": 48, "resources": TWO_NODES | {"hours": 12}},
        "tiny": {"size": 32, "particles": 16},
    },
    "accuracy": "rapid",
    "products": ["power", "halos", "shapes", "correlation"],
    "keep_snapshots": False,
    "grids": [
        {"boxes": ["big"]},
        {"boxes": ["tiny"], "delta_b": [0, 0.1], "products": ["response", "shapes"], "keep_snapshots": True},
    ],
}


def test_all_products_across_nodes_despite_a_cancelled_job_and_a_killed_controller(folder):
    folder.write_spec(EVERYTHING)
    folder.start()
    first = folder.wait_for_simulation("big")
    run("scancel", first["JobId"])
    folder.wait_until(lambda: "resuming from" in folder.simulation_logs("big")[-1])
    second = folder.wait_for_simulation("big")
    run("scontrol", "suspend", second["JobId"])  # so that it is still alive when the next controller starts
    folder.controller.send_signal(signal.SIGKILL)
    folder.controller.wait()
    assert re.search(r"big .* running +evolve at z = .* left", folder.status())
    folder.start()
    folder.wait_until(lambda: f"is still alive as Slurm job {second['JobId']}" in folder.log)
    run("scontrol", "resume", second["JobId"])
    folder.finish()

    wanted = {"NumNodes": "2", "NumTasks": "2", "CPUs/Task": "1", "TimeLimit": "12:00:00", "MinMemoryNode": "9000M"}
    assert wanted.items() <= first.items()
    states = [job["JobState"] for job in folder.jobs() if job["JobId"] != first["JobId"]]
    assert set(states) == {"COMPLETED"}
    assert len(folder.jobs_of("runs", "big")) == 2
    cancelled, resumed = folder.simulation_logs("big")
    assert "error: stopped on SIGTERM" in cancelled
    assert "2 nodes (1 on n1, 1 on n2)" in resumed
    logs = "".join(log.read_text() for log in folder.logs())
    made = re.findall(r"^==> (\S+)\n(?:(?!==>).*\n)*?\w+ took ", logs, re.M)
    assert len(made) == len(set(made)) > 25  # no task ran twice
    assert "alignments took" in resumed
    assert {job["NumCPUs"] for job in folder.jobs_of("runs", "tiny")} == {"1"}

    catalogue = folder.catalogue()
    assert catalogue.runs.done.all()
    assert catalogue.load("health", box="big").passed.all()
    assert len(catalogue.load("halos", box="big")) > 100
    assert {"alignments", "correlation", "mass_function", "power", "response"} <= set(catalogue.products.kind)
    assert 0 < folder.record("big")["from_redshift"] < catalogue.runs.z_start[0]
    assert not list(folder.results.glob("runs/*/big/*/snap_*"))
    assert "3 done" in folder.status()
    assert "are sound" in folder.ginkaku("verify").stdout


@pytest.mark.parametrize(("runs_per_job", "submissions"), [(1, 4), (3, 2)])
def test_a_small_run_is_one_submission_and_a_failed_analysis_costs_no_other_product(folder, runs_per_job, submissions):
    (folder.path / "mine.py").write_text("def f(snapshot):\n    raise ValueError('mine')\n")
    for number, name in enumerate("ABCD"):  # the same tables would be simulated only once
        write_eds_tables(folder.path / f"{name}.hdf5", amplitude=1 + number / 100)
    shape = {
        "cosmologies": {name: {"tables": f"{name}.hdf5"} for name in "ABCD"},
        "boxes": {"box": {"size": 32, "particles": 16}},
        "redshifts": [2, 1, 0],
        "products": ["power", "halos"],
        "keep_snapshots": False,
        "grids": [
            {"cosmologies": ["A", "C", "D"]},
            {"cosmologies": "B", "analyses": {"own": {"function": "mine.py:f"}}},
        ],
    }
    folder.write_spec(SMALL | shape)
    folder.start("--config", f"runs_per_job={runs_per_job}")
    folder.finish(1)
    tasks = [int(job["NumTasks"]) for job in folder.jobs()]
    assert tasks[1:] == [1] * submissions  # the last has the figures
    assert tasks[0] in {1: [1], 3: [3, 4]}[runs_per_job]  # Slurm 22.05 rounds three up to two on each of two nodes
    assert folder.catalogue().products.kind.value_counts()[["power", "mass_function", "snapshot"]].tolist() == [
        12,
        12,
        3,
    ]
    assert re.search(r'mine.py", line 2, in f\n +raise ValueError', folder.log)
    assert "3 done, 0 running, 0 waiting, 1 failed" in folder.status()


def test_a_job_follows_an_uneven_allocation(folder):
    (folder.path / "cluster" / "site.yaml").unlink()
    box = {"size": 32, "particles": 16, "resources": {"ranks": 4, "threads": 2, "memory_gb": 8}}
    folder.write_spec(SMALL, boxes={"box": box}, redshifts=[0])
    with (folder.path / "Snakefile").open("a") as file:
        file.write(
            '\n\nrule mine:\n    input: rules.all.input\n    output: "mine.txt"\n    shell: "hostname > {output}"\n'
        )
    folder.start("--", "mine")
    folder.finish()
    assert "2 nodes (3 on n1, 1 on n2)" in folder.simulation_logs()[0]
    assert (folder.path / "mine.txt").read_text() in ("n1\n", "n2\n")
    assert "Trying to restart" not in folder.log


def test_the_site_chooses_partitions_and_what_cannot_fit_is_never_submitted(folder):
    (folder.path / "cluster" / "site.yaml").write_text(
        "partitions:\n"
        "  - {name: single, cores: 2, memory_gb: 16, max_nodes: 1, hours: 0.1}\n"
        "  - {name: all, cores: 2, memory_gb: 16, max_nodes: 2}\n"
    )
    folder.write_spec(SMALL, boxes={"box": {"size": 512, "particles": 1024}})
    folder.start()
    folder.finish(1)
    assert "of the box 'box' fits no partition of the site: on single, " in folder.log
    assert not folder.jobs()
    folder.write_spec(SMALL)
    folder.start()
    folder.finish()
    asked = {(job["Partition"], job["NumNodes"], job["TimeLimit"] <= "00:06:00") for job in folder.jobs()}
    assert asked == {("single", "1", True), ("all", "2", False)}


@pytest.mark.parametrize(
    ("launcher", "reason", "tries"),
    [
        (CROWDING, "the launcher put 2 ranks on 1 of the 2 nodes", 1),
        ("srun --mpi=none", "expected 2 MPI ranks", 1),
        ("echo", "the launcher reported success, but the job made no files", 2),
    ],
)
def test_a_wrong_launcher_fails_with_its_cause(folder, launcher, reason, tries):
    folder.edit_profile("launcher", launcher)
    folder.write_spec(SMALL)
    folder.start("--retries", "1")
    folder.finish(1)
    assert re.search(f"failed +initial: {reason}", folder.status())
    assert (len(folder.jobs("rule_initial")), len(folder.jobs("rule_evolve"))) == (tries, 0)


def test_a_submission_that_can_never_pass_fails_at_once(folder):
    folder.write_spec(SMALL)
    folder.start("--set-resources", "initial:slurm_partition=nowhere")
    folder.finish(1)
    assert re.search("failed +initial: Slurm does not take it: invalid partition", folder.status())


@pytest.mark.skipif("ACCOUNTING" not in os.environ, reason="needs slurmdbd")
def test_the_limits_of_a_qos_are_waited_out_or_shown(folder):
    limits = {"few": ["MaxSubmitJobsPerUser=1"], "short": ["MaxWall=1"], "wide": ["MinTRES=cpu=8", "Flags=DenyOnLimit"]}
    for name, settings in limits.items():
        run("sacctmgr", "--immediate", "add", "qos", name, *settings)
    run("sacctmgr", "--immediate", "modify", "user", "root", "set", f"qos+={','.join(limits)}")
    folder.write_spec(SMALL, realizations=2)
    folder.start("--set-resources", "tables:qos=wide")
    folder.finish(1)
    assert "Slurm does not take it: QOSMinCpuNotSatisfied" in folder.status()
    folder.start("--set-resources", "tables:qos=short")
    folder.wait_until(lambda: "perhaps for ever: QOSMaxWallDurationPerJobLimit" in folder.log)
    folder.controller.send_signal(signal.SIGINT)
    folder.finish(1)
    folder.edit_profile("launcher", "srun --mpi=pmi2\n  qos: few")
    folder.start("--retries", "0")
    folder.finish()
    assert "does not take it now: QOSMaxSubmitJobPerUserLimit" in folder.log


def test_a_forced_job_runs_and_a_retry_that_exceeds_a_limit_asks_for_less(folder):
    folder.write_spec(SMALL, products=["linear"])
    folder.start()
    folder.finish()
    (product,) = (path.relative_to(folder.path) for path in folder.results.glob("linear/Mine/*"))
    # The first try fails. The partition takes a job of over an hour, and never starts it.
    limits = "linear:slurm_partition=single", "linear:runtime=40 * attempt"
    first = "--precommand", "test -e tried || ! touch tried"
    folder.start("--retries", "1", *first, "--set-resources", *limits, "--force", "--", product)
    folder.finish()
    tries = [(job["JobState"], job["TimeLimit"]) for job in folder.jobs()[1:]]
    assert tries == [("FAILED", "00:40:00"), ("CANCELLED", "01:20:00"), ("COMPLETED", "00:40:00")]


def test_a_job_of_the_users_own_rule_is_taken_over_too(folder):
    folder.write_spec(SMALL)
    with (folder.path / "Snakefile").open("a") as file:
        command = "echo >> starts; until [ -e go ]; do sleep 0.2; done; touch {output}"
        file.write(f'\n\nrule mine:\n    output: "mine.txt"\n    shell: "{command}"\n')
    folder.start("--", "mine")
    folder.wait_until((folder.path / "starts").exists)
    folder.controller.kill()
    folder.controller.wait()
    folder.start("--", "mine")
    folder.wait_until(lambda: "is still alive" in folder.log)
    (folder.path / "go").touch()
    folder.finish()
    assert (folder.path / "starts").read_text() == "\n"


def test_ctrl_c_cancels_the_jobs(folder):
    folder.write_spec(LONG)
    folder.start()
    folder.wait_for_simulation()
    folder.controller.send_signal(signal.SIGINT)
    folder.finish(1)
    assert folder.wait_for_last_job() == "CANCELLED"
    assert re.search(r"waiting +evolve stopped on SIGTERM at z = \S+ \(it was cancelled\)", folder.status())


def test_check_cluster_passes_the_shipped_profile_and_says_what_to_change_in_others(folder):
    folder.write_spec(SMALL)
    said = folder.ginkaku("check-cluster").stdout
    assert all(
        words in said for words in ("one world of 2 ranks", "on n1, n2", "flock reaches", "The cluster is ready")
    )
    assert "- {name: single, cores: 6, memory_gb: 16.0, max_nodes: 1, hours: 1.0}" in said
    (folder.path / "cluster" / "site.yaml").write_text(
        "partitions: [{name: all, cores: 2, memory_gb: 17, max_nodes: 2}]"
    )
    folder.edit_profile("launcher", CROWDING)
    done = folder.ginkaku("check-cluster", check=False)
    assert "the cluster is not ready: see site, placement above" in done.stderr
    assert "all needs `memory_gb: 16`" in done.stdout
    assert not list(folder.results.iterdir())


@slow
@pytest.mark.parametrize(
    ("launcher", "options", "fault"),
    [
        ("env MPIR_CVAR_CH4_NETMOD=ucx srun --mpi=pmi2", (), "launcher"),
        ("env MPI4PY_LIBMPI=libmpi.so.40 srun --mpi=pmi2", (), "launcher"),
        ("srun --mpi=pmi2", ("--results", "/dev/shm/results"), "results folder"),  # each host has its own
    ],
)
def test_check_cluster_finds_faults_that_hang_or_leave_no_trace(folder, launcher, options, fault):
    folder.write_spec(SMALL)
    folder.edit_profile("launcher", launcher)
    assert f"see {fault} above" in folder.ginkaku("check-cluster", *options, check=False).stderr


@slow
def test_debians_open_mpi_runs_all_products(folder):
    folder.edit_profile("launcher", OPEN_MPI)
    folder.write_spec(EVERYTHING, grids=[{"boxes": ["big"]}])
    assert "Open MPI" in folder.ginkaku("check-cluster").stdout
    folder.start("--retries", "0")
    folder.finish()
    assert re.search(r"Open MPI [\d.]+, 2 nodes", folder.simulation_logs("big")[0])
    assert folder.catalogue().load("health").passed.all()


def test_an_emulator_is_a_job_after_its_runs(folder, comm):
    design = {"count": 4, "ranges": {"sigma8": [0.7, 0.9]}}
    keys = {
        "cosmologies": None,
        "cosmology_defaults": {"Omega_m": 0.3, "Omega_b": 0.05, "h": 0.7, "n_s": 1},
        "design": design,
    }
    keys |= {"boxes": {"box": {"size": 100, "particles": 16}}, "products": ["power"], "accuracy": "draft"}
    folder.write_spec(SMALL, **keys, emulators={"pk": {"kind": "power"}})
    plan = Plan(folder.path / "campaign.yaml", folder.results)
    with without_class():
        do_orders(comm, folder.results, [task.order() for task in plan.of_kind("tables")])
    folder.start()
    folder.finish()
    assert "Emulator pk: 4 cosmologies. " in folder.log
    assert next(folder.results.glob("logs/emulators/*/2*.json")).read_text().count("slurm_job")
    assert folder.catalogue().emulator("pk").validation.attrs["rms"] < 0.02

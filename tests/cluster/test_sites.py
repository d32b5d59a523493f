"""Campaigns with the shipped profile on each site of sites/: SITE=FILE .ci/private-slurm pytest THIS_FILE"""

import os
import re
import shlex
import sys

import pytest

from tests.support.commands import SCRIPTS, run
from tests.support.slurm import LONG, SMALL, Folder, on

TINY = {"size": 32, "particles": 12}
THREE_SHAPES = SMALL | {
    "boxes": {
        "alone": TINY,
        "box": TINY | {"size": 33, "resources": {"ranks": 2, "memory_gb": 3}},
        "wide": TINY | {"size": 34, "resources": {"ranks": 2, "nodes": 2, "memory_gb": 3}},
    },
    "redshifts": [0],
    "products": ["power"],
}


@on("pmix_and_preemption", "whole_nodes_with_smt")
def test_jobs_of_one_rank_one_node_and_two_nodes_need_no_retry(tmp_path):
    folder = Folder(tmp_path / "100%j of it")
    folder.write_spec(THREE_SHAPES)
    folder.start("--retries", "0")
    folder.finish()
    assert "3 done" in folder.status()
    assert "2 nodes (1 on n1, 1 on n2)" in folder.simulation_logs("wide")[0]


@on("pmix_and_preemption")
def test_an_interactive_step_can_read_run_here_and_submit(folder):
    folder.write_spec(SMALL, boxes={"box": TINY})
    reading = "import ginkaku, sys; ginkaku.Snapshot(sys.argv[1]).positions"
    lines = [
        "ginkaku run campaign.yaml --cores 2 --config ranks=2",
        "snapshot=$(echo results/trial/runs/*/*/*/snap_000.0.hdf5)",
        f"{sys.executable} -c {shlex.quote(reading)} $snapshot",
        "ginkaku power $snapshot --out power.hdf5",
        "ginkaku run campaign.yaml --results queued --profile cluster --seconds-between-status-checks 1 --retries 0",
    ]
    step = "srun", "--ntasks=1", "--cpus-per-task=2", "--mem-per-cpu=2000"
    run(*step, "bash", "-ec", "\n".join(lines), cwd=folder.path, env=folder.environment)
    assert list(folder.path.glob("queued/runs/*/*/*/snap_000.hdf5"))


@on("pmix_and_preemption")
@pytest.mark.parametrize("partition", ["low", "lowq"])
def test_a_preempted_simulation_goes_on_at_no_cost_and_repeats_no_task(folder, partition):
    box = {"size": 40, "particles": 40, "resources": {"partition": partition}}
    folder.write_spec(LONG, boxes={"box": box})
    folder.start("--retries", "0")
    job = folder.wait_for_simulation()
    run("srun", f"--nodelist={job['NodeList']}", "--cpus-per-task=4", "--mem=100", "true")
    folder.finish()
    logs = "".join(folder.simulation_logs())
    assert ("stopped on SIGTERM" in logs, "resuming from" in logs) == (True, True)
    assert sum(len(re.findall("initial took", each.read_text())) for each in folder.logs()) == 1


@on("pmix_and_preemption")
def test_a_requeued_job_skips_what_it_had_finished(folder):
    folder.write_spec(LONG, boxes={"box": {"size": 40, "particles": 40}})
    folder.start("--retries", "0")
    job = folder.wait_for_simulation()["JobId"]
    run("scontrol", "requeue", job)
    folder.wait_until(lambda: folder.jobs()[-1]["JobState"] == "PENDING")
    run("scontrol", "update", f"job={job}", "StartTime=now+4")  # any sooner, and its credential is still revoked
    folder.finish()
    (log,) = folder.simulation_logs()
    assert (log.count("initial took"), log.count("initial was made before the job was requeued")) == (1, 1)


@on("whole_nodes_with_smt")
@pytest.mark.parametrize("partition", ["shared", "capped"])
def test_runs_side_by_side_all_start_at_once_and_steps_have_their_memory(folder, partition):
    (folder.path / "mine.py").write_text(
        "import os, pandas, pathlib, time\n\n\ndef meet(snapshot):\n"
        "    pathlib.Path('met').mkdir(exist_ok=True)\n"
        "    pathlib.Path('met', str(os.getpid())).touch()\n"
        "    for _ in range(600):\n"
        "        time.sleep(0.1 * (len(os.listdir('met')) < 4))\n"
        "    return pandas.DataFrame({'met': [len(os.listdir('met'))]})\n"
    )
    folder.edit_profile("launcher", f"srun --mpi=pmi2\n  slurm_partition: {partition}")
    grids = [{"boxes": ["alone"], "realizations": 4, "analyses": {"meet": {"function": "mine.py:meet", "files": []}}}]
    boxes = {"alone": TINY, "box": TINY | {"size": 33, "resources": {"ranks": 2, "memory_gb": 7}}}
    folder.write_spec(
        SMALL,
        boxes=boxes,
        grids=[*grids, {"boxes": ["box"], "analyses": {"step": {"function": "steps.py:step", "all_ranks": True}}}],
    )
    (folder.path / "steps.py").write_text(
        "import os, pandas, subprocess\n\n\ndef step(snapshot):\n"
        "    number = '{SLURM_JOB_ID}.{SLURM_STEP_ID}'.format_map(os.environ)\n"
        "    return pandas.DataFrame({'step': [subprocess.getoutput(f'scontrol --oneliner show step {number}')]})\n"
    )
    folder.start("--retries", "0", "--config", "runs_per_job=4")
    folder.finish()
    assert folder.catalogue().load("meet").met.tolist() == [4] * 4
    assert re.search("mem=(7000M|7G)", folder.catalogue().load("step").step[0])


@on("unequal_nodes")
def test_a_written_site_passes_the_check_and_large_jobs_find_their_nodes(folder):
    folder.edit_profile("launcher", "srun --mpi=pmi2\n  slurm_extra: \"'--qos=normal'\"")
    boxes = {
        "box": TINY | {"resources": {"ranks": 6, "memory_gb": 24}},
        "large": TINY | {"size": 33, "resources": {"memory_gb": 40}},
    }
    folder.write_spec(SMALL, boxes=boxes)
    said = folder.ginkaku("check-cluster", "--write-site").stdout
    assert "6 rank(s) of 1 thread(s) with 24 GB on 2 node(s) in all simulated" in said
    assert "1 rank(s) of 1 thread(s) with 40 GB on 1 node(s) in all simulated" in said
    assert re.search("uses the transport `tcp.*TCP/IP on eth0", said)
    folder.start("--retries", "0")
    folder.finish()
    assert [job["NodeList"] for box in boxes for job in folder.jobs_of("runs", box)] == ["n[1-2]", "n2"]


@on("unequal_nodes")
def test_mpi_rockstars_launcher_gets_the_nodes_of_the_sleeping_ranks(folder):
    """Without the real program, a stand-in says where it ran, and fails."""
    real = os.environ.get("GINKAKU_TEST_MPI_ROCKSTAR")
    folder.add_command("stand-in", "echo on $(hostname); sleep 1; exit 3")
    halos = {"finder": "mpi-rockstar", "executable": real or "stand-in", "launcher": f"{SCRIPTS}/mpiexec -n {{ranks}}"}
    box = {"size": 32, "particles": 24, "resources": {"ranks": 2, "nodes": 2}}
    folder.write_spec(SMALL, boxes={"box": box}, redshifts=[0], products=["halos"], halos=halos)
    folder.start("--retries", "0")
    folder.finish(0 if real else 1)
    if real:
        assert len(folder.catalogue().load("halos")) > 5
    else:
        assert {"on n1", "on n2"} <= set(re.findall(r"on n\d", folder.status()))

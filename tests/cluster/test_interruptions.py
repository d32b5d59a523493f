"""A campaign on the private Slurm outlives its time limits and its scheduler."""

import os
import re
import signal
import time
from pathlib import Path

from tests.support.commands import run
from tests.support.slurm import LONG, SMALL, TWO_NODES, on, slow

pytestmark = on("plain")


def stop_at_each_step(folder, stops):
    """The simulation is told that many times that its time is nearly up."""
    folder.add_command(
        "hurried",
        'words=("$@")\n'
        'for i in "${!words[@]}"; do\n'
        f'  if [ "${{words[i]}}" = --minutes ] && [ "$(cat stops | wc -l)" -lt {stops} ]; then\n'
        "    words[i + 1]=0.000001; echo >> stops\n"
        '  fi\ndone\nexec srun --mpi=pmi2 "${words[@]}"',
    )
    (folder.path / "stops").touch()
    folder.edit_profile("launcher", "hurried")
    folder.write_spec(SMALL, accuracy={"preset": "rapid", "max_step": 0.05}, redshifts=[0])
    folder.start("--retries", "0")
    folder.finish()
    logs = folder.simulation_logs()
    assert ["stopped before the time limit" in log for log in logs] == [True] * stops + [False]
    assert len({job["MinMemoryNode"] + job["TimeLimit"] for job in folder.jobs("rule_evolve")}) == 1


def test_planned_stops_cost_no_retry(folder):
    stop_at_each_step(folder, 2)


@slow
def test_twenty_planned_stops_in_a_row(folder):
    stop_at_each_step(folder, 20)


@slow
def test_a_real_time_out_leaves_a_checkpoint_and_costs_no_retry(folder):
    box = {"size": 48, "particles": 48, "resources": TWO_NODES | {"hours": 12}}
    folder.write_spec(LONG, boxes={"box": box}, accuracy={"preset": "rapid", "eta_global": 0.01})  # too long to end
    folder.start("--retries", "0")
    job = folder.wait_for_simulation()
    folder.controller.send_signal(signal.SIGSTOP)  # so that `status` is asked before the next try
    run("scontrol", "update", f"job={job['JobId']}", "TimeLimit=1")
    folder.wait_until(lambda: folder.jobs_of("runs")[0]["JobState"] not in ("RUNNING", "COMPLETING"))
    assert re.search(r"waiting +evolve stopped on SIGTERM at z = \S+ \(it reached its time limit\)", folder.status())
    folder.controller.send_signal(signal.SIGCONT)
    folder.wait_until(lambda: "resuming from" in "".join(folder.simulation_logs()[1:]))
    assert [job["JobState"] for job in folder.jobs_of("runs")] == ["TIMEOUT", "RUNNING"]


@slow
def test_a_job_that_fails_in_an_outage_of_two_minutes_is_noticed(folder):
    folder.write_spec(LONG)
    folder.start()
    folder.wait_for_simulation()
    os.kill(int(Path(os.environ["PRIVATE_SLURM"], "slurmctld.pid").read_text()), signal.SIGTERM)
    try:
        run("pkill", "--signal", "KILL", "--newest", "--full", "ginkaku job evolve")
        time.sleep(120)
        # With no scheduler, srun cannot end the other rank, which may still hold the lock.
        assert re.search("running +evolve|waiting +evolve was submitted, and Slurm does not answer", folder.status())
    finally:
        run("slurmctld")
    folder.finish()
    assert "waits, since Slurm does not answer" in folder.log
    assert [job["JobState"] for job in folder.jobs_of("runs")] == ["FAILED", "COMPLETED"]


@slow
def test_a_controller_that_is_logged_out_finds_that_its_job_has_finished(folder):
    folder.write_spec(LONG, products=["power"])
    folder.start()
    folder.wait_for_simulation()
    folder.controller.send_signal(signal.SIGHUP)
    folder.controller.wait()
    assert folder.wait_for_last_job() == "COMPLETED"
    folder.start()
    folder.finish()
    assert len(folder.jobs_of("runs")) == 1
    assert "1 done" in folder.status()

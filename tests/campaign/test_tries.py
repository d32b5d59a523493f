"""What is made of a try's log and of Slurm's word on it. The logs are as Slurm 22.05 and our own jobs write them."""

import pytest

from ginkaku.base import slurm
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.status import run_status
from ginkaku.cluster.tries import Outcome, Submission, ending_of
from tests.support.specs import write_spec

STOPPED = "error: stopped on SIGTERM at z = 2: run again to go on from there\nsrun: error: n1: task 0: Exited\n"
EXPIRED = "slurmstepd-n1: error: *** STEP 5.0 ON n1 CANCELLED AT 2026-01-01T00:00:00 DUE TO TIME LIMIT ***\n"


@pytest.mark.parametrize(
    ("log", "state", "verdict", "reason"),
    [
        ("evolve took 3.0 s and 200 MB\n", "COMPLETED", Outcome.SUCCEEDED, ""),
        ("error: stopped before the time limit at z = 2: run again", "FAILED", Outcome.PAUSED, "before the time"),
        (STOPPED, "TIMEOUT", Outcome.PAUSED, "z = 2 (it reached its time limit)"),
        (EXPIRED + STOPPED, slurm.FORGOTTEN, Outcome.PAUSED, "(it reached its time limit)"),
        (STOPPED, "CANCELLED", Outcome.CANCELLED, "(it was cancelled)"),
        (EXPIRED, "", Outcome.FAILED, "it reached its time limit"),
        ("z = 3\n", "OUT_OF_MEMORY", Outcome.FAILED, "it ran out of memory"),
        ("z = 3\n", "PREEMPTED", Outcome.PAUSED, "preempted"),
        ("srun: error: Unable to contact slurm controller (connect failure)\n", "FAILED", Outcome.PAUSED, "was down"),
        ("error: cannot write x: No space left on device\n", "FAILED", Outcome.FAILED, "No space left"),
        ("bash: line 3: mpirun: command not found\n", "FAILED", Outcome.FAILED, "mpirun: command not found"),
        ("slurmstepd-n1: error: mpi/pmi2: value not properly terminated\n", "FAILED", Outcome.FAILED, "MPI did not"),
    ],
)
def test_the_reason_and_whether_it_costs_a_retry(tmp_path, log, state, verdict, reason):
    (tmp_path / "try.log").write_text(log)
    ending = ending_of(tmp_path / "try.log", state)
    assert ending.outcome is verdict
    assert reason in ending.reason


@pytest.mark.parametrize(
    ("jobs", "status"),
    [
        ([("5", "PENDING", "Priority")], ("waiting", "tables is in the queue as job 5 (Priority)")),
        ([("5", "RUNNING")], ("running", "tables is running as job 5")),
        ([("5", "NODE_FAIL")], ("failed", "tables: a node failed")),
        ([("4", "RUNNING")], ("failed", "tables: it ended without a word")),
        ([("5", "RUNNING", "", "the site's own words")], ("running", "tables is running as job 5")),
        ([("5", "RUNNING", "", f"another_{Submission('').ticket}")], ("failed", "tables: it ended without a word")),
        (None, ("waiting", "tables was submitted, and Slurm does not answer")),
    ],
)
def test_status_asks_the_queue_about_a_job_whose_end_nobody_saw(tmp_path, monkeypatch, jobs, status):
    plan = Plan(write_spec(tmp_path), tmp_path)
    run, submission = next(iter(plan.by_run.values())), Submission("ginkaku-trial", slurm_job="5")
    logs = tmp_path / run.initial.needs[0].logs
    submission.store([logs])
    submission.log(logs).touch()
    monkeypatch.setattr(slurm, "jobs_named", lambda *_: jobs and [slurm.SlurmJob(*job) for job in jobs])
    found = run_status(plan, run)
    assert (found.state, found.detail[: len(status[1])]) == status


def test_each_task_of_a_chain_is_judged_by_its_own_part_of_the_log(tmp_path):
    parts = {
        "runs/a": "warning: odd\npower took 1.0 s and 9 MB",
        "runs/b": "Traceback (most recent call last):\n  mine.py\nKeyError: 1\nerror: the analysis b failed",
        "runs/c": "half a line",
    }
    (tmp_path / "try.log").write_text("".join(f"==> {target}\n{text}\n" for target, text in parts.items()) + EXPIRED)
    a, b, c, d = (ending_of(tmp_path / "try.log", "TIMEOUT", f"runs/{name}") for name in "abcd")
    assert (a.outcome, a.warnings) == (Outcome.SUCCEEDED, ("odd",))
    assert (b.outcome, b.trace.splitlines()[1:]) == (Outcome.FAILED_NO_RETRY, ["  mine.py", "KeyError: 1"])
    assert (c.reason, d.outcome) == ("it reached its time limit", Outcome.NOT_STARTED)

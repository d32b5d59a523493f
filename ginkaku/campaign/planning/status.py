"""The state of each run, from its files, its locks, the notes and logs of its tries, and Slurm's queue."""

import time
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from ginkaku.base.names import listed
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.stages import RunTasks
from ginkaku.cluster.tries import REFUSED, REJECTED, Outcome, Queue, Submission, ending_of, read_submission
from ginkaku.files.locks import is_locked
from ginkaku.files.names import HEADING, PROGRESS
from ginkaku.files.records import read_json
from ginkaku.pipeline.tasks import Task

STATES = ("done", "running", "waiting", "failed")
_STARTING_SECONDS = 30  # a job has its log before it takes its lock


class Status(NamedTuple):
    state: str
    detail: str = ""


def status_of(plan: Plan, tasks: list[Task], queue: Queue | None = None) -> Status:
    """Return the joint status of some remaining tasks, given in order. A running task outranks a failed one."""
    if not tasks:
        return Status("done")
    begun, queue = [task for task in tasks if (plan.results / task.logs).is_dir()], queue or Queue()
    for task in begun:
        if is_locked(plan.results / task.logs):
            return Status("running", f"{task.kind}{_progress(plan, task, running=True)}")
    logs = [(task, log) for task in begun if (log := _latest_log(plan.results / task.logs))]
    found = [_of_try(plan, task, log, queue) for task, log in logs]
    for state in ("running", "failed", "waiting"):
        for status in found:
            if status and status.state == state:
                return status
    return Status("waiting", f"for {tasks[0].kind}")


def run_status(plan: Plan, run: RunTasks, queue: Queue | None = None) -> Status:
    left = plan.remaining_of(run)
    if not left and run.evolve.target in plan.lacking:
        dropped = sorted(plan.lacking[run.evolve.target])
        cause = f"{listed(dropped)} was dropped" if dropped else "it ended without its trees or light cone"
        return Status("waiting", f"for --simulate-again: {cause}")
    first = [task for task in run.tables if not plan.is_done(task)] if left else []
    return status_of(plan, [*first, *left], queue)


def _of_try(plan: Plan, task: Task, log: Path, queue: Queue) -> Status | None:
    """Return the status of one try, or None if it has not begun, or succeeded and its product was since deleted."""
    submission = read_submission(log.with_suffix(".json"))
    if submission is None:
        if _has_only_heading(log) and time.time() - log.stat().st_mtime < _STARTING_SECONDS:
            return Status("running", f"{task.kind} is starting")
        slurm_state = ""
    else:
        if status := _on_slurm(task, submission, queue):
            return status
        slurm_state = submission.state
    ending = ending_of(log, slurm_state, task.target)
    if ending.outcome in (Outcome.SUCCEEDED, Outcome.NOT_STARTED):
        return None
    if ending.reason.startswith("stopped "):
        return Status("waiting", f"{task.kind} {ending.reason}, and will go on from there")
    if ending.outcome is Outcome.PAUSED:
        return Status("waiting", f"{task.kind} will be tried again: {ending.reason}")
    return Status("failed", f"{task.kind}: {ending.reason}{_progress(plan, task, running=False)}; see {log}")


def _on_slurm(task: Task, submission: Submission, queue: Queue) -> Status | None:
    """Return a submitted task's status, or None once its job has ended. `submission` then has Slurm's final state."""
    if submission.state == REJECTED:
        return Status("failed", f"{task.kind}: Slurm does not take it: {submission.message}")
    if submission.state == REFUSED:
        return Status("waiting", f"{task.kind} could not be submitted yet: {submission.message}")
    if submission.is_over and submission.slurm_job:
        return None
    job = queue.job_of(submission)
    if job is None:
        return Status("waiting", f"{task.kind} was submitted, and Slurm does not answer")
    if not job.id:
        return Status("waiting", f"for {task.kind}")
    if job.is_waiting:
        return Status("waiting", f"{task.kind} is in the queue as job {job.id} ({job.reason})")
    if not job.has_ended:
        return Status("running", f"{task.kind} is {job.state.lower()} as job {job.id}")
    submission.state = job.state
    return None


def _latest_log(logs: Path) -> Path | None:
    """Return the newest log, since names sort by time. Skip links whose log is gone."""
    return max((log for log in logs.glob("*.log") if log.exists()), default=None)


def _has_only_heading(log: Path) -> bool:
    return log.stat().st_size < 1000 and all(
        line.startswith(HEADING.encode()) for line in log.read_bytes().splitlines()
    )


def _progress(plan: Plan, task: Task, *, running: bool) -> str:
    found = read_json(plan.results / task.folder / PROGRESS) if task.kind == "evolve" else None
    if found is None:
        return ""
    if running:
        return f" at z = {found['redshift']:.3g}, about {timedelta(seconds=found['seconds_left'])} left"
    return f" (it had reached z = {found['redshift']:.3g})"

"""Where each run stands, from its files, its locks and its logs alone."""

import time
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from ginkaku.campaign.plan import Plan
from ginkaku.campaign.tasks import RunTasks, Task
from ginkaku.files.locks import is_locked
from ginkaku.files.names import PROGRESS
from ginkaku.files.records import read_json

STATES = ("done", "running", "waiting", "failed")
_STARTING_SECONDS = 30  # a job has its log before it takes its lock


class Status(NamedTuple):
    state: str
    detail: str = ""


def status_of(plan: Plan, tasks: list[Task]) -> Status:
    """Of some tasks that are yet to be done, in order. One that is running comes before one that has failed."""
    if not tasks:
        return Status("done")
    begun = [task for task in tasks if (plan.results / task.logs).is_dir()]
    for task in begun:
        if is_locked(plan.results / task.logs):
            return Status("running", f"{task.stage}{_progress(plan, task, running=True)}")
    for task in begun:
        logs = sorted((plan.results / task.logs).glob("*.log"), key=lambda path: path.stat().st_mtime)
        if logs and logs[-1].stat().st_size == 0 and time.time() - logs[-1].stat().st_mtime < _STARTING_SECONDS:
            return Status("running", f"{task.stage} is starting")
        if logs and (reason := _reason(logs[-1], task.stage)):
            if reason.startswith("stopped "):  # with a checkpoint
                return Status("waiting", f"{task.stage} {reason.partition(':')[0]}, and will go on from there")
            return Status("failed", f"{task.stage}: {reason}{_progress(plan, task, running=False)}; see {logs[-1]}")
    return Status("waiting", f"for {tasks[0].stage}")


def run_status(plan: Plan, run: RunTasks) -> Status:
    tables, left = run.initial.needs[0], plan.left_of(run)
    first = [task for task in (*tables.needs, tables) if not plan.is_done(task)] if left else []
    return status_of(plan, [*first, *left])


def _progress(plan: Plan, task: Task, *, running: bool) -> str:
    found = read_json(plan.results / task.folder / PROGRESS) if task.stage == "evolve" else None
    if found is None:
        return ""
    if running:
        return f" at z = {found['redshift']:.3g}, about {timedelta(seconds=found['seconds_left'])} left"
    return f" (it had reached z = {found['redshift']:.3g})"


def _reason(log: Path, stage: str) -> str:
    """Nothing if that try ended well, and its product was deleted since."""
    lines = log.read_text(errors="replace").splitlines()
    for line in reversed(lines):
        if line.startswith(f"{stage} took "):
            return ""
        if line.startswith("error: "):
            return line.removeprefix("error: ")
    if "Traceback (most recent call last):" in lines:
        after = lines[lines.index("Traceback (most recent call last):") + 1 :]
        return next((line for line in after if not line.startswith(" ")), "a fault in GINKAKU")
    return "it ended without a word, so it was probably killed, by hand or for time or memory"

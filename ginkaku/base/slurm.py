"""Asking Slurm about jobs. Every question has a time limit, and a scheduler that does not answer is no error."""

import os
import re
import subprocess
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

_PATIENCE = 45  # seconds
_ENDED = (  # REVOKED is not among them: in a federation, it means that another cluster runs the job
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
)
_FIELDS = "JobID:|,State:|,PreemptTime:|,Reason:|,Comment:"
CLUSTER_RESOURCES = ("cluster", "clusters", "slurm_cluster")  # Snakemake's names for that of a job
FORGOTTEN = "FORGOTTEN"  # our name for the state of a job that ended so long ago that Slurm no longer lists it


class SlurmJob(NamedTuple):
    id: str
    state: str
    reason: str = ""  # why it waits
    comment: str = ""

    @property
    def has_ended(self) -> bool:
        return self.state in (*_ENDED, FORGOTTEN)

    @property
    def is_waiting(self) -> bool:
        return self.state in ("PENDING", "SPECIAL_EXIT") or self.state.endswith("_HOLD")


def ask(
    *command: str, given: str = "", environment: Mapping[str, str] = os.environ
) -> subprocess.CompletedProcess[str]:
    """Run one of Slurm's commands, without the variables by which users narrow or reformat its answers."""
    plain = {name: value for name, value in environment.items() if not name.startswith(("SQUEUE_", "SINFO_"))}
    try:
        return subprocess.run(
            command, input=given, capture_output=True, errors="replace", timeout=_PATIENCE, env=plain, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(
            command, 1, "", f"{command[0]} timed out" if isinstance(error, subprocess.TimeoutExpired) else str(error)
        )


def jobs_named(name: str, cluster: str = "") -> list[SlurmJob] | None:
    """Return the jobs that wait, run or ended a few minutes ago, or None if the scheduler does not answer."""
    return _queue(f"--name={name}", cluster)


def job_numbered(number: str, cluster: str = "") -> SlurmJob | None:
    """Return a job, or None if the scheduler does not answer."""
    found = _queue(f"--jobs={number}", cluster)
    if found is None:
        return None
    return found[0] if found else SlurmJob(number, FORGOTTEN)


def own_jobs(cluster: str = "") -> list[SlurmJob] | None:
    return _queue("--me", cluster)


@cache
def local_cluster() -> str:
    """Return the name of the cluster that this host belongs to."""
    found = re.search(r"^ClusterName *= *(\S+)", ask("scontrol", "show", "config").stdout, re.MULTILINE)
    return found[1] if found else ""


def final_state(number: str, cluster: str = "") -> str:
    """Return the state of a job that has left the queue, from the accounts if the site keeps any."""
    options = ("--allocations", "--noheader", "--parsable2", "--format=State", *on(cluster))
    words = ask("sacct", f"--jobs={number}", *options).stdout.split()  # such as "CANCELLED by 0"
    return words[0] if words and words[0] in _ENDED else FORGOTTEN


def _queue(selection: str, cluster: str) -> list[SlurmJob] | None:
    answer = ask("squeue", selection, "--all", "--states=all", "--noheader", f"--Format={_FIELDS}", *on(cluster))
    if answer.returncode != 0:
        return [] if "Invalid job id" in answer.stderr else None
    rows = (line.strip().split("|", 4) for line in answer.stdout.splitlines())
    return [_job(*row) for row in rows if len(row) == 5]


def _job(number: str, state: str, preempted_at: str, reason: str, comment: str) -> SlurmJob:
    # A job that stops by itself in the grace time of a preemption is recorded as FAILED, up to Slurm 23.11.
    was_preempted = state == "FAILED" and any(map(str.isdigit, preempted_at))
    return SlurmJob(number, "PREEMPTED" if was_preempted else state, reason, comment)


def on(cluster: str) -> list[str]:
    """Return the option that sends a command to another cluster of the site."""
    return [f"--clusters={cluster}"] if cluster else []


def literal(path: object) -> str:
    """Escape a path for sbatch's --output, in which %j and the like would be replaced."""
    return str(path).replace("%", "%%")

"""Asking Slurm about jobs. Every question has a time limit, and a scheduler that does not answer is no error."""

import os
import subprocess
from typing import NamedTuple

_PATIENCE = 45  # seconds
_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "REVOKED", "TIMEOUT"),
)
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


def ask(*command: str) -> subprocess.CompletedProcess[str]:
    """Run one of Slurm's commands, without the variables by which users narrow or reformat its answers."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SINFO_"))}
    try:
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE, env=environment, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def jobs_named(name: str, cluster: str = "") -> list[SlurmJob] | None:
    """Those that wait, run or ended a few minutes ago. None if the scheduler does not answer."""
    return _queue(f"--name={name}", cluster)


def job_numbered(number: str, cluster: str = "") -> SlurmJob | None:
    """None if the scheduler does not answer."""
    found = _queue(f"--jobs={number}", cluster)
    if found is None:
        return None
    return found[0] if found else SlurmJob(number, FORGOTTEN)


def final_state(number: str, cluster: str = "") -> str:
    """Of a job that has left the queue, from the accounts if the site keeps any."""
    options = ("--allocations", "--noheader", "--parsable2", "--format=State", *on(cluster))
    words = ask("sacct", f"--jobs={number}", *options).stdout.split()  # such as "CANCELLED by 0"
    return words[0] if words and words[0] in _ENDED else FORGOTTEN


def _queue(selection: str, cluster: str) -> list[SlurmJob] | None:
    answer = ask("squeue", selection, "--all", "--states=all", "--noheader", "--format=%A|%T|%r|%k", *on(cluster))
    if answer.returncode != 0:
        return [] if "Invalid job id" in answer.stderr else None
    rows = (line.strip().split("|", 3) for line in answer.stdout.splitlines())
    return [SlurmJob(*row) for row in rows if len(row) == 4]


def on(cluster: str) -> list[str]:
    """The option that sends a command to another cluster of the site."""
    return [f"--clusters={cluster}"] if cluster else []


def literal(path: object) -> str:
    """Escape a path for sbatch's --output, in which %j and the like would be replaced."""
    return str(path).replace("%", "%%")

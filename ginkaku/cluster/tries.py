"""The tries of a task. Each has a log of its own in the task's folder of logs, and on Slurm a note beside that.

The note is written before the job is submitted, and its *ticket* goes into the job's comment. So a controller that
starts later finds the job, even if the one that submitted it died before it heard the job's number.
"""

import re
import uuid
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from ginkaku.base import slurm
from ginkaku.base.errors import GinkakuError
from ginkaku.files.names import HEADING
from ginkaku.files.records import read_json, write_json

REFUSED, REJECTED = "REFUSED", "REJECTED"  # by sbatch: for now, or for good
_MOST_LINES = 2000  # at the end of a task's part of a log, that are searched for a reason
_TRACEBACK = "Traceback (most recent call last):"
_CAUSES = {  # by Slurm's state: our words, and Slurm's own in a log
    "TIMEOUT": ("it reached its time limit", "DUE TO TIME LIMIT"),
    "PREEMPTED": ("it was preempted", "DUE TO PREEMPTION"),
    "NODE_FAIL": ("a node failed", "DUE TO NODE FAILURE"),
    "OUT_OF_MEMORY": ("it ran out of memory", "oom[-_]kill"),
    "CANCELLED": ("it was cancelled", r"\*\*\* JOB \d+ ON \S+ CANCELLED"),
}
_TICKET = re.compile(r"\d{8}-\d{6}-\d{6}-[0-9a-f]{4}$")
OUTAGE = re.compile("Unable to contact slurm controller|Socket timed out|Zero Bytes were transmitted")


def new_ticket() -> str:
    """Return a new ticket. Tickets sort by time."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}-{uuid.uuid4().hex[:4]}"


@dataclass
class Submission:
    """The note of one try on Slurm."""

    job_name: str
    cluster: str = ""
    ticket: str = field(default_factory=new_ticket)
    slurm_job: str = ""
    state: str = ""  # REFUSED, REJECTED or Slurm's last word. Empty until then.
    message: str = ""  # why sbatch did not take it
    script: str = ""

    @property
    def is_over(self) -> bool:
        return self.state not in ("", REFUSED)

    @property
    def log_name(self) -> str:
        return f"{self.ticket}.log"

    def log(self, logs: Path) -> Path:
        return logs / self.log_name

    def store(self, folders: Iterable[Path]) -> None:
        for logs in folders:
            write_json(logs / f"{self.ticket}.json", asdict(self))


class Queue:
    """The state of our jobs in Slurm at one moment. Slurm is asked once for each job name."""

    def __init__(self) -> None:
        self._answers: dict[tuple[str, str], dict[str, slurm.SlurmJob] | None] = {}
        self._is_busy: dict[str, bool] = {}

    def job_of(self, submission: Submission) -> slurm.SlurmJob | None:
        """Return the Slurm job of a submission, or None if Slurm does not answer."""
        key = submission.job_name, submission.cluster
        if key not in self._answers:
            jobs = slurm.jobs_named(*key)
            self._answers[key] = None if jobs is None else _by_number_and_ticket(jobs)
        known = self._answers[key]
        if known is None:
            return None
        forgotten = slurm.SlurmJob(submission.slurm_job, slurm.FORGOTTEN)
        job = known.get(submission.ticket) or known.get(submission.slurm_job, forgotten)
        ticket = _TICKET.search(job.comment)  # some sites overwrite comments
        if ticket and ticket[0] != submission.ticket:
            return forgotten  # Slurm has begun to count anew, and gave the number to another job
        return job

    def has_own_jobs(self, cluster: str) -> bool:
        """Tell whether the user has any job that waits or runs, in this campaign or not."""
        if cluster not in self._is_busy:
            self._is_busy[cluster] = any(not job.has_ended for job in slurm.own_jobs(cluster) or ())
        return self._is_busy[cluster]


def _by_number_and_ticket(jobs: list[slurm.SlurmJob]) -> dict[str, slurm.SlurmJob]:
    return {key: job for job in jobs for key in (job.comment.rpartition("_")[2], job.id) if key}


def latest_submission(logs: Path) -> Submission | None:
    notes = sorted(logs.glob("[0-9]*.json"))
    return read_submission(notes[-1]) if notes else None


def read_submission(note: Path) -> Submission | None:
    stored = read_json(note)
    if stored is None or not {"job_name", "ticket"} <= stored.keys():
        return None
    return Submission(**{entry.name: stored[entry.name] for entry in fields(Submission) if entry.name in stored})


class Outcome(Enum):
    SUCCEEDED = auto()
    NOT_STARTED = auto()  # its chain ended before it
    FILES_MISSING = auto()  # it ended well, but its files do not show on this host
    PAUSED = auto()  # through no fault of its own, so the next try costs no retry
    CANCELLED = auto()  # with a checkpoint
    FAILED = auto()
    FAILED_NO_RETRY = auto()  # another try would fail in the same way


class Ending(NamedTuple):
    outcome: Outcome
    reason: str = ""
    trace: str = ""  # of a user's analysis
    warnings: tuple[str, ...] = ()

    @property
    def is_interruption(self) -> bool:
        """Whether a Ctrl-C could have caused this ending."""
        is_signal = re.search("interrupt|cancelled|without a word", self.reason, re.IGNORECASE)
        return self.outcome in (Outcome.NOT_STARTED, Outcome.PAUSED, Outcome.CANCELLED) or bool(is_signal)


def ending_of(log: Path, slurm_state: str = "", target: str = "") -> Ending:
    """Work out how a finished try of a task ended, from the task's part of a log and the job's final Slurm state."""
    lines, is_last = _part_of(log, target)
    if lines is None:
        return Ending(Outcome.NOT_STARTED)
    ending = _judged(lines, slurm_state if is_last else "")
    warnings = (line.removeprefix("warning: ") for line in lines if line.startswith("warning: "))
    return ending._replace(warnings=tuple(warnings))


def _judged(lines: list[str], slurm_state: str) -> Ending:
    text = "\n".join(lines)
    if slurm_state not in _CAUSES:
        slurm_state = next((state for state, (_, sign) in _CAUSES.items() if re.search(sign, text)), slurm_state)
    cause = _CAUSES[slurm_state][0] if slurm_state in _CAUSES else ""
    for line in reversed(lines):
        if re.fullmatch(
            r"\w+ (took \d+\.\d s and \d+ MB|was made (during the simulation|before the job was requeued))", line
        ):
            return Ending(Outcome.SUCCEEDED)
        if line.startswith("error: stopped "):
            stop = line.removeprefix("error: ").partition(":")[0]
            planned = "before the time limit" in stop or slurm_state in ("TIMEOUT", "PREEMPTED")
            return Ending(Outcome.PAUSED if planned else Outcome.CANCELLED, f"{stop} ({cause})" if cause else stop)
        if line.startswith("error: ") and "*** " not in line and slurm_state != "PREEMPTED":
            error = line.removeprefix("error: ")
            if error.startswith("the analysis "):
                trace = lines[lines.index(_TRACEBACK) : lines.index(line)] if _TRACEBACK in lines else []
                return Ending(Outcome.FAILED_NO_RETRY, error, "\n".join(trace))
            wrong_launch = re.match(r"the launcher put |expected \d+ MPI ranks", error)
            return Ending(Outcome.FAILED_NO_RETRY if wrong_launch else Outcome.FAILED, error)
    if cause:
        return Ending(Outcome.PAUSED if slurm_state == "PREEMPTED" else Outcome.FAILED, cause)
    if OUTAGE.search(text):
        return Ending(Outcome.PAUSED, "it could not start, since the scheduler was down or a node out of reach")
    return Ending(Outcome.FAILED, _other_reason(lines, slurm_state))


def _other_reason(lines: list[str], slurm_state: str) -> str:
    if any("in _start_mpi" in line or re.search("MPI_Init|mpi/pmi", line) for line in lines):
        return "MPI did not start: try the profile's launcher with `ginkaku check-cluster`"
    if _TRACEBACK in lines:
        after = lines[lines.index(_TRACEBACK) + 1 :]
        return next((line for line in after if not line.startswith(" ")), "a fault in GINKAKU")
    for number, line in enumerate(lines):
        if line.startswith("Fatal Python error: "):
            places = (
                each.strip() for each in lines[number:] if each.startswith("  File ") and "-packages/" not in each
            )
            return f"it crashed ({line.removeprefix('Fatal Python error: ')}): {next(places, 'see its log')}"
    if lines[-1:] == ["interrupted"]:
        return "it was interrupted"
    if slurm_state == "COMPLETED" and not any("error: " in line for line in lines):
        return "the launcher reported success, but the job made no files: try it with `ginkaku check-cluster`"
    for line in lines:
        if re.search("error: |not found|No such file|Permission denied", line):
            return line.strip()
    return "it ended without a word, so it was probably killed, by hand or for time or memory"


def _part_of(log: Path, target: str) -> tuple[list[str] | None, bool]:
    """Return the log's lines under a task's heading, or None if it has no heading, and whether the task came last."""
    lines, current, headings = deque[str](maxlen=_MOST_LINES), target, set()
    try:
        with log.open(errors="replace") as file:
            for line in map(str.rstrip, file):
                if heading := re.search(rf"{HEADING}((tables|linear|initial|runs|emulators|figures)/\S+)$", line):
                    current = heading[1]
                    headings.add(current)
                    if current == target:  # a requeued job begins again in the same log
                        lines.clear()
                elif current == target:
                    lines.append(line)
    except (FileNotFoundError, NotADirectoryError):
        return None, False
    except OSError as error:
        raise GinkakuError(f"cannot read {log}: {error.strerror}") from None
    return (list(lines) if target in headings or not headings else None), current == target

"""Snakemake's Slurm executor, changed so that a campaign outlives full queues, outages and its own controller.

The plugin still composes and sends each sbatch. We decide when to submit and what the end of a job means, all in the
one thread that polls Slurm. A job is *followed* until its files are there or it has cost a retry. That may take
several submissions, or none if an earlier controller's job is still alive.
"""

import re
import shlex
import threading
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import snakemake_executor_plugin_slurm as plugin
from snakemake.shell import shell
from snakemake_executor_plugin_slurm.submit_string import get_submit_command
from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

from ginkaku.base import slurm
from ginkaku.base.digests import SHORT, digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.cluster import commands
from ginkaku.cluster.batches import Batch, Chain, slurm_resources
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.profiles import SITE
from ginkaku.cluster.stand_in import StandIn
from ginkaku.cluster.tries import (
    OUTAGE,
    REFUSED,
    REJECTED,
    Ending,
    Outcome,
    Queue,
    Submission,
    latest_submission,
)
from ginkaku.files.locks import is_locked

_SLOWEST = 6  # times the usual pause between two looks, which it grows to while nothing happens
# What sbatch or the plugin says of a request that no wait would help. Any other refusal is waited out.
_IMPOSSIBLE = re.compile(
    r"invalid (partition|account|qos|feature|generic resource|node name)|unrecognized option|invalid option"
    r"|configuration is not available|can ?not be satisfied|time limit is invalid|than permitted|node count specif"
    r"|permission denied|not found|(Max|Min)\w*Per(Job|Node)|failed with exception",
    re.IGNORECASE,
)
_PASSING = re.compile(f"{OUTAGE.pattern}|Connection refused|talking to the database")
_BEYOND_LIMITS = ("PartitionTimeLimit", "PartitionNodeLimit", "PartitionConfig", "QOSMaxWallDurationPerJobLimit")
_MOST_IDLE_TRIES = 5  # before one costs a retry after all: a sick node can look like an outage


def _is_impossible(refusal: str) -> bool:
    return bool(_IMPOSSIBLE.search(refusal) and not _PASSING.search(refusal))


@dataclass
class _Followed:
    job: Any  # Snakemake's, which may be a group
    batch: Batch | None  # none for the user's own rules, which Snakemake runs in its usual way
    folders: list[Path]  # of logs
    submission: Submission | None = None
    noted_in: list[Path] = field(default_factory=list)  # the folders that have its note
    adopted: bool = False  # an earlier controller submitted it
    ended_at: float | None = None
    slurm_log: Path | None = None
    modest: bool = False  # it asks for no more than its first try did, since the site does not have more
    withdrawn: str = ""  # the ticket of a submission that we have cancelled for that reason
    idle_tries: int = 0  # in a row, that cost no retry and got nowhere
    concluded: set[str] = field(default_factory=set)  # tickets, in case their notes cannot be written
    said: set[str] = field(default_factory=set)

    def sign_of_success(self, submission: Submission) -> Path:
        """Return the file that a job of the user's rules leaves on success, since its outputs may be half written."""
        return submission.log(self.folders[0]).with_suffix(".done").absolute()

    def own_rules_succeeded(self, submission: Submission) -> bool:
        sign = self.sign_of_success(submission)
        if not self.adopted:
            return submission.state == "COMPLETED" or sign.exists()
        try:  # an earlier controller's job may be from before its inputs changed
            is_newer = all(Path(path).stat().st_mtime <= sign.stat().st_mtime for path in self.job.input)
        except OSError:
            return False
        return is_newer and sign.exists() and all(Path(path).exists() for path in self.job.output)


class Executor(plugin.Executor):
    dispatcher: Dispatcher

    def __init__(self, workflow: Any, logger: Any) -> None:
        # The base class starts the polling thread.
        self._followed: dict[Any, _Followed] = {}
        self.results, self.dispatcher.has_slurm = self.dispatcher.work.results, True
        self._wake, self._submitting, self._cancelled, self._slowness = threading.Event(), threading.Lock(), False, 1.0
        super().__init__(workflow, logger)
        prefix = workflow.executor_settings.jobname_prefix or "ginkaku"
        self.run_uuid = f"{prefix}-" + re.sub(r"[^\w.-]", "_", self.results.resolve().name)  # the jobs' name

    def run_jobs(self, jobs: list[Any]) -> None:
        for job in jobs:
            self.run_job_pre(job)
            if job not in self.dispatcher.steps:
                members = list(job) if job.is_group() else [job]
                outputs = digest_of([sorted(map(str, job.output)), [sorted(each.wildcards or ()) for each in members]])
                followed = _Followed(
                    job, None, [self.results / "logs" / "rules" / f"{members[0].name}-{outputs[:SHORT]}"]
                )
            elif self.dispatcher.report(job):
                continue
            else:
                batch = self.dispatcher.batches[job]
                followed = _Followed(job, batch, [step.logs for step in batch.steps])
            with self.lock:
                self._followed[job] = followed
            self._wake.set()

    async def check_active_jobs(self, active_jobs: list[SubmittedJobInfo]) -> AsyncIterator[SubmittedJobInfo]:
        """Advance each followed job. We keep our own list, since the base class loses its list when a query fails."""
        with self.lock:
            followed = list(self._followed.values())
        queue = Queue()
        for each in followed:
            with self._submitting:
                if not self._cancelled:
                    self._advance(each, queue)
        for info in active_jobs:
            yield info

    async def sleep(self) -> None:
        self._wake.wait(self._slowness * self.workflow.remote_execution_settings.seconds_between_status_checks)
        self._slowness = 1.0 if self._wake.is_set() else min(1.1 * self._slowness, _SLOWEST)
        self._wake.clear()

    def cancel_jobs(self, active_jobs: list[SubmittedJobInfo]) -> None:
        with self._submitting:
            self._cancelled = self.dispatcher.is_cancelled = True
        sent = [(each, each.submission) for each in self._followed.values() if each.submission]
        super().cancel_jobs([SubmittedJobInfo(each.job, note.slurm_job) for each, note in sent if note.slurm_job])
        for each, note in sent:
            if not note.slurm_job:  # or `status` would say that it still waits to be submitted
                note.state = slurm.FORGOTTEN
                self._store(each, note)

    def shutdown(self) -> None:
        with self.lock:
            self.wait = False
        self._wake.set()
        super().shutdown()

    def format_job_exec(self, job: Any) -> str:
        return job.script or f"{super().format_job_exec(job.job)} && touch {shlex.quote(str(job.sign_of_success))}"

    def report_job_submission(self, job_info: Any, register_job: bool = True) -> None:
        job_info.job.submitted = job_info

    def report_job_error(self, job_info: Any, msg: str | None = None, **kwargs: Any) -> None:
        job_info.job.refusal = msg or "no reason was given"

    def _advance(self, followed: _Followed, queue: Queue) -> None:
        if followed.submission is None:
            self._adopt(followed)
        submission = followed.submission
        if submission is None:
            self._submit(followed)
            return
        job = queue.job_of(submission)
        if job is None:
            self._say(followed, "waits, since Slurm does not answer")
        elif not job.id and not followed.adopted:  # it was refused
            self._submit(followed)
        elif job.has_ended:
            self._conclude(followed, submission, job)
        else:
            if not submission.slurm_job:
                submission.slurm_job, submission.state = job.id, ""
                self._store(followed, submission)
            if followed.adopted:
                self._say(followed, f"is still alive as Slurm job {job.id}, and is waited for")
            if job.state == "PENDING" and job.reason in _BEYOND_LIMITS:
                self._withdraw_or_warn(followed, submission, job)

    def _withdraw_or_warn(self, followed: _Followed, submission: Submission, job: slurm.SlurmJob) -> None:
        """Cancel a retry that has outgrown a limit, or else warn. Many sites accept such a job and never start it."""
        if followed.modest or not self._has_grown(followed):
            self._say(
                followed, f"waits as Slurm job {job.id}, perhaps for ever: {job.reason}. See the limits in {SITE}"
            )
        elif slurm.ask("scancel", job.id, *slurm.on(submission.cluster)).returncode == 0:
            followed.modest, followed.withdrawn = True, submission.ticket

    def _has_grown(self, followed: _Followed) -> bool:
        """Tell whether a batch is a retry, which asks for more memory and time than the first try."""
        return followed.batch is not None and followed.job.attempt > 1

    def _adopt(self, followed: _Followed) -> None:
        """Take over an earlier controller's submission, if there is one that nobody has seen end."""
        notes = {
            logs: note
            for logs in followed.folders
            if (note := latest_submission(logs)) and not note.is_over and note.ticket not in followed.concluded
        }
        if notes:
            followed.submission = found = next(iter(notes.values()))
            followed.noted_in = [logs for logs, note in notes.items() if note.ticket == found.ticket]
            followed.adopted, followed.ended_at = True, None

    def _submit(self, followed: _Followed) -> None:
        chains = followed.batch.remaining() if followed.batch else []
        steps = [step for chain in chains for step in chain]
        if followed.batch and not steps:
            self._end(followed, Ending(Outcome.SUCCEEDED), followed.batch.endings("none"))
            return
        if any(is_locked(step.logs) for step in steps):
            self._say(followed, "waits for another process, which is at work on it")
            return
        cluster = next(filter(None, map(followed.job.resources.get, slurm.CLUSTER_RESOURCES)), "")
        submission = followed.submission or Submission(self.run_uuid, str(cluster))
        followed.submission, followed.adopted, followed.ended_at = submission, False, None
        followed.noted_in = [step.logs for step in steps] or followed.folders
        try:
            refusal = self._send(followed, submission, chains)
        except GinkakuError as error:  # the note could not be written
            self._end(followed, Ending(Outcome.FAILED, str(error)))
            return
        if not refusal:
            return
        impossible = _is_impossible(refusal)
        submission.state, submission.message = REJECTED if impossible else REFUSED, refusal
        self._store(followed, submission)
        if impossible:
            self._end(followed, Ending(Outcome.FAILED_NO_RETRY, f"Slurm does not take it: {refusal}"))
        else:
            self._say(followed, f"waits, since Slurm does not take it now: {refusal}")

    def _send(self, followed: _Followed, submission: Submission, chains: list[Chain]) -> str:
        """Submit a job, and return the reason why Slurm refused it, or an empty string."""
        job = followed.job
        if submission.state != REFUSED:
            for chain in chains:
                commands.prepare(chain, submission.log_name)
            submission.store(followed.noted_in)
        batch = self._sbatch(followed, submission, chains)
        if _is_impossible(batch.refusal) and self._has_grown(followed) and not followed.modest:
            followed.modest = True
            batch = self._sbatch(followed, submission, chains)
        if batch.submitted is None:
            said = re.search(r"error message was '(.*?)'\.\n", batch.refusal, re.DOTALL)
            return " ".join((said[1] if said else batch.refusal).replace("sbatch: error: ", "").split())
        submission.slurm_job, submission.state, submission.message = str(batch.submitted.external_jobid), "", ""
        followed.slurm_log = (batch.submitted.aux or {}).get("slurm_logfile")
        self._store(followed, submission)
        if not chains:  # the outputs of other rules may be left half written
            job.register(external_jobid=submission.slurm_job)
        return ""

    def _sbatch(self, followed: _Followed, submission: Submission, chains: list[Chain]) -> StandIn:
        job, settings, first = followed.job, self.workflow.executor_settings, self.dispatcher.first_resources
        if followed.modest:
            chains = [[step._replace(resources=first[step.target]) for step in chain] for chain in chains]
        resources = slurm_resources(chains, self.dispatcher.work.site) if chains else dict(job.resources.items())
        if chains:
            lines = [
                commands.slurm_command(chain, self.results, resources["runtime"], is_alone=len(chains) == 1)
                for chain in chains
            ]
            logs = [submission.log(chain[0].logs) for chain in chains]
            submission.script = commands.script(list(zip(lines, logs, strict=True)), self._preamble())
        batch = StandIn(job, resources, submission.ticket, submission.script, followed.sign_of_success(submission))
        usual = settings.pass_command_as_script
        settings.pass_command_as_script = usual or bool(chains)  # or a shell would expand it on the way
        plugin.get_submit_command = _with_literal_log
        try:
            self.run_job(batch)
        finally:
            settings.pass_command_as_script = usual
        return batch

    def _conclude(self, followed: _Followed, submission: Submission, job: slurm.SlurmJob) -> None:
        if followed.ended_at is None:
            followed.ended_at, submission.slurm_job, submission.state = time.monotonic(), job.id, job.state
            if job.id and job.state == slurm.FORGOTTEN:
                submission.state = slurm.final_state(job.id, submission.cluster)
            self._store(followed, submission)
        endings = followed.batch.endings(submission.log_name, submission.state) if followed.batch else {}
        if followed.batch:
            ending = endings[self.dispatcher.steps[followed.job].target]
        elif followed.own_rules_succeeded(submission):
            ending = Ending(Outcome.SUCCEEDED)
        else:
            ending = Ending(Outcome.FAILED, f"Slurm's last word on it is {submission.state}")
        is_early = time.monotonic() - followed.ended_at < self.workflow.execution_settings.latency_wait
        if is_early and any(each.outcome is Outcome.FILES_MISSING for each in endings.values()):
            return  # its files may not show on this host yet
        if followed.adopted or submission.state == "TIMEOUT":  # then it is no fault of the tasks that only followed
            endings = {target: each for target, each in endings.items() if each.outcome is Outcome.SUCCEEDED}
        if ending.outcome is Outcome.SUCCEEDED:
            self._end(followed, ending, endings)
            return
        followed.idle_tries = 0 if ending.reason.startswith("stopped ") else followed.idle_tries + 1
        is_free = ending.outcome is Outcome.PAUSED and followed.idle_tries <= _MOST_IDLE_TRIES
        if is_free or followed.adopted or followed.withdrawn == submission.ticket:
            if job.id and ending.reason:
                self.logger.info(f"Job {followed.job.jobid} goes on at no cost of a retry: {ending.reason}")
            followed.concluded.add(submission.ticket)
            followed.submission = None
            self._wake.set()
        else:
            self._end(followed, ending, endings)

    def _end(self, followed: _Followed, ending: Ending, of_others: dict[str, Ending] | None = None) -> None:
        job = followed.job
        with self.lock:
            del self._followed[job]
        endings = (of_others or {}) | ({self.dispatcher.steps[job].target: ending} if followed.batch else {})
        is_well = all(each.outcome is Outcome.SUCCEEDED for each in (ending, *endings.values()))
        if is_well and followed.slurm_log and not self.workflow.executor_settings.keep_successful_logs:
            with suppress(OSError):
                followed.slurm_log.unlink()
        if followed.batch:
            self.dispatcher.settle(job, endings)
            self.dispatcher.report(job)
        else:
            self.dispatcher.conclude(job, ending, [str(followed.slurm_log)] if followed.slurm_log else [])

    def _store(self, followed: _Followed, submission: Submission) -> None:
        with suppress(GinkakuError):  # the first note is enough to find the job by
            submission.store(followed.noted_in)

    def _preamble(self) -> str:
        """Return a script's first lines: `cd` to our folder, and the user's Snakemake prefix, such as `module load`."""
        precommand = self.workflow.remote_execution_settings.precommand
        lines = [f"{command} || exit" for command in (f"cd {shlex.quote(str(Path.cwd()))}", precommand) if command]
        return "\n".join([*lines, shell._process_prefix or ""])

    def _say(self, followed: _Followed, news: str) -> None:
        if news not in followed.said:
            followed.said.add(news)
            self.logger.warning(f"Job {followed.job.jobid} {news}")


def _with_literal_log(job: Any, given: dict[str, Any], **options: Any) -> str:
    """Compose the plugin's sbatch command, with any % in the log's folder escaped so that it is no pattern."""
    log = Path(given["slurm_logfile"])
    return get_submit_command(job, given | {"slurm_logfile": Path(slurm.literal(log.parent), log.name)}, **options)

"""Seeing jobs through Slurm, so that a campaign outlives full queues, outages, preemption and its own controller.

A job is *followed* until its files are there or it has cost a retry. That may take several submissions, or none if an
earlier controller's job is still alive. All of it happens in the one thread that polls Slurm.
"""

import re
import shlex
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ginkaku.base import slurm
from ginkaku.base.digests import SHORT, digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.cluster import commands, sbatch
from ginkaku.cluster.batches import Batch, Chain, slurm_resources
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.partitions import Offers
from ginkaku.cluster.tries import REFUSED, REJECTED, Ending, Outcome, Queue, Submission, latest_submission
from ginkaku.files.locks import is_locked

_ORDINARY_WAITS = ("", "None", "Priority", "Resources", "Prolog", "BeginTime", "Cleaning")
_BEYOND_LIMITS = re.compile(r"Partition(TimeLimit|NodeLimit|Config)|Max\w*Per(Job|Node)|MaxMemPerLimit")
_MOST_IDLE_TRIES = 5  # before one costs a retry after all: a sick node can look like an outage
_READ_PATIENCE = 10  # times the profile's latency-wait, for which a job's files may be unreadable


@dataclass
class _Followed:
    job: Any  # Snakemake's, which may be a group
    folders: list[Path]  # of logs
    batch: Batch | None = None  # none for the user's own rules, which Snakemake runs on the node
    command: str = ""  # that starts Snakemake there
    on_submission: Callable[[str], None] = lambda _: None
    submission: Submission | None = None
    noted_in: list[Path] = field(default_factory=list)  # the folders that have its note
    adopted: bool = False  # an earlier controller submitted it
    ended_at: float | None = None
    refused_since: float | None = None
    unreadable_since: float | None = None
    modest: bool = False  # it asks for no more than its first try did, since the site does not have more
    withdrawn: str = ""  # the ticket of a submission that we have cancelled for that reason
    idle_tries: int = 0  # in a row, that cost no retry and got nowhere
    concluded: set[str] = field(default_factory=set)  # tickets, in case their notes cannot be written
    said: set[str] = field(default_factory=set)

    @property
    def can_ask_for_less(self) -> bool:
        """Whether this is the retry of a batch, which asks for more memory and time than the first try did."""
        return self.batch is not None and self.job.attempt > 1 and not self.modest

    def sign_of_success(self, submission: Submission) -> Path:
        """Return the file that a job of the user's rules leaves on success, since its outputs may be half written."""
        return submission.log(self.folders[0]).with_suffix(".done").absolute()

    def ending_of_users_job(self, submission: Submission) -> Ending:
        sign = self.sign_of_success(submission)
        if self.adopted:  # an earlier controller's job may be from before its inputs changed
            files = [sign, *map(Path, (*self.job.input, *self.job.output))]
            succeeded = all(map(Path.exists, files)) and all(
                Path(path).stat().st_mtime <= sign.stat().st_mtime for path in self.job.input
            )
        else:
            succeeded = submission.state == "COMPLETED" or sign.exists()
        if succeeded:
            return Ending(Outcome.SUCCEEDED)
        outcome = Outcome.PAUSED if submission.state == "PREEMPTED" else Outcome.FAILED
        return Ending(outcome, f"Slurm's last word on it is {submission.state}")


class Tracker:
    def __init__(
        self, dispatcher: Dispatcher, job_name: str, preamble: Sequence[str], latency: float, wake: Callable[[], None]
    ) -> None:
        """`latency` is the seconds that a file may take to show on this host, and `wake` asks for a poll at once."""
        self._dispatcher, self._job_name, self._preamble = dispatcher, job_name, preamble
        self._latency, self._wake, self._results = latency, wake, dispatcher.work.results
        self._followed: dict[Any, _Followed] = {}
        self._offers, self._submitting = Offers(), threading.Lock()

    def add_batch(self, lead: Any) -> None:
        batch = self._dispatcher.batches[lead]
        self._followed[lead] = _Followed(lead, [step.logs for step in batch.steps], batch)
        self._wake()

    def add_users_job(self, job: Any, command: str, on_submission: Callable[[str], None]) -> None:
        members = list(job) if job.is_group() else [job]
        outputs = digest_of([sorted(map(str, job.output)), [sorted(each.wildcards or ()) for each in members]])
        logs = self._results / "logs" / "rules" / f"{members[0].name}-{outputs[:SHORT]}"
        self._followed[job] = _Followed(job, [logs], command=command, on_submission=on_submission)
        self._wake()

    def poll(self) -> None:
        queue = Queue()
        for followed in list(self._followed.values()):
            with self._submitting:
                if self._dispatcher.is_cancelled:
                    return
                try:
                    self._advance(followed, queue)
                    followed.unreadable_since = None
                except (GinkakuError, OSError) as error:
                    self._bear_with(followed, error)

    def cancel(self) -> None:
        with self._submitting:
            self._dispatcher.is_cancelled = True
        by_cluster = defaultdict(list)
        for followed in list(self._followed.values()):
            if (note := followed.submission) and note.slurm_job:
                by_cluster[note.cluster].append(note.slurm_job)
            elif note:  # or `status` would say that it still waits to be submitted
                note.state = slurm.FORGOTTEN
                self._store(followed, note)
        for cluster, numbers in by_cluster.items():
            if (answer := slurm.ask("scancel", *slurm.on(cluster), *numbers)).returncode != 0:
                self._dispatcher.logger.warning(f"Slurm's jobs {', '.join(numbers)} may still run: {answer.stderr}")

    def _bear_with(self, followed: _Followed, error: Exception) -> None:
        """Look again later after an error of the file system, and give the job up only if the error lasts."""
        followed.unreadable_since = followed.unreadable_since or time.monotonic()
        if time.monotonic() - followed.unreadable_since <= _READ_PATIENCE * self._latency:
            self._say(followed, f"waits for the file system: {error}")
        else:
            self._end(followed, Ending(Outcome.FAILED_NO_RETRY, str(error)))

    def _advance(self, followed: _Followed, queue: Queue) -> None:
        if followed.submission is None:
            self._adopt(followed)
        submission = followed.submission
        if submission is None:
            self._submit(followed, queue)
            return
        job = queue.job_of(submission)
        if job is None:
            followed.refused_since = None
            self._say(followed, "waits, since Slurm does not answer")
        elif not job.id and not followed.adopted and submission.state == REFUSED:
            self._submit(followed, queue)
        elif job.has_ended:
            self._conclude(followed, submission, job)
        else:
            if submission.slurm_job != job.id:  # sbatch's answer was lost, or had other numbers in it
                submission.slurm_job, submission.state, submission.message = job.id, "", ""
                self._store(followed, submission)
            if followed.adopted:
                self._say(followed, f"is still alive as Slurm job {job.id}, and is waited for")
            if job.is_waiting and job.reason not in _ORDINARY_WAITS:
                self._withdraw_or_warn(followed, submission, job)

    def _withdraw_or_warn(self, followed: _Followed, submission: Submission, job: slurm.SlurmJob) -> None:
        """Cancel a retry that has outgrown a limit, or else warn. Many sites accept such a job and never start it."""
        if not _BEYOND_LIMITS.search(job.reason):
            self._say(followed, f"waits as Slurm job {job.id}: {job.reason}")
        elif not followed.can_ask_for_less:
            advice = "Put that limit in the profile's site.yaml"
            self._say(followed, f"waits as Slurm job {job.id}, perhaps for ever: {job.reason}. {advice}")
        elif slurm.ask("scancel", *slurm.on(submission.cluster), job.id).returncode == 0:
            followed.modest, followed.withdrawn = True, submission.ticket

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

    def _submit(self, followed: _Followed, queue: Queue) -> None:
        chains = followed.batch.remaining() if followed.batch else []
        steps = [step for chain in chains for step in chain]
        if followed.batch and not steps:
            self._end(followed, Ending(Outcome.SUCCEEDED), followed.batch.endings("none"))
            return
        if any(is_locked(step.logs) for step in steps):
            self._say(followed, "waits for another process, which is at work on it")
            return
        submission = followed.submission
        if submission is None:
            submission = Submission(self._job_name, sbatch.cluster_of(followed.job.resources))
            followed.noted_in = [step.logs for step in steps] or followed.folders
            try:
                for chain in chains:
                    commands.prepare(chain, submission.log_name)
                submission.store(followed.noted_in)
            except GinkakuError as error:
                self._end(followed, Ending(Outcome.FAILED, str(error)))
                return
        followed.submission, followed.adopted, followed.ended_at = submission, False, None
        answer = self._sbatch(followed, submission, chains)
        if answer.is_impossible and followed.can_ask_for_less:
            followed.modest = True
            answer = self._sbatch(followed, submission, chains)
        if answer.refusal:
            self._refused(followed, submission, answer, queue)
            return
        submission.slurm_job, submission.cluster = answer.job, answer.cluster or submission.cluster
        submission.state, submission.message, followed.refused_since = "", "", None
        self._store(followed, submission)
        followed.on_submission(answer.job)
        self._dispatcher.logger.info(f"Job {followed.job.jobid} has been submitted as Slurm job {answer.job}.")

    def _refused(self, followed: _Followed, submission: Submission, answer: sbatch.Answer, queue: Queue) -> None:
        """Leave a refused job to be offered again, unless the refusal is final or has lasted."""
        now = time.monotonic()
        if followed.refused_since is None or (answer.is_full and queue.has_own_jobs(submission.cluster)):
            followed.refused_since = now  # a job that ends will make room
        is_final = answer.is_impossible or now - followed.refused_since > answer.patience * max(self._latency, 1)
        submission.state, submission.message = REJECTED if is_final else REFUSED, answer.refusal
        self._store(followed, submission)
        if is_final:
            self._end(followed, Ending(Outcome.FAILED_NO_RETRY, f"Slurm does not take it: {answer.refusal}"))
        else:
            self._say(followed, f"waits, since Slurm does not take it now: {answer.refusal}")

    def _sbatch(self, followed: _Followed, submission: Submission, chains: list[Chain]) -> sbatch.Answer:
        job, dispatcher = followed.job, self._dispatcher
        if followed.modest:
            first = dispatcher.first_resources
            chains = [[step._replace(resources=first[step.target]) for step in chain] for chain in chains]
        if chains:
            offer = self._offers.of(sbatch.cluster_of(job.resources))
            resources = slurm_resources(chains, dispatcher.work.site, offer)
            body = commands.body_of(chains, self._results, resources["runtime"], submission.log_name)
        else:
            resources = {"cpus_per_task": job.threads, **dict(job.resources.items())}
            body = [f"{followed.command} && touch {shlex.quote(str(followed.sign_of_success(submission)))}"]
        submission.script = commands.script(self._preamble, body)
        name = (next(iter(job)) if job.is_group() else job).name
        comment, log = f"rule_{name}_{submission.ticket}", submission.log(followed.noted_in[0])
        own = sbatch.naming(self._job_name, comment, log)
        return sbatch.submit([*own, *dispatcher.sbatch_options, *sbatch.options_of(resources)], submission.script)

    def _conclude(self, followed: _Followed, submission: Submission, job: slurm.SlurmJob) -> None:
        if followed.ended_at is None:
            followed.ended_at, submission.slurm_job, submission.state = time.monotonic(), job.id, job.state
            if job.id and job.state == slurm.FORGOTTEN:
                submission.state = slurm.final_state(job.id, submission.cluster)
            self._store(followed, submission)
        if followed.batch:
            endings = followed.batch.endings(submission.log_name, submission.state)
            ending = endings[self._dispatcher.steps[followed.job].target]
        else:
            endings, ending = {}, followed.ending_of_users_job(submission)
        is_early = time.monotonic() - followed.ended_at < self._latency
        if is_early and any(each.outcome is Outcome.FILES_MISSING for each in endings.values()):
            return  # its files may not show on this host yet
        if followed.adopted or submission.state == "TIMEOUT":  # then it is no fault of the tasks that only followed
            endings = {target: each for target, each in endings.items() if each.outcome is Outcome.SUCCEEDED}
        if ending.outcome is Outcome.SUCCEEDED:
            self._end(followed, ending, endings)
            return
        is_blameless = ending.reason.startswith("stopped ") or submission.state == "PREEMPTED"
        followed.idle_tries = 0 if is_blameless else followed.idle_tries + 1
        is_free = ending.outcome is Outcome.PAUSED and followed.idle_tries <= _MOST_IDLE_TRIES
        if is_free or followed.adopted or followed.withdrawn == submission.ticket:
            if job.id and ending.reason:
                self._dispatcher.logger.info(f"Job {followed.job.jobid} goes on at no cost of a retry: {ending.reason}")
            followed.concluded.add(submission.ticket)
            followed.submission = None
            self._wake()
        else:
            self._end(followed, ending, endings)

    def _end(self, followed: _Followed, ending: Ending, of_others: dict[str, Ending] | None = None) -> None:
        job, note = followed.job, followed.submission
        del self._followed[job]
        if followed.batch:
            self._dispatcher.finish(job, (of_others or {}) | {self._dispatcher.steps[job].target: ending})
        else:
            self._dispatcher.conclude(job, ending, [str(note.log(followed.folders[0]))] if note else [])

    def _store(self, followed: _Followed, submission: Submission) -> None:
        with suppress(GinkakuError):  # the first note is enough to find the job by
            submission.store(followed.noted_in)

    def _say(self, followed: _Followed, news: str) -> None:
        if news not in followed.said:
            followed.said.add(news)
            self._dispatcher.logger.warning(f"Job {followed.job.jobid} {news}")

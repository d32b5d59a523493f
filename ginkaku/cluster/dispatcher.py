"""Turning Snakemake's jobs, of one task each, into batches.

When a job is ready, it *leads* a batch that also has later jobs of its run. The lead counts as running until the batch
has ended. When Snakemake comes to the batch's other jobs, their outcome is reported at once. So targets, retries and
failures go task by task, as they would without batches.
"""

import errno
import logging
import re
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, Protocol

from snakemake_interface_common.exceptions import WorkflowError

from ginkaku.base.errors import GinkakuError
from ginkaku.cluster.batches import Batch, Chain, Step, chain_from, fits, request_of
from ginkaku.cluster.site import Site
from ginkaku.cluster.tries import Ending, Outcome

_NO_OUTCOME = (Outcome.NOT_STARTED, Outcome.PAUSED)  # such a task will lead a batch, or join one, later
_LOOKED_AT = 4  # chains for each place in a batch


class Work(Protocol):
    """What the dispatcher needs to know from a campaign about the jobs of its rules."""

    results: Path
    site: Site

    @property
    def is_on_cluster(self) -> bool: ...
    def begin(self) -> None: ...  # before the first job
    def protects(self, file: str | Path) -> bool: ...
    def owns(self, job: Any) -> bool: ...
    def step_of(self, job: Any) -> Step | None: ...  # without its resources, and None for a job that has no task
    def resources_of(self, job: Any) -> Mapping[str, Any]: ...
    def do_here(self, job: Any) -> None: ...  # one that has no task


class Dispatcher:
    active: ClassVar["Dispatcher | None"] = None  # that of the Snakefile, for the plugins, which Snakemake creates

    def __init__(self, work: Work, logger: logging.Logger) -> None:
        self.work, self.logger = work, logger
        self.has_slurm = False  # whether our Slurm executor is in use
        self.sbatch_options: list[str] = []  # for all jobs
        self.echoes = True  # whether local jobs print to the terminal too
        self.batches: dict[Any, Batch] = {}  # that are under way, by the job that leads each
        self.steps: dict[Any, Step] = {}  # of the jobs that have to run
        self.endings: dict[str, Ending] = {}  # the latest of each target
        self.first_resources: dict[str, Mapping[str, Any]] = {}
        self.is_cancelled = self.disk_is_full = False
        self._jobs: dict[str, Any] = {}  # by target
        self._by_key: defaultdict[str, list[Step]] = defaultdict(list)
        self._elsewhere: set[str] = set()  # the targets whose jobs run in Snakemake's own way
        self._seen: set[Any] = set()
        self._forced: dict[Any, bool] = {}  # by job
        self._claimed: set[str] = set()
        self._unreported: set[str] = set()
        self._parked: dict[
            Any, Callable[[Any], object]
        ] = {}  # jobs that Snakemake started while a batch had their task
        self._lock = threading.RLock()

    def follow(self, dag: Any, jobs: Iterable[Any]) -> None:
        """Learn the DAG if any of these jobs is new: at the start, and when a user's checkpoint has made it grow."""
        if all(job in self._seen or not self.work.owns(job) for job in jobs):
            return
        if dag.workflow.is_main_process:
            try:
                self.work.begin()
            except GinkakuError as error:
                raise WorkflowError(str(error)) from None
        self._dag = dag
        with self._lock:
            for job in dag.needrun_jobs():
                step = self.work.step_of(job) if job not in self._seen and self.work.owns(job) else None
                self._seen.add(job)
                if step and self.handles(job):
                    self.steps[job], self._jobs[step.target] = step, job
                    self._by_key[step.key].append(step)
                elif step:
                    self._elsewhere.add(step.target)
            for steps in self._by_key.values():
                steps.sort(key=lambda step: step.place)

    def handles(self, job: Any) -> bool:
        """Tell whether the dispatcher runs this job.

        Another executor, or a group of the user's, starts Snakemake on the node, and the dispatcher there takes over.
        """
        if job.is_group() or job.group or not self.work.owns(job) or job.dag.workflow.touch:
            return False
        return self.has_slurm or job.is_local

    def in_order(self, jobs: Iterable[Any]) -> list[Any]:
        """Sort jobs by their priority, and then by the campaign's order. Jobs that have no task come first."""
        return sorted(jobs, key=lambda job: (-job.priority, self.steps[job].place if job in self.steps else -1))

    def select(self, ready: Iterable[Any], free: Mapping[str, Any]) -> list[Any]:
        """Choose ready jobs in order, as far as the free resources go, and give each of ours its batch."""
        with self._lock:
            if at_once := [job for job in ready if self._only_reports(job)]:
                return at_once
            waiting, free, chosen = self.in_order(ready), dict(free), []
            for number, job in enumerate(waiting):
                if 0 in (free.get("_cores"), free.get("_job_count")):
                    break
                if job in self.steps and not self._is_free(self.steps[job]):
                    continue
                if free.get("_nodes") == 0 and not job.is_local:
                    continue
                needed = {name: value for name, value in job.scheduler_resources.items() if name in free}
                if all(value <= free[name] for name, value in needed.items()):
                    free |= {name: free[name] - value for name, value in needed.items()}
                    if job in self.steps:
                        self.batches[job] = self._batch_of(job, islice(waiting, number + 1, None))
                    chosen.append(job)
            return chosen

    def hand_over(self, job: Any, start: Callable[[Any], object], beside: Iterable[Any] = ()) -> None:
        """Report the outcome of a job that Snakemake has started, or else call `start` once the job has a batch.

        Our scheduler has given it one. Another scheduler has not, and may even start a job whose task is under way.
        `beside` has the jobs that were started with it.
        """
        with self._lock:
            target = self.steps[job].target
            if job not in self.batches and target in self._claimed:
                self._parked[job] = start
                return
            if job not in self.batches and target not in self._unreported:
                may_share = self.work.site.runs_per_job > 1 and not job.is_local
                self.batches[job] = self._batch_of(job, self.in_order([*beside, *self._dag.ready_jobs] * may_share))
        if not self._report(job):
            start(job)

    def finish(self, lead: Any, endings: Mapping[str, Ending]) -> None:
        """Record how the tasks of a batch ended, and tell Snakemake. `endings` must include the lead's own task."""
        self._settle(lead, endings)
        self._report(lead)
        with self._lock:
            freed = [job for job in self._parked if self.steps[job].target not in self._claimed]
            starts = {job: self._parked.pop(job) for job in freed if not self.is_cancelled}
        for job, start in starts.items():
            self.hand_over(job, start)

    def _only_reports(self, job: Any) -> bool:
        return self.steps[job].target in self._unreported if job in self.steps else self.handles(job)

    def _settle(self, lead: Any, endings: Mapping[str, Ending]) -> None:
        with self._lock:
            for step in self.batches.pop(lead).steps:
                self._claimed.remove(step.target)
                ending = endings.get(step.target, Ending(Outcome.NOT_STARTED))
                if ending.outcome not in _NO_OUTCOME or step.target == self.steps[lead].target:
                    self.endings[step.target] = ending
                    self._unreported.add(step.target)

    def _report(self, job: Any) -> bool:
        """Pass a job's outcome on to Snakemake, and tell whether there was an outcome to pass on."""
        with self._lock:
            target = self.steps[job].target
            if target not in self._unreported:
                return False
            self._unreported.remove(target)
        self.conclude(job, self.endings[target])
        return True

    def conclude(self, job: Any, ending: Ending, logs: Sequence[str] = ()) -> None:
        scheduler = job.dag.workflow.scheduler
        if ending.outcome is Outcome.SUCCEEDED:
            scheduler.finish_callback(job)
            return
        if self._has_no_room(ending):
            if not self.disk_is_full:
                self.logger.error(f"The disk of {self.work.results.resolve()} is full, so no further job is started.")
            self.disk_is_full, scheduler.keepgoing = True, False
        elif not (self.is_cancelled or self.disk_is_full):
            job.log_error(f"{ending.trace}\n{ending.reason.rstrip('.')}. ".lstrip(), aux_logs=list(logs))
        if ending.outcome is Outcome.FAILED_NO_RETRY or self.disk_is_full:
            job.attempt = job.restart_times + 1
        scheduler.error_callback(job)

    def _has_no_room(self, ending: Ending) -> bool:
        """Tell whether the disk is full, by the job's error or else by a trial write.

        Both are needed: a failed job frees room by removing its drafts, and on a full disk it may not have logged
        anything.
        """
        if re.match("cannot write .*(No space left|quota exceeded)", ending.reason):
            return True
        probe = self.work.results / f".{uuid.uuid4().hex}"
        try:
            probe.write_bytes(bytes(1 << 16))
        except OSError as error:
            return error.errno in (errno.ENOSPC, errno.EDQUOT)
        finally:
            with suppress(OSError):
                probe.unlink()
        return False

    def _batch_of(self, lead: Any, others: Iterable[Any]) -> Batch:
        batch = Batch([self._claim(self._chain_of(lead))])
        for chain in self._companions(batch, lead, others):
            batch.chains.append(self._claim(chain))
        batch.forced = {step.target for step in batch.steps if self._is_forced(self._jobs[step.target])}
        return batch

    def _is_forced(self, job: Any) -> bool:
        """Tell whether a job must run although its files exist: on request, or because an input is made again."""
        if job not in self._forced:
            step, is_asked_for = self.steps[job], self._dag.reason(job).forced
            follows = any(self._is_forced(self._jobs[need]) for need in step.needs if need in self._jobs)
            is_wanted = (is_asked_for or step.is_stale or follows) and job.name not in ("initial", "evolve")
            kept = list(filter(self.work.protects, job.output)) if is_wanted and not step.is_stale else []
            if kept and is_asked_for:
                self.logger.warning(f"{kept[0]} is kept and not made again, since its snapshot is gone")
            self._forced[job] = is_wanted and not kept
        return self._forced[job]

    def _companions(self, batch: Batch, lead: Any, others: Iterable[Any]) -> Iterator[Chain]:
        """Yield other chains of one rank and about the same length, which can run beside the lead's chain."""
        site, first = self.work.site, batch.chains[0]
        if lead.is_local or first[0].ranks > 1:
            return
        free = (job for job in others if job in self.steps and job.name == lead.name and self._is_free(self.steps[job]))
        for job in islice(free, _LOOKED_AT * (site.runs_per_job - 1)):
            chain = self._chain_of(job)
            if len(batch.chains) == site.runs_per_job:
                return
            if chain[0].layout == first[0].layout and 0.5 <= _minutes(chain, site) / _minutes(first, site) <= 2:
                if not fits([*batch.chains, chain], site):
                    return
                yield chain

    def _chain_of(self, lead: Any) -> Chain:
        mates = [step for step in self._by_key[self.steps[lead].key] if self._is_free(step)]
        mates = [self._sized(step) for step in mates if self._jobs[step.target].is_local == lead.is_local]
        site = Site() if lead.is_local else self.work.site
        return chain_from(self._sized(self.steps[lead]), mates, self._is_pending, site)

    def _sized(self, step: Step) -> Step:
        return step._replace(resources=self.work.resources_of(self._jobs[step.target]))

    def _claim(self, chain: Chain) -> Chain:
        for step in chain:
            self._claimed.add(step.target)
            self.first_resources.setdefault(step.target, step.resources)
        return chain

    def _is_free(self, step: Step) -> bool:
        """Tell whether a step can be put in a batch. After a failure it can only if Snakemake has it ready to retry."""
        if step.target in self._claimed or step.target in self._unreported:
            return False
        return step.target not in self.endings or self._jobs[step.target] in self._dag.ready_jobs

    def _is_pending(self, target: str) -> bool:
        if target in self.endings:
            return self.endings[target].outcome is not Outcome.SUCCEEDED
        return target in self._jobs or target in self._elsewhere


def _minutes(chain: Chain, site: Site) -> int:
    return request_of([chain], site).minutes

"""The executor plugin, which hands Snakemake's jobs to a `Tracker` and polls Slurm for it."""

import re
import shlex
import threading
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from snakemake_interface_common.exceptions import WorkflowError
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor

from ginkaku.cluster.commands import shell_prefix
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.tracker import Tracker

_SLOWEST = 6  # times the usual pause between two looks, which it grows to while nothing happens


class Executor(RemoteExecutor):
    def __init__(self, workflow: Any, logger: Any) -> None:
        dispatcher = Dispatcher.active
        if dispatcher is None or not dispatcher.work.is_on_cluster:
            raise WorkflowError(
                "the executor `ginkaku` needs GINKAKU's Snakefile, and a `launcher` among the profile's "
                "default-resources, as in the folder that `ginkaku init` makes"
            )
        dispatcher.has_slurm, self._dispatcher = True, dispatcher
        self._wake, self._slowness = threading.Event(), 1.0
        self._tracker = Tracker(
            dispatcher,
            job_name="ginkaku-" + re.sub(r"[^\w.-]", "_", dispatcher.work.results.resolve().name),
            preamble=[workflow.remote_execution_settings.precommand, shell_prefix()],
            latency=workflow.execution_settings.latency_wait,
            wake=self._wake.set,
        )
        super().__init__(workflow, logger)  # last, since it starts the polling thread

    def run_jobs(self, jobs: list[Any]) -> None:
        self._dispatcher.follow(self.dag, jobs)
        for job in self._dispatcher.in_order(jobs):
            self.run_job_pre(job)
            self.run_job(job, jobs)

    def run_job(self, job: Any, beside: Any = ()) -> None:
        if job in self._dispatcher.steps:
            self._dispatcher.hand_over(job, self._tracker.add_batch, beside)
        else:
            self._tracker.add_users_job(job, self.format_job_exec(job), partial(self._register, job))

    def get_job_exec_prefix(self, job: Any) -> str:
        return f"cd {shlex.quote(str(self.workflow.workdir_init))}"  # from where a Snakefile's `workdir` is counted

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        """Let the tracker look at its jobs. It keeps its own list, which also has those that Slurm has not taken."""
        self._tracker.poll()
        for info in active_jobs:
            yield info

    async def sleep(self) -> None:
        self._wake.wait(self._slowness * self.workflow.remote_execution_settings.seconds_between_status_checks)
        self._slowness = 1.0 if self._wake.is_set() else min(1.1 * self._slowness, _SLOWEST)
        self._wake.clear()

    def cancel_jobs(self, active_jobs: list[Any]) -> None:
        self._tracker.cancel()

    def shutdown(self) -> None:
        with self.lock:
            self.wait = False
        self._wake.set()
        super().shutdown()

    def _register(self, job: Any, slurm_job: str) -> None:
        """Tell Snakemake that a job of the user's has begun, so that it knows its outputs may be half written."""
        job.register(external_jobid=slurm_job)

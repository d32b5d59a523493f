"""Snakemake's local executor, changed so that it runs our jobs in batches and never deletes their files."""

import shlex
import subprocess
import time
from contextlib import suppress
from functools import partial
from typing import Any

import psutil
from snakemake.executors import local
from snakemake_interface_logger_plugins.common import LogEvent

from ginkaku.base.errors import GinkakuError
from ginkaku.base.launchers import outside_launch
from ginkaku.cluster import commands
from ginkaku.cluster.batches import Batch, Chain
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.tries import Ending, Outcome, new_ticket
from ginkaku.files.locks import is_locked


class Executor(local.Executor):
    def __post_init__(self) -> None:
        super().__post_init__()
        assert Dispatcher.active
        self.dispatcher, self._processes = Dispatcher.active, set[int]()

    def run_jobs(self, jobs: list[Any]) -> None:
        self.dispatcher.follow(self.dag, jobs)
        super().run_jobs(self.dispatcher.in_order(jobs))

    def run_job(self, job: Any) -> None:
        dispatcher = self.dispatcher
        if not dispatcher.handles(job):
            super().run_job(job)
        elif job not in dispatcher.steps:
            try:
                dispatcher.work.do_here(job)
                dispatcher.conclude(job, Ending(Outcome.SUCCEEDED))
            except GinkakuError as error:
                dispatcher.conclude(job, Ending(Outcome.FAILED_NO_RETRY, str(error)))
        else:
            dispatcher.hand_over(job, partial(self.pool.submit, self._see_through))

    def cancel(self) -> None:
        """Terminate the running jobs. A Ctrl-C has reached them already, but a signal to Snakemake alone has not."""
        self.dispatcher.is_cancelled = True
        for pid in list(self._processes):
            with suppress(psutil.Error):
                for process in psutil.Process(pid).children(recursive=True):
                    if process.cmdline()[1:4] == ["-m", "ginkaku", "job"]:
                        process.terminate()
        super().cancel()

    def _see_through(self, job: Any) -> None:
        try:
            endings = self._run(job, self.dispatcher.batches[job])
        except Exception as error:  # or Snakemake would wait for ever
            reason = str(error) if isinstance(error, GinkakuError) else repr(error)
            endings = {self.dispatcher.steps[job].target: Ending(Outcome.FAILED, reason)}
        try:
            self.dispatcher.finish(job, endings)
        except Exception as error:
            self.workflow.scheduler.executor_error_callback(error)

    def _run(self, job: Any, batch: Batch) -> dict[str, Ending]:
        if any(is_locked(step.logs) for step in batch.steps):
            self.logger.warning(f"Job {job.jobid} waits for another process, which is at work on it")
        while any(is_locked(step.logs) for step in batch.steps) and not self.dispatcher.is_cancelled:
            time.sleep(1)
        log_name = f"{new_ticket()}.log"
        for chain in batch.remaining():
            if not self.dispatcher.is_cancelled:
                self._start_and_wait(job, chain, log_name)
        return batch.endings(log_name)

    def _start_and_wait(self, job: Any, chain: Chain, log_name: str) -> None:
        log = shlex.quote(str(commands.prepare(chain, log_name)))
        command = commands.command_of(chain, self.dispatcher.work.results, chain[0].resources.get("runtime"))
        self.logger.info(f"Running: {command}", extra={"event": LogEvent.SHELLCMD, "shellcmd": command})
        output = f"2>&1 | tee -i -a {log}" if self.dispatcher.echoes else f">> {log} 2>&1"
        text = f"trap : INT; {commands.shell_prefix()}\n{{ {command}; }} {output}"
        environment = outside_launch() | {"OMP_NUM_THREADS": str(chain[0].threads)}  # for CLASS
        if job.resources.get("tmpdir"):
            environment["TMPDIR"] = job.resources.tmpdir
        with subprocess.Popen(["bash", "-c", text], env=environment, stdin=subprocess.DEVNULL) as process:
            self._processes.add(process.pid)
        self._processes.remove(process.pid)

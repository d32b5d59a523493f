"""The console for people: a live view of the runs on a terminal, and a few lines anywhere else."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

from ginkaku.campaign.workflow.progress import Progress
from ginkaku.campaign.workflow.summary import pattern_of, summary_of
from ginkaku.campaign.workflow.work import Work
from ginkaku.cluster.dispatcher import Dispatcher

_MOST_RUNS = 12  # in the live view
_LINES = 10  # of progress in a log, and one more after each silence
_SILENCE = 600.0  # seconds
_MOST_ERRORS = 8  # that are shown as they happen
_SAID_ELSEWHERE = ("Exiting because a job", "At least one job did not complete", "Trying to restart")


class Console:
    """A display of progress, fed by the records of Snakemake's logger and by the jobs' files."""

    def __init__(self, work: Work, dispatcher: Dispatcher, log_files: Callable[[], list[str]]) -> None:
        self._progress, self._log_files = Progress(work, dispatcher), log_files
        self._said: set[str] = set()
        self._ended = threading.Event()
        self._watcher: threading.Thread | None = None
        self._is_idle = False
        self._failed_rules: dict[str, None] = {}  # that have no tasks, and so are not in the summary
        logging.raiseExceptions = False  # on a full disk, each line for Snakemake's own log would print a traceback

    def show(self, record: logging.LogRecord) -> None:
        event, message = getattr(record, "event", None), record.getMessage()
        if self._progress.dispatcher.disk_is_full and "is full" not in message:
            return
        if event == LogEvent.JOB_STARTED and self._watcher is None:
            self._watcher = threading.Thread(target=self._watch, args=(self._progress,), daemon=True)
            self._watcher.start()
        elif event == LogEvent.JOB_ERROR:
            details = vars(record)
            if details["rule_name"] not in self._progress.work.patterns:
                self._failed_rules[details["rule_name"]] = None
            self._say_once(f"{details['rule_name']} failed: {details['rule_msg'] or ''}".strip(), details["log"])
        elif message.startswith("Nothing to be done"):
            self._is_idle = True
            self._say("Nothing to be done.")
        elif record.levelno >= logging.WARNING and not any(words in message for words in _SAID_ELSEWHERE):
            self._say_once(message)

    def close(self) -> None:
        self._ended.set()
        if self._watcher:
            self._watcher.join()
        if self._watcher or self._is_idle:
            for line in self._last_words(self._progress):
                self._say(line)

    def _last_words(self, progress: Progress) -> Iterator[str]:
        if not self._is_idle:
            progress.look()
            yield f"{progress.counts()} after {timedelta(seconds=round(progress.seconds))}."
        if self._failed_rules:
            yield f"failed: the rule(s) {', '.join(self._failed_rules)}"
        yield from summary_of(progress.work, progress.dispatcher)
        if not self._is_idle:
            yield from (f"Snakemake's full log: {Path(path).resolve()}" for path in self._log_files())

    def _watch(self, progress: Progress) -> None:
        if sys.stdout.isatty():
            self._show_live(progress)
            return
        printed, when = -1, time.monotonic()
        while not self._ended.wait(progress.pause):
            progress.look()
            line = int(_LINES * progress.share)
            if line > printed or time.monotonic() - when > _SILENCE:
                active = [f"{name}: {state}" for name, state in progress.active[:3]]
                self._say("; ".join([f"{progress.share:4.0%}  {progress.headline()}", *active]))
                printed, when = line, time.monotonic()

    def _show_live(self, progress: Progress) -> None:
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        with Live(auto_refresh=False, transient=True) as live:
            while not self._ended.wait(progress.pause):
                progress.look()
                view = Table.grid(padding=(0, 2))
                for row in progress.active[:_MOST_RUNS]:
                    view.add_row(*row)
                if len(progress.active) > _MOST_RUNS:
                    view.add_row(f"and {len(progress.active) - _MOST_RUNS} more")
                view.add_row(ProgressBar(total=1, completed=progress.share, width=24), progress.headline())
                live.update(view, refresh=True)

    def _say_once(self, message: str, logs: Any = ()) -> None:
        pattern = pattern_of(message)
        if pattern not in self._said and len(self._said) < _MOST_ERRORS:
            self._said.add(pattern)
            self._say("\n".join([message, *(f"  see {Path(log).resolve()}" for log in logs)]))

    def _say(self, text: str) -> None:
        with suppress(OSError):  # a closed terminal is no reason to stop
            print(text, flush=True)

"""The progress of a simulation: a bar on a terminal, and plain lines anywhere else."""

import json
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from ginkaku.base.folders import store_in_cache
from ginkaku.files.versions import FORMAT_VERSION

log = logging.getLogger(__name__)

_LINES = 10  # at least this many in a run
_SILENCE = 300.0  # the most seconds between two, if steps allow
_NOTE_SECONDS = 1.0


@contextmanager
def progress(first: float, last: float, note: Path | None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the scale factor after each step, on the way from `first` to `last`.

    The rank that is given the file `note` shows the progress, and stores it there for `ginkaku status`.
    """

    def done(a: float) -> float:
        # Steps get dearer as haloes form, and the time spent follows the scale factor rather well.
        return (a - first) / (last - first)

    with (_bar if note and sys.stdout.isatty() else _lines)() as show:
        start, noted = time.monotonic(), -math.inf

        def update(a: float) -> None:
            nonlocal noted
            elapsed, share = time.monotonic() - start, min(done(a), 1.0)
            left = timedelta(seconds=round(elapsed * (1 - share) / max(share, 1e-9)))
            show(
                share, f"z = {max(1 / a - 1, 0):6.3f}", f"{timedelta(seconds=round(elapsed))} so far, about {left} left"
            )
            if note and elapsed > noted + _NOTE_SECONDS:
                noted, content = (
                    elapsed,
                    {"redshift": max(1 / a - 1, 0), "seconds_left": left.total_seconds(), "share": share},
                )
                store_in_cache(note, json.dumps({"format_version": FORMAT_VERSION} | content).encode())

        yield update


@contextmanager
def _bar() -> Iterator[Callable[[float, str, str], None]]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn  # slow to import, and most runs write to a log

    with Progress("{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[times]}") as bar:
        task = bar.add_task("", total=1, times="")
        yield lambda share, where, times: bar.update(task, completed=share, description=where, times=times)


@contextmanager
def _lines() -> Iterator[Callable[[float, str, str], None]]:
    printed, when = 0, time.monotonic()

    def show(share: float, where: str, times: str) -> None:
        nonlocal printed, when
        line = math.floor(share * _LINES + 1e-9)
        if line > printed or time.monotonic() - when > _SILENCE:
            log.info("%s  %3.0f%%  %s", where, 100 * share, times)
            printed, when = line, time.monotonic()

    yield show

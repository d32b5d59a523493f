"""Deciding when a simulation writes a checkpoint and when it stops, by the clock or on a signal."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import largest

_START_UP = 0.05  # of the time limit: what may have gone before the stage began, up to _LONGEST_START_UP seconds
_LONGEST_START_UP = 120.0
_CHEAP = 0.05  # of the time since the last checkpoint
_WRITE_RATE = 2e5  # particles a second that a rank is taken to save, until a checkpoint has been timed


@dataclass(frozen=True)
class Timing:
    checkpoint_minutes: float = 30.0
    limit_minutes: float | None = None  # after which the job will be killed


class Due(NamedTuple):
    checkpoint: bool
    is_cheap: bool  # whether a checkpoint would take little time, beside the work that it would guard
    stop: str  # the reason, if the run should end after it


class CheckpointPolicy:
    def __init__(self, timing: Timing, signals: set[int]) -> None:
        self._period, self._signals, limit = (
            60 * timing.checkpoint_minutes,
            signals,
            60 * (timing.limit_minutes or math.inf),
        )
        self._asked = self._saved = time.monotonic()
        self._deadline = self._asked + limit - min(_START_UP * limit, _LONGEST_START_UP)
        self._step, self._saving = 0.0, 0.0

    def due(self, comm: Comm, particles: int, ahead: float = 0.0) -> Due:
        """Decide after a step whether to checkpoint and whether to stop. A reason on any one rank holds for all.

        `ahead` is the seconds of analysis that come before the next step.
        """
        now, caught = time.monotonic(), set(self._signals)
        self._signals -= caught
        self._step, self._asked = max(self._step, now - self._asked), now
        saving = self._saving or particles / _WRITE_RATE
        late = now + 2 * (self._step + saving + ahead) > self._deadline
        reasons = {"on SIGTERM": signal.SIGTERM in caught, "on Ctrl-C": signal.SIGINT in caught}
        reasons["before the time limit"] = late
        is_wanted, is_cheap = bool(caught) or now - self._saved >= self._period, saving < _CHEAP * (now - self._saved)
        wanted, cheap, *seen = largest(comm, is_wanted, is_cheap, *reasons.values())
        stop = next((reason for reason, applies in zip(reasons, seen, strict=True) if applies), "")
        return Due(bool(wanted or stop), bool(cheap), stop)

    @contextmanager
    def pausing(self) -> Iterator[None]:
        """Leave the time spent in this block out of the estimated time of a step."""
        start = time.monotonic()
        yield
        self._asked += time.monotonic() - start

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._asked = self._saved = time.monotonic()
        self._saving = self._saved - start


@contextmanager
def watching(timing: Timing) -> Iterator[CheckpointPolicy]:
    """Yield a checkpoint policy. Within the block, SIGTERM, SIGUSR1 and the first Ctrl-C are only noted for it."""
    signals: set[int] = set()

    def note(number: int, frame: object) -> None:
        signals.add(number)
        if number == signal.SIGINT:
            signal.signal(number, signal.default_int_handler)

    numbers = [signal.SIGTERM, signal.SIGUSR1]
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is for a shell's background job
        numbers.append(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in numbers if is_main}
    try:
        yield CheckpointPolicy(timing, signals)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    for late in signals - {signal.SIGUSR1}:  # it came after the last step, and must still stop the job's later tasks
        signal.raise_signal(late)

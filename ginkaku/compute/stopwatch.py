"""Wall-clock time by phase. It is only ever reported: no result depends on a clock."""

import time
from collections import defaultdict
from typing import Self


class Stopwatch:
    """Adds up the seconds spent in named phases, which must not be nested."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)

    def __str__(self) -> str:
        return ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in self.seconds.items())

    def __call__(self, phase: str) -> Self:
        """For a `with` block. A substep has several, and a generator would cost three times as much."""
        self._phase = phase
        return self

    def __enter__(self) -> None:
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds[self._phase] += time.perf_counter() - self._start

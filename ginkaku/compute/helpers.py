"""A thread that stays awake for a moment after each call, since the next one is seldom far off.

Waking a sleeping thread, or one that waits for the GIL, can take 100 us, and a run makes thousands of calls that are
not much longer. So both sides wait in kernels, which hold no GIL, and sleep only when the wait gets long.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

from ginkaku.base.arrays import Array
from ginkaku.compute.kernels import kernel

_yield_core = types.ExternalFunction("sched_yield", types.int32())  # under a microsecond, if the core is not wanted
_PATIENCE = 4000  # yields before a thread goes to sleep
_COURTESY = 40  # yields in which the caller gets into its own kernel, and so lets go of the GIL


class Helper:
    """Runs one call at a time. Each `start` must be followed by a `finish`."""

    def __init__(self) -> None:
        # The counts only cut the waiting short. It is the locks that hand over the call and its outcome.
        self._started, self._finished = np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._has_call, self._has_outcome = threading.Lock(), threading.Lock()
        self._has_call.acquire()
        self._has_outcome.acquire()
        self._call: Callable[[], Any] | None = None
        self._outcome: tuple[Any, BaseException | None] = None, None
        _wait(self._started, 0, self._finished, 0, 0)  # loads the kernel
        threading.Thread(target=self._serve, name="ginkaku", daemon=True).start()

    def start(self, call: Callable[[], Any] | None) -> None:
        """None ends the thread."""
        self._call = call
        self._has_call.release()
        self._started[0] += 1

    def finish(self) -> tuple[Any, BaseException | None]:
        """The call's result, or what it raised."""
        _wait(self._finished, self._started[0], self._started, self._started[0], 0)
        self._has_outcome.acquire()
        outcome, self._outcome = self._outcome, (None, None)
        return outcome

    def _serve(self) -> None:
        while self._has_call.acquire() and self._call is not None:
            try:
                self._outcome = self._call(), None
            except BaseException as error:
                self._outcome = None, error
            self._call, calls = None, self._finished[0] + 1  # or the call would keep its arrays alive
            self._has_outcome.release()
            _wait(self._started, calls + 1, self._finished, calls, _COURTESY)


@kernel
def _wait(theirs: Array, awaited: int, mine: Array, reached: int, courtesy: int) -> None:
    """Show how far this side has got, now that it holds no GIL, and wait a while for the other."""
    mine[0] = reached
    for _ in range(_PATIENCE):
        if theirs[0] >= awaited:
            break
        _yield_core()
    for _ in range(courtesy):
        _yield_core()

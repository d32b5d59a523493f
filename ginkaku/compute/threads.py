"""The threads inside a rank.

Numba kernels, FFTW and NumPy's copies all release the GIL, so one pool serves them all. (Numba's `prange` would bring a
second pool, whose idle threads spin on the cores that the first one needs.)
"""

import itertools
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from ginkaku.base.arrays import Array
from ginkaku.compute.helpers import Helper
from ginkaku.compute.kernels import inlined

_LINE = 16  # 64-bit words that keep two counters out of one line of the cache


class Queue(NamedTuple):
    """One thread's view of the tasks."""

    stretches: Array  # for each thread, the next task and the end of its stretch
    place: Array  # this thread, and how many stretches it has found empty


_helpers: list[Helper] = []
given: list[int] = []  # the number of threads, once a command has chosen it


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def set_count(threads: int) -> None:
    """Use this many threads from now on, the calling one included."""
    while count() > threads:
        _helpers.pop().start(None)
    _helpers.extend(Helper() for _ in range(threads - count()))


@contextmanager
def using(threads: int) -> Iterator[None]:
    """Use this many threads within the block."""
    before = count()
    set_count(threads)
    try:
        yield
    finally:
        set_count(before)


def usual_count(ranks: int) -> int:
    """Return the threads that a command has given this rank, or else its share of the cores."""
    return given[0] if given else max(len(usable_cores()) // ranks, 1)


def count() -> int:
    return 1 + len(_helpers)


def on_each(function: Callable[[int], Any], threads: int | None = None) -> list[Any]:
    """Call `function(thread)` on every thread, or on the first `threads` of them, and give the results."""
    helpers = _helpers[: (threads or count()) - 1]
    for thread, helper in enumerate(helpers, 1):
        helper.start(partial(function, thread))
    try:
        first = function(0)
    finally:
        # This waits even if this thread failed, since the others still write to the caller's arrays.
        outcomes = [helper.finish() for helper in helpers]
    for _, error in outcomes:
        if error is not None:
            raise error
    return [first, *(result for result, _ in outcomes)]


def worth(items: int, grain: int) -> int:
    """How many threads to wake for `items` pieces of work, if waking one takes as long as `grain` of them."""
    return max(1, min(count(), items // grain))


def split(function: Callable[..., Any], items: int, *arguments: Any, grain: int = 16384) -> list[Any]:
    """Call `function(start, stop, *arguments)` on equal parts of range(items). Gives the results in order."""
    threads = worth(items, grain)
    if threads == 1:
        return [function(0, items, *arguments)]
    edges = list(itertools.pairwise(items * thread // threads for thread in range(threads + 1)))
    return on_each(lambda thread: function(*edges[thread], *arguments), threads)


def share(function: Callable[..., Any], tasks: int, *arguments: Any, grain: int = 1, own: Sequence[Any] = ()) -> None:
    """Call the kernel `function(queue, *arguments)` on the threads. For tasks of unequal cost, which it must `claim`.

    Each thread starts on its own stretch of the tasks, whose data are still in its cache from the last call, and then
    helps with the others'. If `own` is given, own[thread] is a last argument.
    """
    threads = worth(tasks, grain)
    stretches = np.zeros((threads, _LINE), np.int64)
    edges = [tasks * thread // threads for thread in range(threads + 1)]
    stretches[:, 0], stretches[:, 1] = edges[:-1], edges[1:]
    on_each(
        lambda thread: function(Queue(stretches, np.array([thread, 0])), *arguments, *own[thread : thread + 1]), threads
    )


@intrinsic
def post_increment(_: Any, counter: Any, amount: Any) -> Any:
    """Add to counter[0], a 64-bit integer, as one indivisible step. Gives its value before."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        first = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", first, arguments[1], "monotonic")

    return types.int64(counter, types.int64), lower


@intrinsic
def replace_if(_: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Set array[index] to `new` if it is still `old`, as one indivisible step. Gives whether it was."""

    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        place = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        return builder.extract_value(builder.cmpxchg(place, arguments[2], arguments[3], "seq_cst"), 1)

    return types.boolean(array, types.intp, array.dtype, array.dtype), lower


@inlined
def claim(queue: Queue) -> int:
    """A task that no other thread gets, or -1 when none is left."""
    stretches, place = queue
    while place[1] < len(stretches):
        stretch = stretches[(place[0] + place[1]) % len(stretches)]
        task = post_increment(stretch, 1)
        if task < stretch[1]:
            return task
        place[1] += 1
    return -1

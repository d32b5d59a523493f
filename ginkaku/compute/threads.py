"""The threads inside a rank.

Numba kernels, FFTW and NumPy's copies all release the GIL, so one pool serves them all. (Numba's `prange` would bring a
second pool, whose idle threads spin on the cores that the first one needs.)
"""

import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from ginkaku.base.arrays import Array

_INT64 = ir.IntType(64)

_count = 1
_pool: ThreadPoolExecutor | None = None


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def set_count(threads: int) -> None:
    """Use this many threads from now on, the calling one included."""
    global _count, _pool
    _count = threads
    _pool = ThreadPoolExecutor(threads - 1, "ginkaku") if threads > 1 else None


def count() -> int:
    return _count


def on_each(function: Callable[[int], Any], threads: int | None = None) -> None:
    """Call `function(thread)` on every thread, or on the first `threads` of them, and wait for all."""
    if _pool is None or threads == 1:
        function(0)
        return
    others = [_pool.submit(function, thread) for thread in range(1, threads or _count)]
    try:
        function(0)
    finally:
        failures = [other.exception() for other in others]  # waits, since they still write to the caller's arrays
    for failure in filter(None, failures):
        raise failure


def worth(items: int, grain: int) -> int:
    """How many threads to wake for `items` pieces of work, if waking one takes as long as `grain` of them."""
    return max(1, min(_count, items // grain))


def split(function: Callable[..., Any], items: int, *arguments: Any, grain: int = 16384) -> None:
    """Call `function(start, stop, *arguments)` on equal parts of range(items). For items that all cost the same."""
    threads = worth(items, grain)
    edges = list(itertools.pairwise(items * thread // threads for thread in range(threads + 1)))
    on_each(lambda thread: function(*edges[thread], *arguments), threads)


def task_queue(tasks: int) -> Array:
    """Task numbers that kernels on several threads `claim` one by one. For tasks of unequal cost."""
    return np.array([0, tasks], np.int64)


def share(function: Callable[..., Any], tasks: int, *arguments: Any, grain: int = 1) -> None:
    """Call the kernel `function(queue, *arguments)` on the threads, with one queue of `tasks` between them."""
    queue = task_queue(tasks)
    on_each(lambda _: function(queue, *arguments), worth(tasks, grain))


class _Claims(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("claims", types.int64)


@register_model(_Claims)
class _ClaimsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, claims: _Claims) -> None:
        super().__init__(manager, claims, _INT64.as_pointer())


@intrinsic
def claim(_: Any, queue: Any) -> Any:
    """In a kernel, `for task in claim(queue)` gives tasks that no other thread gets, until none is left."""
    return _Claims()(queue), lambda context, builder, _, a: context.make_array(queue)(context, builder, a[0]).data


@lower_builtin("iternext", _Claims)
@iternext_impl(RefType.UNTRACKED)
def _claim_next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    task = builder.atomic_rmw("add", arguments[0], _INT64(1), "monotonic")
    result.set_valid(builder.icmp_signed("<", task, builder.load(builder.gep(arguments[0], [_INT64(1)]))))
    result.yield_(task)

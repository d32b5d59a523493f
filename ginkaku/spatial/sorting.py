"""Counting sort, selection and row gathering, on threads. No result depends on the number of threads."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute import threads
from ginkaku.compute.kernels import kernel

MAX_ON_A_RANK = 2**31 - 64  # indices within a rank are 32-bit; totals over ranks are 64-bit


def sort_by_key(keys: Array, key_count: int) -> tuple[Array, Array]:
    """The stable order of keys in range(key_count), and the key_count + 1 places where each key starts in it."""
    if len(keys) > MAX_ON_A_RANK:
        raise GinkakuError(f"one rank holds {len(keys)} particles, but can index {MAX_ON_A_RANK}: use more ranks")
    parts = threads.worth(len(keys), 32768)
    edges = [len(keys) * part // parts for part in range(parts + 1)]
    cursors = np.zeros((parts, key_count), np.int32)
    starts = np.empty(key_count + 1, np.int64)
    order = np.empty(len(keys), np.int32)
    threads.on_each(lambda part: _count(edges[part], edges[part + 1], keys, cursors[part]), parts)
    _counts_to_cursors(cursors, starts)
    threads.on_each(lambda part: _scatter(edges[part], edges[part + 1], keys, cursors[part], order), parts)
    return order, starts


def take(rows: Array, order: Array, out: Array | None = None) -> Array:
    """rows[order], written to the start of `out` if that is given."""
    if out is None:
        out = np.empty((len(order), *rows.shape[1:]), rows.dtype)
    threads.split(_take_triples if rows.ndim == 2 else _take_values, len(order), rows, order, out)
    return out


def at_least(values: Array, least: int, among: Array | None = None) -> Array:
    """The indices, as int32 and in order, at which the values are at least `least`: of all, or of those `among`."""
    found = np.empty(len(values if among is None else among), np.int32)
    parts = threads.split(_at_least, len(found), values, least, among, found, grain=32768)
    if len(parts) == 1:  # the rest of `found` has not been touched, and takes no memory
        return found[: parts[0][1]]
    return np.concatenate([found[start:stop] for start, stop in parts])


@kernel
def _at_least(start: int, stop: int, values: Array, least: int, among: Array | None, found: Array) -> tuple[int, int]:
    """Without branches, which could not be foreseen. Gives the stretch of `found` that it has filled."""
    end = start
    for place in range(start, stop):
        i = place if among is None else among[np.uint64(place)]
        found[np.uint64(end)] = i
        end += values[np.uint32(i)] >= least
    return start, end


@kernel
def _count(start: int, stop: int, keys: Array, counts: Array) -> None:
    for i in range(start, stop):
        counts[keys[i]] += 1


@kernel
def _counts_to_cursors(cursors: Array, starts: Array) -> None:
    """Give each part its own stretch of each key's range, so that no two threads write to one place."""
    place = 0
    for key in range(cursors.shape[1]):
        starts[key] = place
        for part in range(len(cursors)):
            cursors[part, key], place = place, place + cursors[part, key]
    starts[-1] = place


@kernel
def _scatter(start: int, stop: int, keys: Array, cursors: Array, order: Array) -> None:
    for i in range(start, stop):
        order[cursors[keys[i]]] = i
        cursors[keys[i]] += 1


@kernel
def _take_values(start: int, stop: int, values: Array, order: Array, out: Array) -> None:
    for i in range(start, stop):
        out[i] = values[order[i]]


@kernel
def _take_triples(start: int, stop: int, rows: Array, order: Array, out: Array) -> None:
    for i in range(start, stop):
        for axis in range(3):
            out[i, axis] = rows[order[i], axis]

"""Searches and updates of arrays whose parts lie on the ranks in order. All ranks must make the same calls."""

from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import mix
from ginkaku.compute.comm import Comm
from ginkaku.spatial.delivery import Delivery, first_row, look_up


def look_up_or(comm: Comm, values: Array, rows: Array, missing: Any) -> Array:
    """Do what `look_up` does, but give `missing` for each row that is negative."""
    found = np.full((*rows.shape, *values.shape[1:]), missing, values.dtype)
    found[rows >= 0] = look_up(comm, values, rows[rows >= 0])
    return found


def locate(comm: Comm, ids: Array, wanted: Array) -> Array:
    """Return the place of each wanted ID among the distinct `ids` of all ranks, or -1. IDs must be below 2^63."""
    wanted = wanted.astype(ids.dtype)
    if comm.size == 1:
        return _places_in(ids, wanted)
    place, ask = (Delivery(comm, mix(each.astype(np.uint64)) % np.uint64(comm.size)) for each in (ids, wanted))
    rows = np.append(place(first_row(comm, len(ids)) + np.arange(len(ids))), -1)
    return ask.answer(rows[_places_in(place(ids), ask(wanted))])


def _places_in(ids: Array, wanted: Array) -> Array:
    """Search for the few wanted IDs. A table of their lowest bits sets most others aside, which spares a long sort."""
    mask = (1 << min((16 * len(wanted)).bit_length(), 30)) - 1
    may_be_wanted = np.zeros(mask + 1, np.bool_)
    may_be_wanted[wanted & mask] = True
    likely = np.flatnonzero(may_be_wanted[ids & mask])
    likely, asking = likely[np.argsort(ids[likely])], np.argsort(wanted)
    places = np.full(len(wanted), -1)
    if len(likely):
        places[asking] = likely[np.minimum(np.searchsorted(ids[likely], wanted[asking]), len(likely) - 1)]
        places[ids[places] != wanted] = -1
    return places


def place_at(comm: Comm, into: Array, rows: Array, values: Array) -> None:
    """Set any distinct rows of an array whose parts lie on the ranks in order. This is the reverse of `look_up`."""
    stops = np.cumsum(comm.allgather(len(into)))
    send = Delivery(comm, np.searchsorted(stops, rows, side="right"))
    into[send(rows) - (stops[comm.rank] - len(into))] = send(values)


def is_first_choice(comm: Comm, groups: Array, *keys: Array) -> Array:
    """Tell for each row whether it has the lowest keys in its group, on any rank. The first key counts most."""
    send = Delivery(comm, groups % comm.size)
    groups = send(groups)
    order = np.lexsort([*(send(np.ascontiguousarray(key)) for key in reversed(keys)), groups])
    is_first = np.zeros(len(groups), np.bool_)
    is_first[order[np.flatnonzero(np.diff(groups[order], prepend=-1))]] = True
    return send.answer(is_first)


def totals_at(comm: Comm, size: int, rows: Array, counts: Array) -> Array:
    """Add up whole numbers by row, into an array whose parts lie on the ranks in order. This rank's part has `size`."""
    stops = np.cumsum(comm.allgather(size))
    send = Delivery(comm, np.searchsorted(stops, rows, side="right"))
    totals = np.zeros((size, *counts.shape[1:]), np.int64)
    np.add.at(totals, send(rows) - (stops[comm.rank] - size), send(counts))
    return totals

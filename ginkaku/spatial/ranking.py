"""The order of rows that are spread over the ranks, by a sample sort. No rank sees more than its share and a sample."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import mix
from ginkaku.compute.comm import Comm
from ginkaku.spatial.delivery import Delivery, first_row

_SAMPLES, _FEWEST_ON_A_RANK = 16_384, 64  # the shares of the sort then differ by a few percent, or by 12% on many ranks


def places_in_order(comm: Comm, *keys: Array) -> Array:
    """Each row's place if those of all ranks were sorted by rising keys, of which the first counts most.

    Keys are unsigned integers. Rows with equal keys keep their order.
    """
    first, count = first_row(comm, len(keys[0])), comm.allreduce(len(keys[0]))
    numbers = np.arange(first, first + len(keys[0]), dtype=np.uint64)
    words = _as_words(*keys, numbers)
    stride = max(1, count // max(_SAMPLES, _FEWEST_ON_A_RANK * comm.size))
    sample = np.sort(np.concatenate(comm.allgather(words[mix(numbers) % np.uint64(stride) == 0])))
    splitters = sample[np.arange(1, comm.size) * len(sample) // comm.size] if len(sample) else sample
    send = Delivery(comm, np.searchsorted(splitters, words))
    share = send(words)
    places = np.empty(len(share), np.int64)
    places[np.argsort(share)] = first_row(comm, len(share)) + np.arange(len(share))
    return send.answer(places)


def falling(values: Array) -> Array:
    """A key that puts the largest number first. None may be negative, so that their bits rise with them."""
    return ~(values + 0).view(f"u{values.itemsize}")  # adding 0 turns -0.0 into 0.0


def _as_words(*keys: Array) -> Array:
    """Big-endian keys side by side, which compare as strings of bytes just as they do in turn."""
    rows = np.empty(len(keys[0]), [(str(number), key.dtype.newbyteorder(">")) for number, key in enumerate(keys)])
    for number, key in enumerate(keys):
        rows[str(number)] = key
    return rows.view(f"S{rows.itemsize}")

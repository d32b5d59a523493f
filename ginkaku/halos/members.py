"""The particles of a catalogue's haloes, with those of their subhaloes at any depth, dealt out among the ranks.

The first stretch of a catalogue has all the heavy haloes, so work on particles goes by id: halo i to rank i mod ranks.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import mix
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import shared_errors
from ginkaku.spatial.delivery import Delivery, equal_loads, first_row, look_up


def dealt_members(
    comm: Comm, ids: Array, values: Array, halos: Mapping[str, Array], read_members: Callable[[slice], Array]
) -> tuple[Array, Array]:
    """For each particle of the haloes that are dealt to this rank: the id of its halo, and its row of `values`.

    `ids` and `values` are of this rank's particles, and `halos` is its stretch of the catalogue. `read_members` reads
    any stretch of the catalogue's `member_ids`. A member counts for its own halo and for all hosts above that.
    """
    share = Delivery(comm, equal_loads(comm, halos["members"]))
    above, counts = share(halos["id"]), share(halos["members"])
    first = first_row(comm, int(counts.sum()))
    with shared_errors(comm):
        wanted = read_members(slice(first, first + counts.sum()))
    values = _values_of(comm, ids, values, wanted)
    all_owners, all_values = [np.empty(0, np.int64)], [values[:0]]
    while comm.allreduce(len(above)):
        owners = np.repeat(above, counts)
        deal = Delivery(comm, owners % comm.size)
        all_owners.append(deal(owners))
        all_values.append(deal(values))
        above = look_up(comm, halos["host_id"], above)
        hosted = above >= 0
        above, values, counts = above[hosted], values[np.repeat(hosted, counts)], counts[hosted]
    return np.concatenate(all_owners), np.concatenate(all_values)


def _values_of(comm: Comm, ids: Array, values: Array, wanted: Array) -> Array:
    """Particles and requests meet on the rank that their ID hashes to."""
    place, ask = (Delivery(comm, mix(each) % np.uint64(comm.size)) for each in (ids, wanted))
    ids, values, asked = place(ids), place(values), ask(wanted)
    order, asking = np.argsort(ids), np.argsort(asked)
    ids, rows = ids[order], np.empty(len(asked), np.int64)
    rows[asking] = np.searchsorted(ids, asked[asking])
    with shared_errors(comm):
        if (ids[1:] == ids[:-1]).any():
            raise GinkakuError("the snapshot's ParticleIDs are not unique, so a halo's members cannot be told apart")
    return ask.answer(values[order[rows]])

"""Friends-of-friends groups in space, each brought whole to one rank."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import mix
from ginkaku.compute import threads
from ginkaku.compute.comm import Comm
from ginkaku.halos.builtin.links import friends_in
from ginkaku.halos.epoch import Epoch
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.domains import Domains, Migration, balance
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.kdtree import build_tree
from ginkaku.spatial.particles import BOX
from ginkaku.spatial.sorting import take

_BATCH = 1 << 16  # particles for each thread that are divided into haloes at a time, which bounds the memory
_CUTS = 64  # places along an axis at which a group that spans the box may be cut


class Groups(NamedTuple):
    """The particles of each group are together and in the snapshot's order, whatever the ranks."""

    edges: Array  # (groups + 1,) int64
    origins: Array  # (groups, 3) uint32: the fixed-point position that each group's offsets count from
    phase: Array  # (particles, 6) float32: the offset in Mpc/h, and the peculiar velocity in km/s
    rows: Array  # (particles,) int64: the place in the snapshot


def find_groups(
    comm: Comm,
    positions: Array,
    get_velocities: Callable[[], Array],
    rows: Array,
    epoch: Epoch,
    length: float,
    least: int,
) -> Iterator[Groups]:
    """Yield the groups of at least `least` particles in batches, for a linking length in Mpc/h.

    `rows` gives the particles their order. The velocities are asked for only once the tree is freed. Only the work
    before the first batch needs the other ranks.
    """
    domains = balance(comm, positions)
    move = Migration(comm, domains, positions, 1)
    positions, rows = move(positions), move(rows)
    chosen, labels = _label(comm, domains, positions, rows, length * BOX / epoch.box, least)
    velocities = move(get_velocities())
    if comm.size > 1:
        send = Delivery(comm, mix(labels.view(np.uint64)) % np.uint64(comm.size))
        positions, velocities, rows = (send(take(each, chosen)) for each in (positions, velocities, rows))
        labels, chosen = send(labels), np.arange(len(rows), dtype=np.int32)
    order = np.lexsort((rows[chosen], labels))
    sizes = np.diff(np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1)))
    order, sizes = chosen[order[np.repeat(sizes >= least, sizes)]], sizes[sizes >= least]
    del labels, chosen
    cuts = np.flatnonzero(np.diff(sizes.cumsum() // (_BATCH * threads.count()))) + 1
    for some, own in zip(np.split(order, sizes.cumsum()[cuts - 1]), np.split(sizes, cuts), strict=True):
        edges, offsets = np.append(0, own.cumsum()), take(positions, some)
        origins = _origins(offsets, edges)
        phase = np.empty((len(some), 6), np.float32)
        phase[:, :3] = (offsets - np.repeat(origins, own, axis=0)).view(np.int32) * np.float32(epoch.box / BOX)
        phase[:, 3:] = take(velocities, some) / np.float32(epoch.a)
        yield Groups(edges, origins, phase, rows[some].astype(np.int64))


def _label(
    comm: Comm, domains: Domains, positions: Array, rows: Array, length: float, least: int
) -> tuple[Array, Array]:
    """The particles whose group may be large enough, and for each the lowest row in its group on any rank."""
    ghosts, own = Ghosts(comm, domains, positions, int(length * 1.001) + 2), len(positions)
    sets = friends_in(build_tree(positions, ghosts.fetch(positions)), length)
    labels = np.full(len(sets), np.iinfo(np.int64).max)
    np.minimum.at(labels, sets[:own], rows.astype(np.int64, copy=False))
    while comm.size > 1:  # each round carries a label across one more boundary
        theirs = ghosts.fetch(labels[sets[:own]])
        if not comm.allreduce(int((theirs < labels[sets[own:]]).sum())):
            break
        np.minimum.at(labels, sets[own:], theirs)
    wanted = np.bincount(sets, minlength=len(sets)) >= least
    wanted[sets[own:]] = True
    chosen = np.flatnonzero(wanted[sets[:own]]).astype(np.int32)
    return chosen, labels[sets[chosen]]


def _origins(positions: Array, edges: Array) -> Array:
    """A group's first particle, so that it comes out the same anywhere in the box.

    Offsets wrap half a box from the origin. For a very wide group, that is moved to where it has the fewest particles.
    """
    origins = positions[edges[:-1]]
    offsets = positions - np.repeat(origins, np.diff(edges), axis=0)
    far_rows, far_axes = np.nonzero(offsets + np.uint32(3 * BOX // 8) > 3 * BOX // 4)
    for group, axis in {*zip(np.searchsorted(edges, far_rows, side="right") - 1, far_axes, strict=True)}:
        counts = np.bincount(offsets[edges[group] : edges[group + 1], axis] // (BOX // _CUTS), minlength=_CUTS)
        origins[group, axis] = (int(origins[group, axis]) + int((counts.argmin() + 0.5) * BOX / _CUTS) + BOX // 2) % BOX
    return origins

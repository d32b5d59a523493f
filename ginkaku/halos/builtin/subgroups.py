"""The hierarchy of subgroups in phase space.

Each group is linked again in six dimensions, in units of its own spread in position and in velocity, with the length
that gives 70% of its particles a friend. The same is then done to each subgroup, down to the density peaks.
"""

import math
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import threads
from ginkaku.compute.kernels import called, kernel
from ginkaku.halos.builtin.groups import Groups
from ginkaku.halos.builtin.links import link_between_leaves, link_within_leaves, neighbour_quantile, set_of
from ginkaku.halos.builtin.workspace import Workspace, plant_particles, workspaces

FEWEST = 11  # particles in a subgroup
_LINKED_FRACTION = 0.7


class Hierarchy(NamedTuple):
    """Every subgroup is a stretch of `order`, inside its parent's. Its particles that are in no child come last."""

    order: Array  # (particles,) int32
    stretches: Array  # (particles, 2) int32: a group's subgroups are listed from its first edge on, parents first
    counts: Array  # (groups,) int64: how many each group has, itself included


def find_subgroups(groups: Groups) -> Hierarchy:
    count, sizes = len(groups.phase), np.diff(groups.edges)
    hierarchy = Hierarchy(np.arange(count, dtype=np.int32), np.empty((count, 2), np.int32), np.empty_like(sizes))
    spaces = workspaces(6, sizes.max(initial=0))
    threads.share(_divide_groups, len(sizes), groups.edges, groups.phase, hierarchy, own=spaces)
    return hierarchy


@kernel
def _divide_groups(queue: threads.Queue, edges: Array, phase: Array, hierarchy: Hierarchy, space: Workspace) -> None:
    """A group's stretch of every array is its own, so threads cannot collide."""
    while True:
        group = threads.claim(queue)
        if group < 0:
            return
        stretches, done, listed = hierarchy.stretches[edges[group] : edges[group + 1]], 0, 1
        stretches[0, 0], stretches[0, 1] = edges[group], edges[group + 1]
        while done < listed:
            start, chosen = stretches[done, 0], hierarchy.order[stretches[done, 0] : stretches[done, 1]]
            if len(chosen) > FEWEST:
                plant_particles(space, phase, chosen, _spread(phase[:, :3], chosen), _spread(phase[:, 3:], chosen))
                tree, first, nodes = space.tree, np.int64(0), space.tree.used[0]
                limit = neighbour_quantile(
                    tree, np.float64(_LINKED_FRACTION), space.floats[0], space.floats[1], space.stack
                )
                link_within_leaves(first, nodes, tree, limit, space.links)
                link_between_leaves(first, nodes, tree, limit, space.links, space.stack)
                listed += _list_children(space, chosen, start, stretches[listed:])
            done += 1
        hierarchy.counts[group] = listed


@called
def _spread(vectors: Array, chosen: Array) -> float:
    """The dispersion along the direction in which it is least, which streams and mergers do not inflate."""
    first, count = vectors[chosen[0]], len(chosen)
    x = y = z = xx = yy = zz = xy = yz = zx = 0.0
    for i in chosen:
        row = vectors[np.uint32(i)]
        a, b, c = np.float64(row[0] - first[0]), np.float64(row[1] - first[1]), np.float64(row[2] - first[2])
        x, y, z, xx, yy, zz = x + a, y + b, z + c, xx + a * a, yy + b * b, zz + c * c
        xy, yz, zx = xy + a * b, yz + b * c, zx + c * a
    xx, yy, zz = xx - x * x / count, yy - y * y / count, zz - z * z / count
    xy, yz, zx = xy - x * y / count, yz - y * z / count, zx - z * x / count
    # The least eigenvalue, by the trigonometric solution of the cubic.
    mean = (xx + yy + zz) / 3
    xx, yy, zz = xx - mean, yy - mean, zz - mean
    radius = max(math.sqrt((xx * xx + yy * yy + zz * zz) / 6 + (xy * xy + yz * yz + zx * zx) / 3), 1e-60)
    determinant = xx * yy * zz + 2 * xy * yz * zx - xx * yz * yz - yy * zx * zx - zz * xy * xy
    least = mean + 2 * radius * math.cos((math.acos(min(max(determinant / (2 * radius**3), -1), 1)) + 2 * math.pi) / 3)
    if not mean > 0:
        return 1.0
    return math.sqrt((least if least > 1e-6 * mean else mean) / count)


@called
def _list_children(space: Workspace, chosen: Array, start: int, stretches: Array) -> int:
    """Order the particles by the sets that they were linked into, and list the large ones. Gives their number."""
    parents, places, count = space.links.parents, space.integers, len(chosen)
    for slot in range(count):
        places[slot] = 0
        places[set_of(parents, slot)] += 1
    children = rest = 0
    for slot in range(count):
        size, places[slot] = places[slot], -1
        if FEWEST <= size < count:
            stretches[children, 0], stretches[children, 1] = start + rest, start + rest + size
            places[slot], children, rest = rest, children + 1, rest + size
    for slot in range(count):
        found = set_of(parents, slot)
        if places[found] >= 0:
            chosen[places[found]] = space.tree.members[slot]
            places[found] += 1
        else:
            chosen[rest] = space.tree.members[slot]
            rest += 1
    return children

"""Seeds: one at each deepest subgroup, which then take the particles of the subgroups above, level by level.

A particle goes to the seed that is nearest by d^2 = |x - x_seed|^2 / r_dyn^2 + |v - v_seed|^2 / sigma_v^2, where
r_dyn is the virial radius of a halo whose circular velocity there is the seed's V_max.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import called, inlined, kernel
from ginkaku.halos.builtin.groups import Groups
from ginkaku.halos.builtin.subgroups import FEWEST, Hierarchy

_SHELLS = 50  # in the rough profile that gives r_dyn
_RUN = 128  # particles that share a shortlist of seeds
_DISTINCT = 10.0  # standard errors by which a seed must stand apart from the main one

SEED = np.dtype(
    [
        ("core", np.float32, 6),  # its position and its velocity, each from the level where it was best determined
        ("frame", np.float32, 6),  # that position, and the mean velocity of all its particles
        ("weights", np.float32, 6),  # 1 / r_dyn^2 and 1 / sigma_v^2
        ("errors", np.float64, 2),  # the squared standard errors of the core's position and velocity
        ("sums", np.float64, (2, 6)),  # of its particles' coordinates, and of their squares
        ("radius", np.float64),  # r_dyn
        ("shell_width", np.float64),
        ("reach", np.float64),  # d^2 of its parent's core; a particle that is further goes to the parent
        ("shells", np.int32, _SHELLS),
        ("count", np.int32),  # its particles; 0 if there is no such seed, or it was merged
        ("parent", np.int32),  # -1 for the main seed of a group
    ]
)
Seed = Any


class Scales(NamedTuple):
    virial: float  # a sphere of radius r at the virial density holds virial r^3 particles
    softening: float  # Mpc/h


def grow_seeds(groups: Groups, hierarchy: Hierarchy, scales: Scales) -> tuple[Array, Array]:
    """The seeds, and which of them has each particle of `hierarchy.order`.

    A deepest subgroup that starts at place p of that order has the seed p // FEWEST, which no other can have.
    """
    seeds = np.zeros(len(groups.phase) // FEWEST + 1, SEED)
    owners = np.full(len(groups.phase), -1, np.int32)
    lists = [np.empty((2, len(seeds)), np.int32) for _ in range(threads.count())]
    threads.share(_grow, len(hierarchy.counts), groups.edges, groups.phase, hierarchy, scales, seeds, owners, own=lists)
    return seeds, owners


@kernel
def _grow(
    queue: threads.Queue,
    edges: Array,
    phase: Array,
    hierarchy: Hierarchy,
    scales: Scales,
    seeds: Array,
    owners: Array,
    lists: Array,
) -> None:
    """A group's particles and seeds are its own, so threads cannot collide."""
    while True:
        group = threads.claim(queue)
        if group < 0:
            return
        for subgroup in range(edges[group] + hierarchy.counts[group] - 1, edges[group] - 1, -1):
            start, stop = hierarchy.stretches[subgroup, 0], hierarchy.stretches[subgroup, 1]
            chosen, theirs, found = hierarchy.order[start:stop], owners[start:stop], 0
            for seed in range(start // FEWEST, stop // FEWEST):
                lists[0, found] = seed
                found += seeds[seed].count > 0
            if found == 0:
                lists[0, 0] = start // FEWEST
            living = lists[0][: _merge_doubtful(seeds, lists[0][: max(found, 1)], theirs, scales)]
            _assign(seeds, living, phase, chosen, theirs, lists[1])
            _measure(seeds, living, phase, chosen, theirs, scales)
            _choose_parents(seeds, living)


@inlined
def _distance(seed: Seed, point: simd.Vector) -> float:
    offset = point - simd.load(seed.frame, 0, 6)
    return simd.total(offset * offset * simd.load(seed.weights, 0, 6))


@inlined
def _main(seeds: Array, living: Array) -> int:
    """The first of those with the highest V_max."""
    main = living[0]
    for seed in living:
        main = seed if seeds[seed].radius > seeds[main].radius else main
    return main


@called
def _merge_doubtful(seeds: Array, living: Array, owners: Array, scales: Scales) -> int:
    """Give the main seed those that may be its noise, or that gravity cannot tell from it. Gives the number left."""
    main, kept = _main(seeds, living), 0
    for index in living:
        seed = seeds[index]
        offset = simd.load(seed.core, 0, 6) - simd.load(seeds[main].core, 0, 6)
        apart = simd.total(simd.keep(offset * offset, simd.arange(6) < 3))
        faster = simd.total(simd.keep(offset * offset, simd.arange(6) > 2))
        noise = apart * seed.errors[1] + faster * seed.errors[0] <= 2 * _DISTINCT**2 * seed.errors[0] * seed.errors[1]
        if index != main and (
            noise or (apart < (1.5 * scales.softening) ** 2 and _comoving(seed, seeds[main], faster))
        ):
            seed.count = 0
        else:
            living[kept] = index
            kept += 1
    if kept < len(living):
        for place, owner in enumerate(owners):
            if owner >= 0 and seeds[owner].count == 0:
                owners[place] = main
    return kept


@inlined
def _comoving(seed: Seed, other: Seed, squared_speed: float) -> bool:
    return math.sqrt(squared_speed) < 1.5 * (1 / math.sqrt(seed.weights[3]) + 1 / math.sqrt(other.weights[3]))


@called
def _assign(seeds: Array, living: Array, phase: Array, chosen: Array, owners: Array, shortlist: Array) -> None:
    """Give a seed to each particle that has none. Those are the last, and neighbours among them are close."""
    main, free = _main(seeds, living), len(owners)
    while free > 0 and owners[free - 1] < 0:
        free -= 1
        owners[free] = main
    seeds[main].parent = -1
    for start in range(free, len(owners) if len(living) > 1 else free, _RUN):
        run = chosen[start : start + _RUN]
        rivals = shortlist[: _shortlist(seeds, living, main, phase, run, shortlist)]
        for place, i in enumerate(run):
            point = simd.load(phase[i], 0, 6)
            owner, nearest = main, _distance(seeds[main], point)
            for rival in rivals:
                distance = _distance(seeds[rival], point)
                if distance < nearest:
                    owner, nearest = rival, distance
            while seeds[owner].parent >= 0 and _distance(seeds[owner], point) > seeds[owner].reach:
                owner = seeds[owner].parent
                owner = owner if seeds[owner].count else main
            owners[start + place] = owner


@inlined
def _shortlist(seeds: Array, living: Array, main: int, phase: Array, run: Array, shortlist: Array) -> int:
    """List the seeds that could be nearer than the main one to some point of the box around a run of particles."""
    low = high = simd.load(phase[run[0]], 0, 6)
    bound, found = np.float32(0), 0
    for i in run:
        point = simd.load(phase[i], 0, 6)
        low, high, bound = (
            simd.minimum(low, point),
            simd.maximum(high, point),
            max(bound, _distance(seeds[main], point)),
        )
    for seed in living:
        shortlist[found] = seed
        found += (
            _distance(seeds[seed], simd.minimum(simd.maximum(simd.load(seeds[seed].frame, 0, 6), low), high)) < bound
        )
    return found


@called
def _measure(seeds: Array, living: Array, phase: Array, chosen: Array, owners: Array, scales: Scales) -> None:
    """Set the core, the frame and the metric of each seed from its particles."""
    for index in living:
        seeds[index].count, seeds[index].sums[:], seeds[index].shells[:] = 0, 0, 0
    for place, i in enumerate(chosen):
        seed = seeds[owners[place]]
        seed.count += 1
        for axis in range(6):
            seed.sums[0, axis] += phase[i, axis]
            seed.sums[1, axis] += np.float64(phase[i, axis]) ** 2
    for index in living:
        _place(seeds[index])
        seeds[index].shell_width = np.cbrt(seeds[index].count / scales.virial) / _SHELLS
    for place, i in enumerate(chosen):
        seed = seeds[owners[place]]
        offset = simd.load(phase[i], 0, 3) - simd.load(seed.core, 0, 3)
        shell = math.sqrt(simd.total(offset * offset)) / seed.shell_width
        if shell < _SHELLS:
            seed.shells[int(shell)] += 1
    for index in living:
        seed, enclosed, deepest = seeds[index], 0, 0.0
        for shell in range(_SHELLS):
            enclosed += seed.shells[shell]
            deepest = max(deepest, enclosed / max((shell + 1) * seed.shell_width, scales.softening))
        seed.radius = math.sqrt(deepest / scales.virial) if deepest else _SHELLS * seed.shell_width
        seed.weights[:3] = 1 / seed.radius**2


@inlined
def _place(seed: Seed) -> None:
    for half in range(2):  # position, then velocity
        variance = 0.0
        for axis in range(3 * half, 3 * half + 3):
            seed.frame[axis] = mean = seed.sums[0, axis] / seed.count
            variance += seed.sums[1, axis] / seed.count - mean**2
        variance = max(variance, 1e-14)
        if seed.errors[half] == 0 or variance / seed.count < seed.errors[half]:
            seed.errors[half] = variance / seed.count
            for axis in range(3 * half, 3 * half + 3):
                seed.core[axis] = seed.frame[axis]
    for axis in range(3):
        seed.frame[axis], seed.weights[3 + axis] = seed.core[axis], 1 / variance


@called
def _choose_parents(seeds: Array, living: Array) -> None:
    """A seed's parent is the larger seed that its core is nearest to."""
    main = _main(seeds, living)
    for index in living:
        seed, core = seeds[index], simd.load(seeds[index].core, 0, 6)
        parent, nearest = main, _distance(seeds[main], core)
        for other in living:
            if seeds[other].radius > seed.radius and _distance(seeds[other], core) < nearest:
                parent, nearest = other, _distance(seeds[other], core)
        seed.parent = -1 if index == main else parent
        seed.reach = _distance(seed, simd.load(seeds[parent].core, 0, 6))

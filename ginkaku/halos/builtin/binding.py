"""Unbinding, and what is measured from the bound particles: V_max and spherical masses."""

import math
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import GRAVITY
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import called, inlined, kernel
from ginkaku.compute.order import sort_in_place
from ginkaku.compute.simd import LANES
from ginkaku.halos.builtin.workspace import Workspace, plant_particles, workspaces
from ginkaku.halos.epoch import Epoch
from ginkaku.spatial.kdtree import push_children, to_point
from ginkaku.spatial.particles import as_tuple

_OPENING = 0.7  # a node's monopole stands in for it if its diagonal is below this times its distance
_CORE_RADIUS = 0.1  # of the virial radius: the particles within give the halo's velocity,
_CORE_PARTICLES = 100  # or this many innermost, if that is more
INDEX = np.int64(2**32 - 1)  # the bits of a key that number its particle; the others have its radius

CANDIDATE = np.dtype(
    [
        ("position", np.float32, 3),  # given: its core, in the offsets of its group
        ("own", np.int64, 2),  # given: the stretch of particles that it and its substructure have
        ("sources", np.int64, 2),  # given: the stretch whose gravity counts, which includes that
        ("alone", np.int64),  # given: how many particles at the start of its stretch are in no substructure
        ("is_subhalo", np.bool_),  # given
        ("velocity", np.float32, 3),
        ("turning", np.float32, 3),  # the sum of r x v over the bound particles within the virial radius
        ("within_virial", np.int64),  # particles, bound or not
        ("bound_virial", np.int64),
        ("bound_200m", np.int64),
        ("deepest", np.float64),  # the highest N(<r) / r of the bound particles
        ("r_vmax", np.float64),
        ("variance", np.float64),  # of the velocities of the bound particles within the virial radius
    ],
    align=True,
)
Candidate = Any


class Physics(NamedTuple):
    virial: float  # a sphere of radius r at the virial density holds virial r^3 particles
    mean_200: float  # the same at 200 times the mean density
    softening: float  # Mpc/h
    strength: float  # G m / a, in (km/s)^2 Mpc/h
    flow: float  # a H, in km/s per Mpc/h


def physics_of(epoch: Epoch) -> Physics:
    virial, mean_200 = (epoch.sphere_mass(1.0, delta) / epoch.particle_mass for delta in (epoch.Delta_vir, 200))
    return Physics(virial, mean_200, epoch.softening, GRAVITY * epoch.particle_mass / epoch.a, epoch.a * epoch.hubble)


def weigh(candidates: Array, phase: Array, physics: Physics) -> Array:
    """Fill in what is not given. Return each particle's energy in its own candidate, or 0 if it has none."""
    spaces = workspaces(3, np.diff(candidates["sources"]).max(initial=0))
    numbers, energies = np.arange(len(phase), dtype=np.int32), np.zeros(len(phase), np.float32)
    threads.share(_weigh, len(candidates), candidates, phase, numbers, physics, energies, own=spaces)
    return energies


@kernel
def _weigh(
    queue: threads.Queue,
    candidates: Array,
    phase: Array,
    numbers: Array,
    physics: Physics,
    energies: Array,
    space: Workspace,
) -> None:
    """Each candidate goes to one thread, and writes the energies of only those particles that are its own alone."""
    while True:
        task = threads.claim(queue)
        if task < 0:
            return
        halo = candidates[task]
        unit = plant_particles(space, phase, numbers[halo.sources[0] : halo.sources[1]], 1.0, 1.0)
        potentials(space, halo.own[0], halo.own[1], physics.softening * unit, unit)
        particles = phase[halo.own[0] : halo.own[1]]
        outwards = space.integers[: len(particles)]
        sort_outwards(particles, simd.load(halo.position, 0, 3), outwards)
        _weigh_bound(halo, particles, outwards, space.floats[0], physics)
        for i in range(halo.alone):
            motion = simd.load(particles[i], 3, 3) - simd.load(halo.velocity, 0, 3)
            energies[halo.own[0] + i] = simd.total(motion * motion) / 2 - physics.strength * space.floats[0, i]


@called
def potentials(space: Workspace, first: int, stop: int, softening: float, unit: float) -> None:
    """Set space.floats[0] to the sum of 1 / max(r, softening) in h/Mpc, for the tree's particles [first, stop)."""
    tree, stack, floor = space.tree, space.stack, np.float32(min(softening, 1e15) ** 2)
    for leaf in tree.nodes[: tree.used[0]]:
        if leaf.child:
            continue
        summed, present = simd.zeros(LANES), simd.arange(LANES) < leaf.count
        stack[0], waiting = 0, 1
        while waiting:
            waiting -= 1
            node = tree.nodes[stack[waiting]]
            squared, half = to_point(tree, leaf.start, node.mean), simd.load(node.half, 0, 3)
            if not simd.bits(present & (squared < np.float32(4 / _OPENING**2) * simd.total(half * half))):
                summed += simd.inverse_sqrt(simd.maximum(squared, floor)) * node.count
            elif node.child:
                waiting = push_children(node, stack, waiting)
            else:
                for slot in range(node.start, node.start + node.count):
                    summed += simd.inverse_sqrt(
                        simd.maximum(to_point(tree, leaf.start, tree.coordinates[:, slot]), floor)
                    )
        for lane in range(leaf.count):
            i = tree.members[leaf.start + lane]
            if first <= i < stop:
                space.floats[0, i - first] = (simd.lane(summed, lane) - 1 / math.sqrt(floor)) * unit  # less its own


@inlined
def sort_outwards(particles: Array, centre: simd.Vector, keys: Array) -> None:
    """Give each particle a key, and put those in order of distance from a centre."""
    for i in range(len(particles)):
        offset = simd.load(particles[i], 0, 3) - centre
        keys[i] = np.int64(np.float32(math.sqrt(simd.total(offset * offset))).view(np.int32)) << 32 | i
    sort_in_place(keys)


@inlined
def is_bound(particle: Array, centre: simd.Vector, frame: simd.Vector, potential: float, physics: Physics) -> bool:
    motion = simd.load(particle, 3, 3) - frame + (simd.load(particle, 0, 3) - centre) * physics.flow
    return not simd.total(motion * motion) / 2 > physics.strength * potential


@inlined
def radius_in(key: int) -> float:
    return np.int32(key >> 32).view(np.float32)  # type: ignore[return-value]


@inlined
def mean_velocity(particles: Array, keys: Array) -> simd.Vector:
    first, summed = simd.load(particles[keys[0] & INDEX], 3, 3), simd.zeros(3)
    for key in keys:
        summed += simd.load(particles[key & INDEX], 3, 3) - first
    return first + summed * (1 / len(keys))


@inlined
def _cross(first: simd.Vector, second: simd.Vector) -> simd.Vector:
    (x, y, z), (u, v, w) = as_tuple(first), as_tuple(second)
    return simd.pack((y * w - z * v, z * u - x * w, x * v - y * u))


@called
def _weigh_bound(halo: Candidate, particles: Array, outwards: Array, depths: Array, physics: Physics) -> None:
    """One pass of unbinding. A subhalo's outskirts are mixed with its host, so it is judged in its core's frame."""
    inside = core = 0
    for rank, key in enumerate(outwards):
        inside = rank + 1 if rank + 1 > physics.virial * max(radius_in(key), physics.softening) ** 3 else inside
    halo.within_virial = inside
    if inside == 0:
        return
    while core < inside and (
        core < _CORE_PARTICLES or radius_in(outwards[core]) < _CORE_RADIUS * radius_in(outwards[inside - 1])
    ):
        core += 1
    velocity = mean_velocity(particles, outwards[:core])
    simd.store(halo.velocity, 0, velocity)
    frame, bound = velocity if halo.is_subhalo else mean_velocity(particles, outwards[:inside]), 0
    drift, turning, squares = simd.zeros(3), simd.zeros(3), 0.0
    for key in outwards:
        i, radius = key & INDEX, max(radius_in(key), physics.softening)
        if not is_bound(particles[i], simd.load(halo.position, 0, 3), frame, depths[i], physics):
            continue
        bound += 1
        motion = simd.load(particles[i], 3, 3) - frame
        drift, squares = drift + motion, squares + simd.total(motion * motion)
        turning += _cross(simd.load(particles[i], 0, 3) - simd.load(halo.position, 0, 3), motion)
        if bound > physics.mean_200 * radius**3:
            halo.bound_200m = bound
        if bound > physics.virial * radius**3:
            halo.bound_virial = bound
            simd.store(halo.turning, 0, turning)
            halo.variance = (squares - simd.total(drift * drift) / bound) / bound
            if bound / radius > halo.deepest:
                halo.deepest, halo.r_vmax = bound / radius, radius

"""Counting the particles of the tiled box in HEALPix pixels, as the light cone sweeps over them.

The cone is painted in thin slabs, each from the particles at the slab's middle time. A particle belongs to a slab if it
is inside the cone when the slab's time begins, and outside when it ends.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.compute.messages import share_of
from ginkaku.dynamics.observing import Moment
from ginkaku.sky.background import copies_between
from ginkaku.sky.pixels import Pixels
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.particles import BOX, moved

_RUN = 64  # consecutive particles, which lie close together and share one test of each copy of the box
_FOUND = 2048  # directions that wait for their pixels, in the cache
_ROOM = 1 << 19  # pixels that each thread finds before they are added to the map
_ARCTANGENT = tuple((-1) ** n / (2 * n + 1) for n in range(12, -1, -1))  # Taylor's series, good to 2e-12 up to pi / 8


class Slab(NamedTuple):
    """Lengths are in Mpc/h, and drifts in Mpc/h per km/s."""

    near: float
    far: float
    to_near: float  # the drift from the middle time to when the cone is at `near`
    to_far: float  # which is negative


class _Geometry(NamedTuple):
    slab: Slab
    corners: Array  # (3, copies): of the box's copies, from the observer
    unit: float  # Mpc/h for each fixed-point unit
    drift: float  # from the origins of the paths, in fixed-point units per km/s
    axis: tuple[float, float, float]  # of the footprint
    cosine: float  # of an angle a little wider than its radius
    sine: float
    nside: float


class _Scratch(NamedTuple):
    run: Array  # (9, _RUN): a run's positions at the middle time, at the start and at the end
    is_near: Array  # (copies,) bool
    crosses: Array  # (_RUN,) uint8
    found: Array  # (3, _FOUND + _RUN)
    pixels: Array  # int32
    cursor: Array  # the next run, the end of this thread's runs, and the next copy


def paint(
    comm: Comm, moment: Moment, box: float, observer: list[float], slab: Slab, sky: Pixels, counts: Array
) -> None:
    """Add a slab's particles to `counts`, which is this rank's equal share of the stored pixels."""
    paths, disc = moment.paths, sky.footprint
    margin = 0.05 * (slab.far - slab.near)  # a particle moves far less than this while light crosses the slab
    corners = np.ascontiguousarray(copies_between(box, observer, slab.near - margin, slab.far + margin).T)
    angle = min(math.radians(disc.radius) + 2 / sky.nside, math.pi) if disc else math.pi
    axis = disc.axis if disc else (0.0, 0.0, 1.0)
    geometry = _Geometry(
        slab, corners, box / BOX, float(moment.drift), axis, math.cos(angle), math.sin(angle), float(sky.nside)
    )
    edges = np.linspace(0, -(-len(paths) // _RUN), threads.count() + 1).astype(np.int64)
    scratch = [
        _Scratch(
            np.zeros((9, _RUN)),
            np.empty(corners.shape[1], np.bool_),
            np.empty(_RUN, np.uint8),
            np.empty((3, _FOUND + _RUN)),
            np.empty(_ROOM + 2 * (_FOUND + _RUN), np.int32),
            np.array([start, stop, 0]),
        )
        for start, stop in itertools.pairwise(edges)
    ]
    size = sky.stored.stop - sky.stored.start
    stops, first = (
        sky.stored.start + size * np.arange(1, comm.size) // comm.size,
        sky.stored.start + share_of(comm, size).start,
    )
    while comm.allreduce(sum(int(own.cursor[0] < own.cursor[1]) for own in scratch)):
        lengths = threads.on_each(
            lambda thread: _find_pixels(paths.positions, paths.velocities, geometry, scratch[thread])
        )
        batches = [own.pixels[:length] for own, length in zip(scratch, lengths, strict=True)]
        if comm.size > 1:
            pixels = np.concatenate(batches)
            batches = [Delivery(comm, np.searchsorted(stops, pixels, side="right"))(pixels)]
        for pixels in batches:
            _add(pixels, first, counts)


@kernel
def _add(pixels: Array, first: int, counts: Array) -> None:
    for pixel in pixels:
        if 0 <= pixel - first < len(counts):
            counts[np.uint64(pixel - first)] += 1


@kernel
def _find_pixels(origins: Array, velocities: Array, geometry: _Geometry, scratch: _Scratch) -> int:
    """List the pixels of the slab's particles from the cursor on, until the list is full. Return its length."""
    cursor, length, waiting = scratch.cursor, 0, 0
    while cursor[0] < cursor[1] and length < _ROOM:
        count = min(_RUN, len(origins) - cursor[0] * _RUN)
        _mark_copies(
            _load_run(origins, velocities, cursor[0] * _RUN, count, geometry, scratch.run), geometry, scratch.is_near
        )
        while cursor[2] < len(scratch.is_near) and length < _ROOM:
            if scratch.is_near[cursor[2]]:
                waiting = _list_crossing(count, cursor[2], geometry, scratch, waiting)
                if waiting >= _FOUND:
                    length, waiting = (
                        length + _to_pixels(scratch.found, waiting, geometry.nside, scratch.pixels[length:]),
                        0,
                    )
            cursor[2] += 1
        if cursor[2] == len(scratch.is_near):
            cursor[0], cursor[2] = cursor[0] + 1, 0
    return length + _to_pixels(scratch.found, waiting, geometry.nside, scratch.pixels[length:])


@inlined
def _load_run(origins: Array, velocities: Array, first: int, count: int, geometry: _Geometry, run: Array) -> tuple:
    """Work out a run's positions. Return the centre and the radius of a sphere that holds them at all three times."""
    x, width_x = _load_axis(origins[first : first + count], velocities[first : first + count], 0, geometry, run)
    y, width_y = _load_axis(origins[first : first + count], velocities[first : first + count], 1, geometry, run)
    z, width_z = _load_axis(origins[first : first + count], velocities[first : first + count], 2, geometry, run)
    return x, y, z, math.sqrt(width_x**2 + width_y**2 + width_z**2) / 2 * (1 + 1e-9) + 1e-6


@inlined
def _load_axis(origins: Array, velocities: Array, axis: int, geometry: _Geometry, run: Array) -> tuple[float, float]:
    low, high = 1e30, -1e30
    for i in range(len(origins)):
        speed = np.float64(velocities[i, axis])
        run[axis, i] = now = moved(origins[i, axis], speed * geometry.drift) * geometry.unit
        run[3 + axis, i] = early = now + speed * geometry.slab.to_far
        run[6 + axis, i] = late = now + speed * geometry.slab.to_near
        low, high = min(low, min(early, late)), max(high, max(early, late))
    return (low + high) / 2, high - low


@inlined
def _mark_copies(sphere: tuple, geometry: _Geometry, is_near: Array) -> None:
    """Mark the copies in which a sphere touches the slab and the footprint."""
    corners, radius, axis = geometry.corners, sphere[3], geometry.axis
    inner, outer = max(geometry.slab.near - radius, 0.0) ** 2, (geometry.slab.far + radius) ** 2
    for copy in range(len(is_near)):
        x, y, z = sphere[0] + corners[0, copy], sphere[1] + corners[1, copy], sphere[2] + corners[2, copy]
        squared, along = x * x + y * y + z * z, x * axis[0] + y * axis[1] + z * axis[2]
        outside = math.sqrt(max(squared - along * along, 0.0)) * geometry.cosine - along * geometry.sine
        is_near[copy] = (squared >= inner) & (squared <= outer) & (outside <= radius)


@inlined
def _list_crossing(count: int, copy: int, geometry: _Geometry, scratch: _Scratch, waiting: int) -> int:
    """Append the directions of a run's particles that the cone passes in one copy. Return the list's new length."""
    run, found, crosses, corners = scratch.run, scratch.found, scratch.crosses, geometry.corners
    x, y, z, near, far = corners[0, copy], corners[1, copy], corners[2, copy], geometry.slab.near, geometry.slab.far
    for i in range(count):
        early = (run[3, i] + x) ** 2 + (run[4, i] + y) ** 2 + (run[5, i] + z) ** 2
        late = (run[6, i] + x) ** 2 + (run[7, i] + y) ** 2 + (run[8, i] + z) ** 2
        crosses[i] = (early < far * far) & (late >= near * near)
    place = np.uint64(waiting)
    for i in range(count):
        found[0, place], found[1, place], found[2, place] = run[0, i] + x, run[1, i] + y, run[2, i] + z
        place += np.uint64(crosses[i])
    return np.int64(place)  # type: ignore[return-value]


@inlined
def _to_pixels(found: Array, count: int, nside: float, pixels: Array) -> int:
    """Write the RING pixel of each direction, by Gorski et al. (2005). The loop has no branch, and is vectorised."""
    for i in range(count):
        x, y, z = found[0, i], found[1, i], found[2, i]
        inverse, quadrants = 1 / math.sqrt(x * x + y * y + z * z + 1e-200), _quadrants(x, y)
        height, middle = z * inverse, nside * (0.5 + quadrants)
        rising, falling = np.floor(middle - 0.75 * nside * height), np.floor(middle + 0.75 * nside * height)
        ring = nside + rising - falling  # from the first of the equatorial belt
        place = np.floor((rising + falling - nside + 2 - (ring + 1 - 2 * np.floor((ring + 1) / 2))) / 2)
        belt = 2 * nside * (nside - 1) + 4 * nside * ring + (place - 4 * nside if place >= 4 * nside else place)

        within, depth = quadrants - np.floor(quadrants), nside * math.sqrt(3 * max(1 - abs(height), 0.0))
        ring = np.floor(within * depth) + np.floor((1 - within) * depth) + 1  # from the nearer pole
        cap = (2 * ring * (ring - 1) if z > 0 else 12 * nside**2 - 2 * ring * (ring + 1)) + np.floor(quadrants * ring)
        pixels[i] = np.int32(belt if abs(height) <= 2 / 3 else cap)
    return count


@inlined
def _quadrants(x: float, y: float) -> float:
    """Return the longitude in right angles, from 0 to just under 4."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y)) + 1e-200
    is_wide = small > (math.sqrt(2) - 1) * large
    t = (small - large if is_wide else small) / (small + large if is_wide else large)
    series = 0.0
    for term in _ARCTANGENT:
        series = series * (t * t) + term
    angle = series * t * (2 / math.pi) + (0.5 if is_wide else 0.0)
    angle = 1 - angle if abs(y) > abs(x) else angle
    angle = 2 - angle if x < 0 else angle
    return min(4 - angle if y < 0 else angle, 4 - 1e-11)

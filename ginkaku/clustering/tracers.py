"""The points that a survey statistic is measured for, and where a distant observer sees them."""

from dataclasses import dataclass

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import hash_of_rows
from ginkaku.compute import threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.particles import BOX, moved

AXES = "xyz"


@dataclass(frozen=True, kw_only=True)
class Tracer:
    """One rank's share of the particles, or of a sample."""

    name: str
    positions: Array  # (n, 3) fixed-point
    velocities: Array  # (n, 3) float32
    box_speed: float  # the Hubble flow across the box, in the unit of the velocities
    count: int  # on all ranks
    reason: str = ""  # why its statistics cannot be trusted, if so

    def seen_along(self, axis: int) -> Array:
        """The positions in redshift space, s = x + v / (a H) along one axis."""
        seen = np.empty_like(self.positions)
        threads.split(_shift, len(seen), self.positions, self.velocities, axis, BOX / self.box_speed, seen)
        return seen


def shared_points(comm: Comm, first: Tracer, second: Tracer) -> int:
    """How many points two samples have in common. Those of one halo are on one rank in all samples."""
    own = np.isin(hash_of_rows(first.positions), hash_of_rows(second.positions)).sum()
    return int(comm.allreduce(own))


def towards(positions: Array, axis: int) -> Array:
    """The same points with their axes in cyclic order, so that the line of sight is the last."""
    return np.ascontiguousarray(np.roll(positions, 2 - axis, axis=1))


@kernel
def _shift(start: int, stop: int, positions: Array, velocities: Array, axis: int, scale: float, seen: Array) -> None:
    for i in range(start, stop):
        for each in range(3):
            seen[i, each] = positions[i, each]
        seen[i, axis] = moved(positions[i, axis], velocities[i, axis] * scale)

"""The short-range force on all particles or some, at any time within a mesh step."""

from collections.abc import Iterator

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import kernel
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.gravity.groups import Paths, Runs, batches_of, form_groups, update_trees
from ginkaku.gravity.law import ForceLaw
from ginkaku.gravity.pairs import pair_law
from ginkaku.gravity.split import CUT_OFF, SPLITS
from ginkaku.gravity.trees import plant_forest
from ginkaku.gravity.walk import SHARING, Forces, Walk, make_scratch, walk_groups
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.ghost_paths import GhostPaths
from ginkaku.spatial.ghosts import Ghosts
from ginkaku.spatial.particles import BOX, Particles
from ginkaku.spatial.sorting import MAX_ON_A_RANK
from ginkaku.spatial.tiles import tile_keys, tiles_covering

_TILE_SPACINGS = 4.0  # a tile's side in mean particle spacings
_FEWEST_TILES = 4  # along a side; with _THICKEST_SKIN it keeps a group's extent within 3/8 of the box
_THICKEST_SKIN = 1 / 16  # of the box


def tiles_per_side(count: int) -> int:
    return max(_FEWEST_TILES, round(count ** (1 / 3) / _TILE_SPACINGS))


class ShortRange:
    """Ghosts and trees for one rank's particles, good until any particle has moved further than `skin`.

    Until then the particles stay on their rank and in their order, and `particles.positions` holds the origins of
    straight paths. A kick may change the path of each particle whose force was last asked for, and of no other.
    """

    def __init__(
        self, comm: Comm, law: ForceLaw, domains: Domains, particles: Particles, skin: float, watch: Stopwatch
    ) -> None:
        """`skin` is in Mpc/h, and may be granted only in part. Every particle must lie in its rank's domain."""
        self.skin = min(skin, _THICKEST_SKIN * law.box)
        self._law, self._pairs, self._particles, self._watch = law, pair_law(law), particles, watch
        # Of a pair that comes within the cut-off, both may have moved.
        reach = int((law.cut_off + 2 * self.skin) * BOX / law.box) + 1
        with watch("ghosts"):
            self._ghosts = GhostPaths(Ghosts(comm, domains, particles.positions, reach), particles)
        with watch("tree"):
            own = len(particles)
            tiles = tiles_covering(
                domains.lower[comm.rank], domains.upper[comm.rank], tiles_per_side(law.count), reach + 2
            )
            keys = np.empty(own + len(self._ghosts.origins), np.int32)
            tile_keys(particles.positions, tiles, keys[:own])
            tile_keys(self._ghosts.origins, tiles, keys[own:])
            self._runs, self._forest = Runs.of(keys[:own]), plant_forest(tiles, keys)
            self._flags = np.zeros(len(keys), np.bool_)  # marks the active particles
            self._scratch = [make_scratch(self._forest, law.dtype) for _ in range(threads.count())]
            self._spare = [np.empty(len(keys) + 1, np.int32) for _ in range(threads.count())]
        self._work = np.zeros(len(keys) // SHARING + 1, np.int64)
        self._last_active: Array | None = None

    @property
    def interactions(self) -> int:
        """How many pair interactions this rank has summed."""
        return sum(int(scratch.interactions[0]) for scratch in self._scratch)

    def free(self) -> Array:
        """Free the trees, and return what each particle's forces have cost, in pair interactions."""
        members = self._forest.members
        del self._forest, self._scratch
        work = np.empty(len(members), np.float32)
        threads.split(_share_out, len(members), self._work, members, work)
        return work[: len(self._particles)]

    def forces(self, active: Array | None = None, *, drift: float = 0.0, travel: float = 0.0) -> Forces:
        """The accelerations of the `active` particles, whose indices must rise, or of all.

        The particles are at origin + velocity * drift, with `drift` in Mpc/h per km/s. None is further than `travel`
        Mpc/h from where it started. The first call must have no drift.
        """
        (forces,) = self.in_batches(MAX_ON_A_RANK, active, drift, travel)
        return forces

    def in_batches(self, size: int, active: Array | None, drift: float, travel: float) -> Iterator[Forces]:
        """The same for about `size` particles a thread at a time. Each batch may be kicked before the next."""
        law, particles, fixed = self._law, self._particles, BOX / self._law.box
        if drift:
            with self._watch("ghosts"):
                self._ghosts.refresh(self._last_active)
        self._last_active = active
        with self._watch("tree"):
            self._flags[: len(particles)] = active is None
            if active is not None:
                threads.split(_flag, len(active), active, self._flags)
            reach = (law.cut_off + travel) * fixed + 2
            ghosts = self._ghosts.origins, self._ghosts.velocities
            paths = Paths(particles.positions, particles.velocities, *ghosts, np.float32(drift * fixed))
            counts = update_trees(self._forest, paths, self._runs, active, reach)
        unit = law.cut_off / CUT_OFF
        strength = law.particle_strength / unit**2
        widest = min(law.theta, SPLITS[law.split].widest_node) * law.cut_off * fixed
        walk = Walk(law.cut_off * fixed, reach, self._pairs, float(law.theta), widest, strength, strength / unit)
        for tiles in batches_of(counts, size * threads.count()):
            with self._watch("tree"):
                groups = form_groups(self._forest, tiles, counts, self._flags, walk.cut_off, self._spare)
            with self._watch("walk"):
                forces = walk_groups(self._forest, groups, walk, self._scratch, self._work)
            yield forces


@kernel
def _flag(start: int, stop: int, active: Array, flags: Array) -> None:
    for i in active[start:stop]:
        flags[np.uint32(i)] = True


@kernel
def _share_out(start: int, stop: int, shared: Array, members: Array, work: Array) -> None:
    for slot in range(np.uint64(start), np.uint64(stop)):
        work[np.uint32(members[slot])] = shared[slot // np.uint64(SHARING)] / SHARING

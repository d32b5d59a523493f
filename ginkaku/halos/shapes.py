"""The shapes of a catalogue's haloes, from their members and those of their subhaloes at any depth."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import mix
from ginkaku.compute.messages import largest, shared_errors
from ginkaku.compute.simd import LANES
from ginkaku.halos.ellipsoids import FRACTIONS, TENSORS, Clouds, Ellipsoids, ellipticity, fit_ellipsoids, unmeasured
from ginkaku.halos.epoch import Epoch
from ginkaku.spatial.delivery import Delivery, equal_loads, first_row, look_up
from ginkaku.spatial.particles import BOX, Particles, to_fixed

OF_HALOS = ("id", "host_id", "x", "y", "z", "M_vir", "members")
_AXES = ("minor", "middle", "major")
_BATCH = 2048  # haloes whose rows a rank holds at a time, of 6 kB each


class ShapeFitter:
    """Each rank gets the shapes of its own stretch of the catalogue, a batch at a time.

    The first stretch has all the heavy haloes, so the fitting itself is dealt out: halo i goes to rank i mod ranks.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        particles: Particles,
        halos: Mapping[str, Array],
        read_members: Callable[[slice], Array],
        epoch: Epoch,
    ) -> None:
        """`halos` is this rank's stretch, and `read_members` reads any stretch of the catalogue's `member_ids`."""
        self._comm, self.ids = comm, halos["id"]
        self._counts = np.rint(halos["M_vir"] / epoch.particle_mass)
        deal = Delivery(comm, self.ids % comm.size)
        centres = deal(to_fixed(np.column_stack([halos[axis] for axis in "xyz"]) / epoch.box))
        batch_of = deal(np.arange(len(self.ids)) // _BATCH)
        slots = np.argsort(np.argsort(batch_of, kind="stable"))  # the haloes of one batch get slots in a row

        owners, positions = _dealt_members(comm, particles, halos, read_members)
        owners //= comm.size
        order = np.argsort(slots[owners], kind="stable")
        owners, offsets = owners[order], np.zeros((3, len(owners) + LANES), np.float32)
        for axis in range(3):
            apart = (positions[order, axis] - centres[owners, axis]).view(np.int32)
            offsets[axis, : len(owners)] = apart * np.float32(epoch.box / BOX)
        self._clouds = Clouds(offsets, np.searchsorted(slots[owners], np.arange(len(slots) + 1)))

    def batches(self, least: int) -> Iterator[dict[str, tuple[Array, str]]]:
        """This rank's rows of the `shapes` product, with their units. All ranks get as many batches, at least one."""
        comm, slot = self._comm, 0
        for start in range(0, int(largest(comm, max(len(self.ids), 1))[0]), _BATCH):
            ids, counts = self.ids[start : start + _BATCH], self._counts[start : start + _BATCH]
            asked = Delivery(comm, ids % comm.size)(counts)
            clouds = self._clouds._replace(edges=self._clouds.edges[slot : slot + len(asked) + 1])
            slot += len(asked)
            fits = fit_ellipsoids(clouds, _inside(asked), least)
            # Most haloes are too small for any shape, and their NaNs need not travel.
            large = counts >= least
            back, mine = Delivery(comm, ids[large] % comm.size), unmeasured((len(ids), len(TENSORS), len(FRACTIONS)))
            for field, values in zip(mine, fits, strict=True):
                field[large] = back.answer(values[asked >= least])
            yield _columns(ids, _inside(counts), mine)


def _inside(counts: Array) -> Array:
    """The particles in each ellipsoid, by halo and fraction, from those in M_vir."""
    return np.rint(np.outer(counts, FRACTIONS)).astype(np.int64)


def _columns(ids: Array, wanted: Array, fits: Ellipsoids) -> dict[str, tuple[Array, str]]:
    def column(values: Array, unit: str = "1") -> tuple[Array, str]:
        return np.broadcast_to(values, fits.converged.shape).ravel(), unit

    return {
        "id": column(ids[:, None, None]),
        "tensor": column(np.array(TENSORS, "S")[:, None]),
        "fraction": column(FRACTIONS),
        "particles": column(wanted[:, None, :]),
        "measured": column(np.isfinite(fits.lengths[..., 0])),
        "converged": column(fits.converged),
        "ellipticity": column(ellipticity(fits.lengths)),
        **{f"A{axis + 1}": column(fits.lengths[..., axis], "Mpc/h") for axis in range(3)},
        **{
            f"{name}_{along}": column(fits.directions[..., axis, component])
            for axis, name in enumerate(_AXES)
            for component, along in enumerate("xyz")
        },
        **{f"shift_{along}": column(fits.centres[..., component], "Mpc/h") for component, along in enumerate("xyz")},
    }


def _positions_of(comm: MPI.Comm, particles: Particles, wanted: Array) -> Array:
    """Particles and requests meet on the rank that their ID hashes to."""
    place, ask = (Delivery(comm, mix(ids) % np.uint64(comm.size)) for ids in (particles.ids, wanted))
    ids, positions, asked = place(particles.ids), place(particles.positions), ask(wanted)
    order, asking = np.argsort(ids), np.argsort(asked)
    ids, rows = ids[order], np.empty(len(asked), np.int64)
    rows[asking] = np.searchsorted(ids, asked[asking])
    with shared_errors(comm):
        if (ids[1:] == ids[:-1]).any():
            raise GinkakuError("the snapshot's ParticleIDs are not unique, so a halo's members cannot be told apart")
    return ask.answer(positions[order[rows]])


def _dealt_members(
    comm: MPI.Comm, particles: Particles, halos: Mapping[str, Array], read_members: Callable[[slice], Array]
) -> tuple[Array, Array]:
    """The particles of the haloes that are dealt to this rank: the id of each one's halo, and its position.

    A member counts for its own halo and for all hosts above that.
    """
    share = Delivery(comm, equal_loads(comm, halos["members"]))
    above, counts = share(halos["id"]), share(halos["members"])
    first = first_row(comm, int(counts.sum()))
    positions = _positions_of(comm, particles, read_members(slice(first, first + counts.sum())))
    all_owners, all_positions = [np.empty(0, np.int64)], [positions[:0]]
    while comm.allreduce(len(above)):
        owners = np.repeat(above, counts)
        deal = Delivery(comm, owners % comm.size)
        all_owners.append(deal(owners))
        all_positions.append(deal(positions))
        above = look_up(comm, halos["host_id"], above)
        hosted = above >= 0
        above, positions, counts = above[hosted], positions[np.repeat(hosted, counts)], counts[hosted]
    return np.concatenate(all_owners), np.concatenate(all_positions)

"""The shapes of a catalogue's haloes, from their members and those of their subhaloes at any depth."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import largest
from ginkaku.compute.simd import LANES
from ginkaku.files.products import StoredProduct, in_batches
from ginkaku.halos.ellipsoids import (
    FRACTIONS,
    SHAPES_A_HALO,
    TENSORS,
    Clouds,
    Ellipsoids,
    ellipticity,
    fit_ellipsoids,
    unmeasured,
)
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.members import dealt_members
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.particles import BOX, Particles, to_fixed

OF_HALOS = ("id", "host_id", "x", "y", "z", "M_vir", "members")
_AXES = ("minor", "middle", "major")
_BATCH = 2048  # haloes whose rows a rank holds at a time, of 6 kB each
_READ = 8192  # haloes whose stored rows it reads at a time


class ShapeFitter:
    """Each rank gets the shapes of its own stretch of the catalogue, a batch at a time."""

    def __init__(
        self,
        comm: Comm,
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

        owners, positions = dealt_members(comm, particles.ids, particles.positions, halos, read_members)
        owners //= comm.size
        order = np.argsort(slots[owners], kind="stable")
        owners, offsets = owners[order], np.zeros((3, len(owners) + LANES), np.float32)
        for axis in range(3):
            apart = (positions[order, axis] - centres[owners, axis]).view(np.int32)
            offsets[axis, : len(owners)] = apart * np.float32(epoch.box / BOX)
        self._clouds = Clouds(offsets, np.searchsorted(slots[owners], np.arange(len(slots) + 1)))

    def batches(self, least: int) -> Iterator[dict[str, Array]]:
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


def _columns(ids: Array, wanted: Array, fits: Ellipsoids) -> dict[str, Array]:
    def column(values: Array) -> Array:
        return np.broadcast_to(values, fits.converged.shape).ravel()

    return {
        "id": column(ids[:, None, None]),
        "tensor": column(np.array(TENSORS, "S")[:, None]),
        "fraction": column(FRACTIONS),
        "particles": column(wanted[:, None, :]),
        "measured": column(np.isfinite(fits.lengths[..., 0])),
        "converged": column(fits.converged),
        "ellipticity": column(ellipticity(fits.lengths)),
        **{f"A{axis + 1}": column(fits.lengths[..., axis]) for axis in range(3)},
        **{
            f"{name}_{along}": column(fits.directions[..., axis, component])
            for axis, name in enumerate(_AXES)
            for component, along in enumerate("xyz")
        },
        **{f"shift_{along}": column(fits.centres[..., component]) for component, along in enumerate("xyz")},
    }


def tensors_of(shapes: StoredProduct, tensor: str, fraction: float, ids: Array) -> Array:
    """The second moments of one stored ellipsoid of each of some haloes, whose ids rise. NaN where there is none."""
    place = TENSORS.index(tensor) * len(FRACTIONS) + abs(FRACTIONS - fraction).argmin()
    names = ["A1", "A2", "A3", *(f"{name}_{along}" for name in _AXES for along in "xyz")]
    values = [np.empty((0, len(names)))]
    for some in in_batches(ids, _READ):
        columns = shapes.read(names, slice(some[0] * SHAPES_A_HALO, (some[-1] + 1) * SHAPES_A_HALO))
        values.append(np.column_stack([columns[name][(some - some[0]) * SHAPES_A_HALO + place] for name in names]))
    lengths, directions = np.hsplit(np.concatenate(values), [3])
    directions = directions.reshape(-1, 3, 3)
    return np.einsum("na,nai,naj->nij", lengths**2, directions, directions)

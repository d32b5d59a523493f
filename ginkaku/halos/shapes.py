"""The shapes of a catalogue's haloes, from their members and those of their subhaloes at any depth."""

from collections.abc import Callable, Mapping

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import mix
from ginkaku.compute.messages import shared_errors
from ginkaku.compute.simd import LANES
from ginkaku.halos.ellipsoids import FRACTIONS, TENSORS, Clouds, ellipticity, fit_ellipsoids
from ginkaku.halos.epoch import Epoch
from ginkaku.spatial.delivery import Delivery, first_row, look_up
from ginkaku.spatial.particles import BOX, Particles, to_fixed

_AXES = ("minor", "middle", "major")
_HALO_COST = 50  # what a halo's rows weigh, in members, when haloes are shared out


def measure_shapes(
    comm: MPI.Comm,
    particles: Particles,
    halos: Mapping[str, Array],
    read_members: Callable[[slice], Array],
    epoch: Epoch,
    least: int,
) -> dict[str, tuple[Array, str]]:
    """This rank's rows of the `shapes` product. `halos` is the table on rank 0, and has no rows elsewhere."""
    counts, load = halos["members"], halos["members"] + _HALO_COST
    share = Delivery(comm, (load.cumsum() - load) * comm.size // max(load.sum(), 1))
    centres = share(to_fixed(np.column_stack([halos[axis] for axis in "xyz"]) / epoch.box))
    ids, masses, counts = share(halos["id"]), share(halos["M_vir"]), share(counts)
    first = first_row(comm, int(counts.sum()))
    positions = _positions_of(comm, particles, read_members(slice(first, first + counts.sum())))
    owners, positions = _with_nested(comm, ids, share(halos["host_id"]), counts, positions)

    offsets = np.zeros((3, len(owners) + LANES), np.float32)
    offsets[:, : len(owners)] = (positions - centres[owners]).view(np.int32).T * np.float32(epoch.box / BOX)
    clouds = Clouds(offsets, np.searchsorted(owners, np.arange(len(ids) + 1)))
    wanted = np.rint(np.outer(np.rint(masses / epoch.particle_mass), FRACTIONS)).astype(np.int64)
    fits = fit_ellipsoids(clouds, wanted, least)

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


def _with_nested(comm: MPI.Comm, ids: Array, hosts: Array, counts: Array, positions: Array) -> tuple[Array, Array]:
    """Copy each member to all hosts above its halo. Gives this rank's haloes' particles, by their row among them."""
    stops = np.cumsum(comm.allgather(len(ids)))
    first = stops[comm.rank] - len(ids)
    owners = np.repeat(np.arange(len(ids)), counts)
    all_owners, all_positions, above = [owners], [positions], hosts
    while comm.allreduce(int((above >= 0).sum())):
        rising = above[owners] >= 0
        send = Delivery(comm, np.searchsorted(stops, above[owners[rising]], side="right"))
        all_owners.append(send(above[owners[rising]]) - first)
        all_positions.append(send(positions[rising]))
        above = above.copy()
        above[above >= 0] = look_up(comm, hosts, above[above >= 0])
    owners = np.concatenate(all_owners)
    order = np.argsort(owners, kind="stable")
    return owners[order], np.concatenate(all_positions)[order]

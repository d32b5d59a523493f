"""From what a finder gives to the catalogue: numbers, hosts, profiles, masses and members.

Rank 0 holds the table, a few numbers for each halo. Profiles and members stay spread over the ranks, in order of id.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.compute.messages import gather_rows
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.found import Found
from ginkaku.halos.masses import overdensity_masses, split
from ginkaku.halos.neighbours import hosts_of
from ginkaku.halos.profiles import measure_profiles
from ginkaku.halos.settings import MassDefinition
from ginkaku.spatial.delivery import Delivery, first_row, look_up
from ginkaku.spatial.particles import Particles, to_length

UNITS = {
    **dict.fromkeys(("id", "host_id"), "1"),
    **dict.fromkeys("xyz", "Mpc/h"),
    **dict.fromkeys(("vx", "vy", "vz", "vmax"), "km/s"),
    **{
        "r_vmax": "Mpc/h",
        "M_vir": "Msun/h",
        "R_vir": "Mpc/h",
        "M200m": "Msun/h",
        "R200m": "Mpc/h",
        "central_200m": "1",
    },
    **{"M200m_raw": "Msun/h", "M200m_bound": "Msun/h", "members": "1"},
}


class Assembled(NamedTuple):
    table: dict[str, Array]  # with no rows on the other ranks
    profiles: Array
    members: Array  # particle IDs, by halo and then rising


def assemble(
    comm: MPI.Comm, particles: Particles, found: Found, epoch: Epoch, radii: Array, definition: MassDefinition
) -> Assembled:
    """Haloes are numbered in order of falling M_vir, so that nothing depends on which rank found them."""
    mine, everyone = found.structures, gather_rows(comm, found.structures)
    order = np.lexsort((*everyone["position"].T, -everyone["vmax"], -everyone["bound_virial"]))
    ids = look_up(comm, np.argsort(order), first_row(comm, len(mine)) + np.arange(len(mine)))
    table = _table(everyone[order], epoch)
    table["members"] = gather_rows(comm, np.bincount(found.owners, minlength=len(mine)))[order]

    measured, profiles = measure_profiles(comm, particles.positions, mine["position"].copy(), ids, radii / epoch.box)
    send = Delivery(comm, measured * comm.size // max(comm.allreduce(len(mine)), 1))
    profiles = send(profiles)[np.argsort(send(measured))]
    table["M200m_raw"] = gather_rows(comm, overdensity_masses(profiles, radii, epoch, 200))
    _, table["M200m"], table["R200m"], table["central_200m"] = split(
        table, table["M200m_raw"], epoch, definition, radii[-1]
    )

    before = table["members"].cumsum() - table["members"]
    keepers = look_up(comm, before * comm.size // max(table["members"].sum(), 1), ids)
    send = Delivery(comm, keepers[found.owners])
    owners, members = send(ids[found.owners]), send(look_up(comm, particles.ids, found.rows))
    return Assembled({name: table[name] for name in UNITS}, profiles, members[np.lexsort((members, owners))])


def _table(structures: Array, epoch: Epoch) -> dict[str, Array]:
    positions, mass = to_length(structures["position"], epoch.box), structures["bound_virial"] * epoch.particle_mass
    radius = epoch.sphere_radius(mass, epoch.Delta_vir)
    return {
        "id": np.arange(len(structures)),
        "host_id": hosts_of(positions, radius, epoch.box),
        **dict(zip("xyz", positions.T, strict=True)),
        **dict(zip(("vx", "vy", "vz"), structures["velocity"].T.astype(np.float64), strict=True)),
        **{name: structures[name].astype(np.float64) for name in ("vmax", "r_vmax")},
        "M_vir": mass,
        "R_vir": radius,
        "M200m_bound": structures["bound_200m"] * epoch.particle_mass,
    }

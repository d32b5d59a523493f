"""From what a finder gives to the catalogue: numbers, hosts, profiles, masses and members.

Each rank gets an equal stretch of the catalogue's rows, and an equal stretch of the members of all haloes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import largest
from ginkaku.halos import vicinity
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.found import Found
from ginkaku.halos.masses import overdensity_masses, split
from ginkaku.halos.profiles import ProfileCounter
from ginkaku.halos.settings import MassDefinition
from ginkaku.spatial.delivery import Delivery, equal_loads, first_row, look_up
from ginkaku.spatial.particles import to_length
from ginkaku.spatial.ranking import falling, places_in_order

_BATCH = 1 << 13  # profiles that a rank holds at a time, of 1.3 kB each


class InMassOrder:
    """The haloes' numbers in order of falling M_vir, which do not depend on the rank that found them.

    Apply it to an array with a row for each structure, and each rank gets an equal stretch of the ordered rows.
    """

    def __init__(self, comm: Comm, structures: Array) -> None:
        x, y, z = structures["position"].T
        self.numbers = places_in_order(comm, falling(structures["bound_virial"]), falling(structures["vmax"]), z, y, x)
        self._send = Delivery(comm, self.numbers * comm.size // max(comm.allreduce(len(structures)), 1))
        self._order = np.argsort(self._send(self.numbers))

    def __call__(self, rows: Array) -> Array:
        return self._send(rows)[self._order]


class Assembly:
    """The rows and the members of a catalogue."""

    def __init__(self, comm: Comm, found: Found, particle_ids: Array) -> None:
        self._comm, ordered = comm, InMassOrder(comm, found.structures)
        self.structures, ids = ordered(found.structures), ordered.numbers
        self._counts = ordered(np.bincount(found.owners, minlength=len(ids)))

        keepers = look_up(comm, equal_loads(comm, self._counts), ids)
        send = Delivery(comm, keepers[found.owners])
        owners, members = send(ids[found.owners]), send(look_up(comm, particle_ids, found.rows))
        self.members = members[np.lexsort((members, owners))]  # particle IDs, by halo and then rising

    def measure_profiles(self, positions: Array, radii: Array, epoch: Epoch, store: Callable[[Array], None]) -> Array:
        """Hand the profiles of this rank's rows to `store`, a batch at a time. Gives their raw M200m."""
        counter, centres = ProfileCounter(self._comm, positions, radii / epoch.box), self.structures["position"]
        raw = np.empty(len(centres))
        for start in range(0, int(largest(self._comm, len(centres))[0]), _BATCH):
            profiles = counter.around(centres[start : start + _BATCH].copy())
            raw[start : start + _BATCH] = overdensity_masses(profiles, radii, epoch, 200)
            store(profiles)
        return raw

    def table(self, raw: Array, epoch: Epoch, definition: MassDefinition, outermost: float) -> dict[str, Array]:
        """This rank's rows. `outermost` is where the profiles end."""
        comm, structures = self._comm, self.structures
        positions, mass = to_length(structures["position"], epoch.box), structures["bound_virial"] * epoch.particle_mass
        radius = epoch.sphere_radius(mass, epoch.Delta_vir)
        table = {
            "id": first_row(comm, len(structures)) + np.arange(len(structures)),
            "host_id": vicinity.hosts_of(comm, positions, radius, epoch.box),
            **dict(zip("xyz", positions.T, strict=True)),
            **dict(zip(("vx", "vy", "vz"), structures["velocity"].T.astype(np.float64), strict=True)),
            **{name: structures[name].astype(np.float64) for name in ("vmax", "v_rms", "r_vmax")},
            "M_vir": mass,
            "R_vir": radius,
            "M200m_raw": raw,
            "M200m_bound": structures["bound_200m"] * epoch.particle_mass,
            "members": self._counts,
        }
        masses = split(table, raw, epoch, definition, outermost, partial(vicinity.outranked, comm))
        return table | {"M200m": masses.mass, "R200m": masses.radius, "central_200m": masses.central}

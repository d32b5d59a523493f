"""A `halos` product, read a batch at a time. It needs no MPI, and serves both the stages and `ginkaku.Halos`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.files.hdf5 import is_hdf5
from ginkaku.files.products import StoredProduct, batches, in_batches
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.jackknife import regions_of
from ginkaku.halos.mass_function import mass_function
from ginkaku.halos.masses import Masses, overdensity_masses
from ginkaku.halos.settings import MassDefinition
from ginkaku.trust.halos import least_mass
from ginkaku.trust.rows import by_mass
from ginkaku.trust.simulated import Simulated

_PROFILES = 1 << 13  # that are read at a time: 10 MB
_MOST_KEPT = 32 * _PROFILES
_ROWS = 1 << 20  # of a column that are read at a time


class StoredHalos(StoredProduct):
    def __init__(self, path: Path) -> None:
        if not is_hdf5(path):
            raise GinkakuError(
                f"{path} is not a haloes file. That is the HDF5 file which `ginkaku halos SNAPSHOT --out FILE` writes, "
                "with each halo's profile and members. Another finder's list cannot stand in for it, but `ginkaku "
                "halos --set finder=rockstar` runs ROCKSTAR"
            )
        super().__init__(path, "halos")
        self.epoch = Epoch(**self.provenance.notes["epoch"])
        self.lightest = self.provenance.settings["min_particles"] * self.epoch.particle_mass  # that can be found

    @cached_property
    def radii(self) -> Array:
        return self.array("radii")

    @cached_property
    def linear(self) -> Array | None:
        """The snapshot's rows of k, P_cb and P_total, if it had any."""
        return self.array("linear") if "linear" in self.layouts else None

    @cached_property
    def simulated(self) -> Simulated:
        return self.epoch.simulated(self.provenance, self.linear)

    def definition(self, delta: Any, correction: str | None = None, satellites: str | None = None) -> MassDefinition:
        """With the catalogue's own rules, unless others are given."""
        own = self.provenance.settings
        rules = {"correction": correction or own["correction"], "satellites": satellites or own["satellites"]}
        return MassDefinition.parse(rules | {"delta": delta})

    def raw_masses(self, deltas: Sequence[float | str], rows: slice) -> Array:
        """Uncorrected, by overdensity and halo."""
        masses = np.empty((len(deltas), rows.stop - rows.start))
        for batch in batches(rows, _PROFILES):
            profiles, place = self.array("profiles", batch), slice(batch.start - rows.start, batch.stop - rows.start)
            for number, delta in enumerate(map(self.epoch.over_mean, deltas)):
                masses[number, place] = overdensity_masses(profiles, self.radii, self.epoch, delta)
        return masses

    def centrals(self, table: Mapping[str, Array], masses: Masses, delta: float | str) -> tuple[Array, Array]:
        """The masses of the central haloes, and their jackknife regions."""
        self.check_ends(masses, delta)
        positions = np.column_stack([table[axis][masses.central] for axis in "xyz"])
        return masses.mass[masses.central], regions_of(positions, self.epoch.box)

    def check_ends(self, masses: Masses, delta: float | str) -> None:
        if np.isnan(masses.mass[masses.central]).any():
            named = delta if isinstance(delta, str) else f"{delta:g}"
            raise GinkakuError(
                f"some haloes of {self.path} are still denser than Delta = {named} where their profiles end, at "
                f"{self.radii[-1]:g} Mpc/h: raise profile_radius, or use a higher overdensity"
            )

    def mass_function(self, edges: Array, by_region: Array, delta: float | str) -> dict[str, Array]:
        table = mass_function(edges, by_region, self.epoch, delta, self.linear)
        least = max(least_mass(self.simulated, "mass function"), 2 * self.lightest)
        verdict = by_mass(self.simulated, table, "mass function", least)
        return table | {"resolved": table["M_lo"] >= least} | verdict

    def masses_of(self, ids: Array) -> Array:
        """Read the M_vir of some haloes, whose ids rise."""
        return self.array("M_vir", slice(ids[0], ids[-1] + 1))[ids - ids[0]] if len(ids) else np.empty(0)

    def profiles_of(self, ids: Array, kept: dict[int, Array] | None = None) -> Iterator[Array]:
        """In batches, and in order of id. Those of the heaviest haloes are read only once, if they can be `kept`."""
        for some in in_batches(np.sort(ids), _PROFILES):
            first = some[0] // _PROFILES * _PROFILES
            if kept is None or first >= _MOST_KEPT:
                yield self.array("profiles", slice(some[0], some[-1] + 1))[some - some[0]]
                continue
            if first not in kept:
                kept[first] = self.array("profiles", slice(first, first + _PROFILES))
            yield kept[first][some - first]

    def with_subhalos(self, ids: Array) -> Array:
        """These haloes and all that lie in them at any depth, in order. A host always comes before its subhaloes."""
        chosen = np.unique(ids)
        for batch in batches(slice(chosen[0], self.rows), _ROWS):
            hosts, before = self.array("host_id", batch), 0
            while len(chosen) > before:
                before, chosen = len(chosen), np.union1d(chosen, batch.start + np.flatnonzero(np.isin(hosts, chosen)))
        return chosen

    def members_of(self, ids: Array) -> Array:
        """The IDs of their particles, halo by halo in order of id."""
        return np.concatenate(
            [np.empty(0, np.uint64), *(batch[2] for batch in self.members_in_batches(np.unique(ids)))]
        )

    def members_in_batches(self, ids: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some of the rising `ids` that have members, where each one's members begin, and those members' IDs."""
        earlier = 0
        for batch in batches(slice(0, ids.max(initial=-1) + 1), _ROWS):
            counts = self.array("members", batch)
            stops, rows = earlier + counts.cumsum(), ids[(ids >= batch.start) & (ids < batch.stop)] - batch.start
            starts, earlier, rows = stops - counts, stops[-1], rows[counts[rows] > 0]
            # Haloes whose members lie near each other in the file share one read.
            for some in np.split(rows, np.flatnonzero(np.diff(starts[rows] // _ROWS)) + 1) if len(rows) else ():
                first, places = starts[some[0]], counts[some].cumsum() - counts[some]
                stretch = self.array("member_ids", slice(first, stops[some[-1]]))
                wanted = np.arange(counts[some].sum()) + np.repeat(starts[some] - first - places, counts[some])
                yield batch.start + some, places, stretch[wanted]

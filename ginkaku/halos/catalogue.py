"""A stored halo catalogue, and all that follows from it without the snapshot."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import for_astropy
from ginkaku.clustering.occupation import Occupation
from ginkaku.files.tables import Columns, read_table
from ginkaku.halos.mass_function import count_by_region, mass_bins
from ginkaku.halos.masses import Masses, split, split_columns, stack, stored_masses
from ginkaku.halos.settings import MassDefinition
from ginkaku.halos.stored import StoredHalos


class Halos:
    """One `halos` product. Opening it reads no halo, and each method reads only what it needs.

    Args:
        path: Its file, from a campaign or from `ginkaku halos`.

    Example:
        path = catalogue.folder / catalogue.products.query("kind == 'halos' and box == 'small'").path.iloc[-1]
        halos = ginkaku.Halos(path)
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._stored = StoredHalos(Path(path).absolute())
        self._hosts: dict[float | str, Any] = {}  # of galaxies, by overdensity
        self._profiles: dict[int, Array] = {}

    def __repr__(self) -> str:
        redshift = self._stored.provenance.labels["redshift"]
        return f"Halos({str(self._stored.path)!r}: {self.count} haloes at z = {redshift:g})"

    @property
    def count(self) -> int:
        """The number of haloes and subhaloes."""
        return self._stored.rows

    @cached_property
    def table(self) -> pd.DataFrame:
        """All rows and columns, 137 bytes a halo, with the `id` as index. It is yours to sort or change."""
        return self.select()

    def select(self, columns: Columns = None, *, rows: slice | None = None, where: str | None = None) -> pd.DataFrame:
        """Read a part of `table`, without the rest ever being in memory.

        Args:
            columns: The names of those to read. By default, all.
            rows: A slice of ids, which run from the heaviest halo down.
            where: A condition on one row, as for `DataFrame.query`.

        Returns:
            A table with the `id` as index, and its units in `attrs["units"]`.

        Example:
            halos.select(["x", "y", "z"], where="central_200m and M200m > 1e14")
        """
        return read_table(self._stored, columns, rows, where)

    def masses(
        self, delta: float | str = 200, *, correction: str | None = None, satellites: str | None = None
    ) -> pd.DataFrame:
        """Work out the spherical-overdensity mass of every halo, from its profile.

        Args:
            delta: The density within the sphere: a number over the mean density of all matter, or a name such as
                `200m`, `200c`, `500c` or `vir`.
            correction: For haloes of few particles: `dq2`, `dq1` or `none`. By default, the product's.
            satellites: The rule that tells them from centrals: `dq2` or `dq1`. By default, the product's.

        Returns:
            A row for each `id`, with `M` and the uncorrected `M_raw` in Msun/h, `R` in comoving Mpc/h, and whether it
            is a `central`.

        Example:
            halos.masses("500c", correction="none").query("central")
        """
        found = self._masses(self._stored.definition(delta, correction, satellites))[1]
        columns = {"M": found.mass, "R": found.radius, "M_raw": found.raw, "central": found.central}
        return _with_units({"id": np.arange(self.count), **columns}, M="Msun/h", R="Mpc/h", M_raw="Msun/h")

    def mass_function(
        self, delta: float | str = 200, *, correction: str | None = None, satellites: str | None = None
    ) -> pd.DataFrame:
        """Count the central haloes by mass.

        Args:
            delta: As for `masses`.
            correction: As for `masses`.
            satellites: As for `masses`.

        Returns:
            The columns of the `mass_function` product, such as `M` in Msun/h and `dn_dlnM` in (h/Mpc)^3.

        Example:
            halos.mass_function(400)[["M", "dn_dlnM", "error"]]
        """
        definition = self._stored.definition(delta, correction, satellites)
        masses, regions = self._stored.centrals(*self._masses(definition), definition.delta)
        edges = mass_bins(self._stored.epoch, masses.max(initial=0))
        counts = count_by_region(masses, regions, edges)
        units = dict.fromkeys(("M_lo", "M_hi", "M"), "Msun/h")
        units |= dict.fromkeys(("dn_dlnM", "error", "jackknife_error", "n_above", "tinker"), "(h/Mpc)^3")
        return _with_units(self._stored.mass_function(edges, counts, definition.delta), **units)

    def profile(self, ids: ArrayLike) -> pd.DataFrame:
        """Give the density profile of one halo, or the stack of several.

        Args:
            ids: An id, a list of them, or a mask over all haloes.

        Returns:
            A row for each shell, with `r` in comoving Mpc/h, the `density` and its standard `error` in
            (Msun/h) / (Mpc/h)^3, and the logarithmic `slope`.

        Example:
            halos.profile(halos.table.M200m > 1e13)
        """
        stacked = stack(self._stored.profiles_of(self._rows(ids)), self._stored.radii, self._stored.epoch)
        density = "(Msun/h) / (Mpc/h)^3"
        return _with_units(stacked, r_lo="Mpc/h", r_hi="Mpc/h", r="Mpc/h", density=density, error=density)

    def members(self, ids: ArrayLike, *, nested: bool = False, offsets: bool = False) -> Any:
        """List the particles of some haloes.

        Args:
            ids: As for `profile`.
            nested: Whether to add those of their subhaloes, at any depth.
            offsets: Whether to return also where each halo's particles begin and end.

        Returns:
            The particles' IDs, as in the snapshot, halo by halo in the order of `ids`. With `offsets`, a second array
            follows, and halo i has the IDs from offsets[i] to offsets[i + 1]. Without, no particle comes twice.

        Example:
            halos.members(0, nested=True)
        """
        stored, rows = self._stored, self._rows(ids)
        needed = stored.with_subhalos(rows) if nested else np.unique(rows)
        span = slice(needed[0], needed[-1] + 1)
        counts, hosts = (stored.array(name, span)[needed - needed[0]] for name in ("members", "host_id"))
        own = dict(zip(needed.tolist(), np.split(stored.members_of(needed), counts.cumsum()[:-1]), strict=True))
        families = {row: [row] for row in own}
        for row, host in zip(needed[::-1].tolist(), hosts[::-1].tolist(), strict=True) if nested else ():
            if host in families:  # a host comes before its subhaloes, so theirs are complete by now
                families[host] += families[row]
        chosen = [sorted(families[row]) for row in rows.tolist()]
        if not offsets:
            return np.concatenate([own[row] for row in dict.fromkeys(row for family in chosen for row in family)])
        sizes = [sum(len(own[row]) for row in family) for family in chosen]
        return np.concatenate([own[row] for family in chosen for row in family]), np.cumsum([0, *sizes])

    def galaxies(self, delta: float | str = 200, **hod: Any) -> pd.DataFrame:
        """Draw galaxies from an occupation model. Later calls reuse what the first has read, so a scan is quick.

        Args:
            delta: The mass that the model goes by, as for `masses`. Galaxies go into the haloes that are central by it.
            **hod: `logM_min`, `sigma_logM`, `logM_1`, `alpha`, `kappa` and any other key of a `hod` in a spec.

        Returns:
            The rows that the `galaxies` product has for such a sample: `x`, `y` and `z` in Mpc/h, `vx`, `vy` and `vz`
            in km/s, the `halo_id`, and whether each is its `central`. It warns if the model needs lighter haloes than
            the catalogue has.

        Example:
            halos.galaxies(logM_min=14.0, sigma_logM=0.2, logM_1=14.5, alpha=1, kappa=0.5, seed=7)
        """
        from ginkaku.compute.comm import ALONE
        from ginkaku.halos import galaxies, narrowing, occupation  # which import Numba

        stored, model, definition = self._stored, Occupation.parse(hod), self._stored.definition(delta)
        if model.ranges:
            raise GinkakuError(f"galaxies are drawn for one value of {' and '.join(model.ranges)}, and not a range")
        if definition.delta not in self._hosts:
            table = stored.read(galaxies.OF_SAMPLES)
            masses = stored_masses(table) if definition.delta == 200 else self._masses(definition)[1]
            self._hosts[definition.delta] = galaxies.hosts_among(stored, table, masses, definition.delta)
        hosts = self._hosts[definition.delta]
        model = occupation.Thresholds(ALONE, hosts.masses, stored.epoch.box).solved(model)
        if model.has_assembly_bias:
            if model.assembly_by not in stored.columns:
                raise GinkakuError(f"{model.assembly_by} is no column of the haloes: make such a sample in a campaign")
            values = stored.array(model.assembly_by)[hosts.ids]
            hosts = hosts._replace(signs=narrowing.halves(ALONE, values, hosts.masses, hosts.ids))
        if reason := occupation.missing_galaxies(model, stored.simulated, stored.lightest):
            warnings.warn(reason, stacklevel=2)
        drawn = galaxies.populate(model, hosts, stored, self._profiles)
        units = dict.fromkeys("xyz", "Mpc/h") | dict.fromkeys(("vx", "vy", "vz"), "km/s")
        return _with_units(galaxies.galaxy_columns(drawn, stored.epoch.box), **units)

    def _masses(self, definition: MassDefinition) -> tuple[dict[str, Array], Masses]:
        """Also gives the columns that it has read."""
        stored = self._stored
        (raw,) = stored.raw_masses([definition.delta], slice(0, self.count))
        table = stored.read(split_columns(definition.satellites))
        return table, split(table, raw, stored.epoch, definition, stored.radii[-1])

    def _rows(self, ids: ArrayLike) -> Array:
        rows = np.ravel(ids.index[ids] if isinstance(ids, pd.Series) and ids.dtype == bool else ids)
        if rows.dtype == np.bool_ and len(rows) == self.count:
            rows = np.flatnonzero(rows)
        if len(rows) == 0:
            raise GinkakuError("no halo is selected")
        if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= self.count:
            raise GinkakuError(f"select haloes by ids below {self.count}, or by a mask of that length")
        return rows.astype(np.int64)


def _with_units(columns: dict[str, Any], **units: str) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    table.attrs["units"] = {name: for_astropy(units.get(name, "1")) for name in columns}
    return table

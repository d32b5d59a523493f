"""A stored halo catalogue, and all that follows from it without the snapshot."""

import os
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.files.products import read_array, read_product
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.jackknife import regions_of
from ginkaku.halos.mass_function import UNITS, mass_function
from ginkaku.halos.masses import Masses, overdensity_masses, split, stack
from ginkaku.halos.settings import MassDefinition


class Halos:
    """One `halos` product. `table` has a row for each halo or subhalo, and its index is the `id`.

    Where a method takes `correction` (dq2, dq1 or none) and `satellites` (dq2 or dq1), they default to the product's.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).absolute()
        self._columns, self._made = read_product(self._path, "halos")
        self._epoch, self._count = Epoch(**self._made.notes["epoch"]), len(self._columns["id"])
        self.table = pd.DataFrame(self._columns, copy=True)  # the user's to sort or change
        self.table.attrs.update(asdict(self._made).items())

    def __repr__(self) -> str:
        return f"Halos({str(self._path)!r}: {self._count} haloes at z = {self._made.labels['redshift']:g})"

    def masses(
        self, delta: float = 200, *, correction: str | None = None, satellites: str | None = None
    ) -> pd.DataFrame:
        """`M`, `R`, `M_raw` and `central` of every halo, at `delta` times the mean density of all matter."""
        found = self._masses(delta, correction, satellites)
        columns = {"M": found.mass, "R": found.radius, "M_raw": found.raw, "central": found.central}
        return _with_units({"id": self._columns["id"], **columns}, M="Msun/h", R="Mpc/h", M_raw="Msun/h")

    def mass_function(
        self, delta: float = 200, *, correction: str | None = None, satellites: str | None = None
    ) -> pd.DataFrame:
        """Of the central haloes, with the columns of the `mass_function` product."""
        found = self._masses(delta, correction, satellites)
        if np.isnan(found.mass[found.central]).any():
            raise GinkakuError(
                f"some haloes of {self._path} are still denser than Delta = {delta:g} where their profiles end, at "
                f"{self._radii[-1]:g} Mpc/h: raise profile_radius, or use a higher overdensity"
            )
        regions = regions_of(np.column_stack([self._columns[axis] for axis in "xyz"])[found.central], self._epoch.box)
        linear = read_array(self._path, "linear")
        return _with_units(
            mass_function(
                found.mass[found.central], regions, self._epoch, delta, linear, self._made.settings["min_particles"]
            ),
            **UNITS,
        )

    def profile(self, ids: ArrayLike) -> pd.DataFrame:
        """The density profile of one halo or the stack of several, with its standard error and logarithmic slope."""
        stacked = stack(self._profiles[self._rows(ids)], self._radii, self._epoch)
        density = "(Msun/h) / (Mpc/h)^3"
        return _with_units(stacked, r_lo="Mpc/h", r_hi="Mpc/h", r="Mpc/h", density=density, error=density)

    def members(self, ids: ArrayLike, *, nested: bool = False) -> Array:
        """The IDs of the particles of one halo or several, and with `nested` of their subhaloes at any depth too."""
        chosen, hosts = np.zeros(self._count + 1, np.bool_), self._columns["host_id"]
        chosen[self._rows(ids)] = True
        while nested and (chosen[hosts] & ~chosen[:-1]).any():
            chosen[:-1] |= chosen[hosts]
        counts = self._columns["members"]
        rows, stops = np.flatnonzero(chosen), counts.cumsum()
        return np.concatenate([self._members[stops[row] - counts[row] : stops[row]] for row in rows])

    def _masses(self, delta: float, correction: str | None, satellites: str | None) -> Masses:
        chosen = {"correction": correction, "satellites": satellites}
        definition = MassDefinition.parse(
            {key: value or self._made.settings[key] for key, value in chosen.items()} | {"delta": delta}
        )
        raw = overdensity_masses(self._profiles, self._radii, self._epoch, definition.delta)
        return split(self._columns, raw, self._epoch, definition, self._radii[-1])

    def _rows(self, ids: ArrayLike) -> Array:
        rows = np.ravel(ids.index[ids] if isinstance(ids, pd.Series) and ids.dtype == bool else ids)
        if rows.dtype == np.bool_ and len(rows) == self._count:
            rows = np.flatnonzero(rows)
        if len(rows) == 0:
            raise GinkakuError("no halo is selected")
        if rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= self._count:
            raise GinkakuError(f"select haloes by ids below {self._count}, or by a mask of that length")
        return rows

    @cached_property
    def _radii(self) -> Any:
        return read_array(self._path, "radii")

    @cached_property
    def _profiles(self) -> Any:
        return read_array(self._path, "profiles")

    @cached_property
    def _members(self) -> Any:
        return read_array(self._path, "member_ids")


def _with_units(columns: dict[str, Any], **units: str) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    table.attrs["units"] = dict.fromkeys(columns, "1") | units
    return table

"""A stored `shells` product, as one of its observers sees it."""

import math
from functools import cached_property
from pathlib import Path

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.tables import Tables
from ginkaku.files.products import StoredProduct
from ginkaku.sky.background import Background
from ginkaku.sky.harmonics import Harmonics
from ginkaku.sky.pixels import Pixels
from ginkaku.sky.settings import LightConeSettings
from ginkaku.trust.simulated import Simulated

_EVEN = 1e-3  # a boost that varies less than this over a shell's modes is taken for a constant


def linear_arrays(tables: Tables, z_max: float) -> dict[str, Array]:
    """Return the linear theory that a light cone carries: finely within the cone, and coarsely back to z = 50."""
    k, earliest = np.geomspace(tables.k[0], tables.k[-1], 512), min(1 / tables.a[0], max(51, 1 + z_max))
    scales = np.unique(np.append(np.geomspace(1, 1 + z_max, 12), np.geomspace(1 + z_max, earliest, 12)))
    surfaces = {"P_cb": tables.power_cb, "P_total": tables.power_total, "boost": tables.boost}
    arrays = {name: np.array([surface(k, 1 / scale) for scale in scales]) for name, surface in surfaces.items()}
    return {"k": k, "linear_redshifts": scales - 1} | arrays


class StoredCone(StoredProduct):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "shells")
        self.notes, self.settings = self.provenance.notes, LightConeSettings.parse(self.provenance.settings)
        self.sky, self.background = (
            Pixels(self.settings.nside, self.settings.footprint),
            Background(self.array("background")),
        )
        self.observers = len(self.settings.observer)
        self.shells = self.read(self.columns, slice(self.rows // self.observers))  # of the first observer
        self.edges = np.append(self.shells["chi_lo"][0], self.shells["chi_hi"])

    @cached_property
    def linear(self) -> dict[str, Array]:
        """The arrays of `linear_arrays`, or none if the run had no tables."""
        return self.read(["k", "linear_redshifts", "P_cb", "P_total", "boost"]) if "k" in self.layouts else {}

    @cached_property
    def harmonics(self) -> Harmonics:
        return Harmonics(self.sky.nside)

    @cached_property
    def inside(self) -> Array:
        return self.sky.inside()

    def linear_at(self, name: str, redshift: float) -> Array:
        """Interpolate one of the linear arrays to a redshift."""
        times, values = np.log1p(self.linear["linear_redshifts"]), self.linear[name]
        place = np.interp(math.log1p(redshift), times, np.arange(len(times)))
        row, share = min(int(place), len(times) - 2), place - min(int(place), len(times) - 2)
        if name == "boost":  # which may be negative beyond the horizon
            return values[row] + share * (values[row + 1] - values[row])
        return values[row] * (values[row + 1] / values[row]) ** share

    def simulated(self, redshift: float) -> Simulated:
        """Describe the box at a redshift, for the rules of trust."""
        linear = np.column_stack([self.linear["k"], self.linear_at("P_cb", redshift)]) if self.linear else None
        sizes = {"box": self.notes["box"], "spacing": self.notes["box"] / self.notes["count"] ** (1 / 3)}
        return Simulated.from_history(
            self.notes["history"], linear, redshift=redshift, particle_mass=self.notes["particle_mass"], **sizes
        )

    def counts(self, observer: int, shell: int) -> Array:
        """Return a shell's counts on the full sky."""
        if not 0 <= shell < len(self.edges) - 1:
            raise GinkakuError(f"there is no shell {shell}: the light cone has 0 to {len(self.edges) - 2}")
        stored, counts, first = (
            self.array(f"counts.{observer}.{shell}"),
            np.zeros(self.sky.count, np.int64),
            self.notes["first_pixel"],
        )
        counts[first : first + len(stored)] = stored
        return counts

    def particle_contrast(self, observer: int, shell: int) -> Array:
        """Return the contrast of a shell's counts against their expected number, and 0 outside the footprint."""
        contrast = self.counts(observer, shell).astype(np.float32) / np.float32(self.shells["expected"][shell]) - 1
        return contrast * self.inside if self.sky.footprint else contrast

    def gains(self, shell: int) -> Array:
        """Return for each l the contrast of all that gravitates, in units of the mean matter, over the particles'.

        This is the boost that the simulation's own force has, at the wavenumber (l + 1/2) / distance.
        """
        distance, ell = self.edges[shell : shell + 2].mean(), np.arange(3 * self.sky.nside)
        boost = np.ones(len(ell))
        if self.linear:
            boosts = self.linear_at("boost", float(self.background.redshift(distance)))
            k = np.maximum((ell + 0.5) / distance, 2 * np.pi / self.notes["box"])  # the box has no longer mode
            boost = np.interp(np.log(k), np.log(self.linear["k"]), boosts)
        return boost * self.notes["Omega_cb"] / self.notes["Omega_m"]

    def weighted_sums(self, observer: int, weights: Array) -> Array:
        """Return a map for each row of `weights`: the sum over shells of each weight times the whole contrast."""
        maps, modes = np.zeros((len(weights), self.sky.count), np.float32), None
        for shell in np.flatnonzero(weights.any(axis=0)).tolist():
            contrast, gains = self.particle_contrast(observer, shell), self.gains(shell)
            for values, weight in zip(maps, weights[:, shell], strict=True):
                values += np.float32(weight * gains[-1]) * contrast
            if np.ptp(gains) > _EVEN:  # the pixels keep the finest scales, and the modes add the rest
                further = self.harmonics.analyse(contrast) * (gains - gains[-1]).astype(np.float32)[self.harmonics.ell]
                modes = np.outer(weights[:, shell].astype(np.float32), further) + (0 if modes is None else modes)
        for values, own in zip(maps, () if modes is None else modes, strict=False):
            values += self.harmonics.synthesise(own) * self.inside
        return maps

    def masked(self, values: Array) -> Array:
        """Return maps with NaN outside the footprint."""
        return np.where(self.inside, values, np.nan) if self.sky.footprint else values

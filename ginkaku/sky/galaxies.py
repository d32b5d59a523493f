"""Galaxies in the haloes on a light cone, a survey's selection of them, and randoms to match."""

import math
from collections.abc import Mapping
from pathlib import Path

import healpix
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import hash_of_rows, mix, uniform
from ginkaku.base.units import CRITICAL_DENSITY, LIGHT_SPEED
from ginkaku.clustering.occupation import Occupation
from ginkaku.halos.galaxies import directions, normals
from ginkaku.halos.occupation import drawn_counts, mean_occupation
from ginkaku.sky.background import Background
from ginkaku.sky.fits import read_healpix
from ginkaku.sky.pixels import sky_coordinates
from ginkaku.sky.settings import Distribution
from ginkaku.sky.stored import StoredCone

SQUARE_DEGREES = (180 / math.pi) ** 2  # in a steradian
_NFW_PEAK = 2.1626  # r_vmax over the scale radius
_CONCENTRATIONS = (2, 25)  # r_vmax is noisy in a halo of few particles


def observed(background: Background, places: Array, velocities: Array) -> dict[str, Array]:
    """Return the coordinates, the distance and the two redshifts of objects, as an observer at rest sees them."""
    chi = np.linalg.norm(places, axis=1)
    true, radial = background.redshift(chi), (places * velocities).sum(axis=1) / np.maximum(chi, 1e-30)
    return sky_coordinates(places) | {
        "chi": chi,
        "z_true": true,
        "z_observed": (1 + true) * (1 + radial / LIGHT_SPEED) - 1,
    }


def places_of(rows: Mapping[str, Array]) -> Array:
    """Return the positions from the observer of rows that have `ra`, `dec` and `chi`."""
    return np.column_stack(healpix.ang2vec(rows["ra"], rows["dec"], lonlat=True)) * rows["chi"][:, None]


def populate_cone(model: Occupation, hosts: Mapping[str, Array], cone: StoredCone) -> dict[str, Array]:
    """Draw galaxies into some central haloes. Each galaxy has a random `word` for any later choice.

    Satellites follow the NFW profile that has the halo's r_vmax, within R200m, and have the halo's velocity dispersion.
    """
    places, masses = places_of(hosts), hosts["M200m"].astype(np.float64)
    words = hash_of_rows(np.column_stack([hosts[name] for name in ("ra", "dec", "chi")]).view(np.uint64), model.seed)
    centrals, counts = drawn_counts(model, masses, words, cone.notes["particle_mass"])
    owners = np.repeat(np.arange(len(counts)), counts)
    own_words = mix(words[owners] + (np.arange(len(owners)) - np.searchsorted(owners, owners)).astype(np.uint64))
    radii = np.cbrt(3 * masses[owners] / (800 * math.pi * cone.notes["Omega_m"] * CRITICAL_DENSITY))
    concentrations = np.clip(_NFW_PEAK * radii / np.maximum(hosts["r_vmax"][owners], 1e-9), *_CONCENTRATIONS)
    x = np.geomspace(1e-3, _CONCENTRATIONS[1], 1000)
    enclosed = np.log1p(x) - x / (1 + x)
    distances = (
        np.interp(uniform(own_words, 0) * np.interp(concentrations, x, enclosed), enclosed, x) * radii / concentrations
    )

    rows, velocities = np.append(centrals, owners), np.column_stack([hosts[f"v{axis}"] for axis in "xyz"])
    places, velocities = places[rows], velocities[rows]
    places[len(centrals) :] += distances[:, None] * directions(own_words)
    motions = np.vstack([model.v_bias_cen * normals(words[centrals]), model.v_bias_sat * normals(own_words)])
    velocities += hosts["v_rms"][rows, None] / math.sqrt(3) * motions
    columns = observed(cone.background, places, velocities) | {
        name: hosts[name][rows] for name in ("observer", "tree_id", "M200m")
    }
    columns |= {"central": np.arange(len(rows)) < len(centrals), "word": np.append(words[centrals], own_words)}
    return {name: values[np.argsort(rows, kind="stable")] for name, values in columns.items()}


class Selection:
    """Which galaxies of one model a survey has, as a function of redshift."""

    def __init__(
        self, model: Occupation, cone: StoredCone, abundance: Array, outputs: Array, wanted: Distribution | None
    ) -> None:
        """`abundance` has the mass of each bin, and then its central haloes in the box at each of the `outputs`.

        The density that a model gives is that of the whole box. The cone's own would take out its radial clustering.
        """
        self.redshifts = np.linspace(cone.shells["z_lo"][0], cone.shells["z_hi"][-1], 2049)
        in_box = np.append(0, abundance[1:] @ sum(mean_occupation(model, abundance[0])))
        densities = (
            np.interp(-self.redshifts, -np.append(outputs[:1] + 1e-6, outputs), in_box[: len(outputs) + 1])
            if len(outputs)
            else 0
        )
        self._available = (
            densities / cone.notes["box"] ** 3 * cone.background.volume_per_redshift(self.redshifts) / SQUARE_DEGREES
        )
        self.counts = self._available if wanted is None else np.minimum(wanted(self.redshifts), self._available)
        self.shortfall = (
            0.0 if wanted is None else 1 - np.trapezoid(self.counts, self.redshifts) / np.trapezoid(wanted.n, wanted.z)
        )
        self._is_whole = wanted is None

    def chances(self, redshifts: Array) -> Array:
        shares = np.divide(
            self.counts, self._available, out=np.full(len(self.counts), 1.0 * self._is_whole), where=self._available > 0
        )
        return np.interp(redshifts, self.redshifts, shares, left=0, right=0)

    def draw_redshifts(self, random: np.random.Generator, count: int) -> Array:
        below = np.append(0, (self.counts[1:] + self.counts[:-1]).cumsum())
        return np.interp(random.random(count) * below[-1], below, self.redshifts)


class Mask:
    """A survey's completeness on the sky: the footprint, times a user's HEALPix map of any nside."""

    def __init__(self, cone: StoredCone, path: Path | None) -> None:
        given = np.ones(12, np.float32) if path is None else read_healpix(path)
        self.nside, self._cone = max(healpix.npix2nside(len(given)), cone.sky.nside), cone
        self.values = _regraded(given, self.nside) * _regraded(cone.inside, self.nside)
        if not self.values.any():
            raise GinkakuError(f"{path} leaves nothing of the light cone's footprint")

    def at(self, rows: Mapping[str, Array]) -> Array:
        return self.values[healpix.ang2pix(self.nside, rows["ra"], rows["dec"], lonlat=True)]

    def on_cone_pixels(self) -> Array:
        return _regraded(self.values, self._cone.sky.nside)

    def draw(self, random: np.random.Generator, count: int) -> dict[str, Array]:
        below = self.values.cumsum(dtype=np.float64)
        pixels = np.searchsorted(below, random.random(count) * below[-1], side="right")
        ra, dec = healpix.randang(self.nside, pixels, lonlat=True, rng=random)
        return {"ra": ra % 360, "dec": dec}


def _regraded(values: Array, nside: int) -> Array:
    """Repeat or average the pixels of a RING map, to get another nside."""
    own = healpix.npix2nside(len(values))
    if own == nside:
        return values.astype(np.float32)
    nested = values[healpix.nest2ring(own, np.arange(len(values)))].astype(np.float32)
    nested = np.repeat(nested, (nside // own) ** 2) if nside > own else nested.reshape(12 * nside**2, -1).mean(axis=1)
    return nested[healpix.ring2nest(nside, np.arange(len(nested)))]

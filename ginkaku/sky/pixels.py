"""The HEALPix pixels that a light cone covers, in RING order with +z as the pole."""

import math
from dataclasses import dataclass
from functools import cached_property

import healpix
import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.sky.settings import Footprint

_PAIRS = 100_000  # of random points, which give the pixel window to 0.2%
_BATCH = 1 << 20  # pixels


@dataclass(frozen=True)
class Pixels:
    nside: int
    footprint: Footprint | None = None

    @property
    def count(self) -> int:
        """The number of pixels on the full sky."""
        return 12 * self.nside**2

    @property
    def area(self) -> float:
        """The solid angle of one pixel."""
        return 4 * math.pi / self.count

    @cached_property
    def stored(self) -> slice:
        """The stretch of pixels that is held and stored: all rings that touch the footprint."""
        if self.footprint is None:
            return slice(0, self.count)
        colatitude, reach = math.radians(90 - self.footprint.dec), math.radians(self.footprint.radius) + 2 / self.nside
        first, last = healpix.ang2pix(self.nside, np.clip([colatitude - reach, colatitude + reach], 0, math.pi), 0.0)
        return slice(int(first), min(int(last) + 4 * self.nside, self.count))

    def inside(self, pixels: slice | None = None) -> Array:
        """Tell for a stretch of pixels, by default all, which are in the footprint."""
        pixels = pixels or slice(0, self.count)
        is_inside = np.ones(pixels.stop - pixels.start, np.bool_)
        for start in range(0, len(is_inside), _BATCH) if self.footprint else ():
            numbers = pixels.start + np.arange(start, min(start + _BATCH, len(is_inside)))
            is_inside[start : start + _BATCH] = self.contains(numbers)
        return is_inside

    def contains(self, numbers: Array) -> Array:
        if self.footprint is None:
            return np.ones(len(numbers), np.bool_)
        cosines = np.dot(self.footprint.axis, healpix.pix2vec(self.nside, numbers))
        return cosines >= math.cos(math.radians(self.footprint.radius))

    def of(self, vectors: Array) -> Array:
        """Return the pixel of each row's direction."""
        return healpix.vec2pix(self.nside, *np.ascontiguousarray(vectors.T, np.float64))

    def window(self, lmax: int) -> Array:
        """Return the factor by which pixels lower C_l: the mean of P_l over pairs of points in one pixel."""
        from scipy.special import j0

        random = np.random.default_rng(0)
        pixels = random.integers(self.count, size=_PAIRS)
        first, second = (np.array(healpix.randvec(self.nside, pixels, rng=random)) for _ in range(2))
        counts, edges = np.histogram(2 * np.arcsin(np.linalg.norm(first - second, axis=0) / 2), 200)
        ell = np.arange(lmax + 1)
        return j0(np.outer(np.sqrt(ell * (ell + 1)), (edges[1:] + edges[:-1]) / 2)) @ counts / _PAIRS


def sky_coordinates(vectors: Array) -> dict[str, Array]:
    """Return the right ascension and the declination of each row, in degrees. The box's x axis is at (0, 0)."""
    x, y, z = vectors.T
    return {"ra": np.degrees(np.arctan2(y, x)) % 360, "dec": np.degrees(np.arctan2(z, np.hypot(x, y)))}

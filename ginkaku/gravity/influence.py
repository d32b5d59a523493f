"""The optimal influence function: the Green's function that brings the mesh force closest to the smooth force."""

from collections.abc import Callable

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.gravity.split import Split
from ginkaku.spatial.assignment import difference_wavenumber, window
from ginkaku.spatial.fft import SlabFFT

_SAMPLES = 32  # points of a radial table for each unit of integer wavenumber


class Influence:
    """G(k) = sum_n U^2(k_n) S(k_n) (D . k_n) / k_n^2 / (D^2 [sum_n U^2(k_n)]^2), in squared cells.

    k_n are the aliases of k, U is the TSC window, S the split's cloud and i D the four-point difference (Hockney &
    Eastwood 1981). G is even in each component and symmetric in k_x and k_z. So a rank stores, for each of its |k_y|,
    only the triangle 0 <= k_z <= k_x.
    """

    def __init__(self, fft: SlabFFT, split: Split, split_cells: float) -> None:
        side = self._side = fft.side
        self._planes, self._stored_as = np.unique(abs(fft.wavenumbers()[fft.planes]), return_inverse=True)
        wavenumbers = np.arange(side // 2 + 1)
        aliases = wavenumbers + side * np.array([[-1], [0], [1]])  # U^2 S is negligible further out
        sine_squared = np.sin(np.pi * wavenumbers / side) ** 2
        weights = window(aliases, side) ** 2 / (1 - sine_squared + 2 / 15 * sine_squared**2) ** 2
        radii = np.arange(int(np.sqrt(3) * abs(aliases).max() * _SAMPLES) + 2) / _SAMPLES
        clouds = split.transform(2 * np.pi * radii * split_cells / side)
        self._values = np.empty((len(self._planes), len(wavenumbers) * (len(wavenumbers) + 1) // 2), np.float32)
        slopes = difference_wavenumber(wavenumbers, side) * (side / (2 * np.pi))
        tables = self._planes, aliases, weights * (side / (2 * np.pi)) ** (2 / 3), slopes, clouds
        threads.split(_tabulate, len(self._planes), *tables, self._values, grain=1)

    def apply(self, modes: Array, factor: Callable[[Array], Array]) -> None:
        """Multiply the modes by G(k) factor(|n|), where n is the integer wavevector."""
        corner = np.sqrt(3) * (self._side // 2)
        radii = np.clip(np.arange(int(corner * _SAMPLES) + 3) / _SAMPLES, 1, corner)
        table = factor(radii).astype(np.float32)
        tables = self._stored_as, self._planes, self._values, table
        threads.split(_multiply, len(modes), *tables, modes.view(np.float32), grain=4)


@inlined
def _look_up(table: Array, squared_radius: float) -> float:
    place = np.sqrt(squared_radius) * np.float32(_SAMPLES)
    below = np.uint32(place)
    return table[below] + (place - np.float32(below)) * (table[below + np.uint32(1)] - table[below])


@inlined
def _in_triangle(larger: int, smaller: int) -> np.uint64:
    return np.uint64((larger * (larger + 1) >> 1) + smaller)


@kernel
def _tabulate(
    start: int, stop: int, planes: Array, aliases: Array, weights: Array, slopes: Array, clouds: Array, values: Array
) -> None:
    for plane in range(start, stop):
        y = planes[plane]
        for x in range(len(slopes)):
            for z in range(x + 1):
                squared_slope = slopes[x] ** 2 + slopes[y] ** 2 + slopes[z] ** 2
                total = 0.0
                for a in range(3):
                    for b in range(3):
                        for c in range(3):
                            kx, ky, kz = aliases[a, x], aliases[b, y], aliases[c, z]
                            squared = max(float(kx * kx + ky * ky + kz * kz), 1.0)
                            along = slopes[x] * kx + slopes[y] * ky + slopes[z] * kz
                            weight = weights[a, x] * weights[b, y] * weights[c, z]
                            total += weight * _look_up(clouds, squared) * along / squared
                # The difference is blind to the mean, and to modes whose components are all 0 or Nyquist's.
                values[plane, _in_triangle(x, z)] = total / squared_slope if squared_slope > 1e-12 else 0.0


@kernel
def _multiply(
    start: int, stop: int, stored_as: Array, planes: Array, values: Array, table: Array, parts: Array
) -> None:
    """`parts` holds the real and imaginary part of each mode side by side."""
    side = parts.shape[1]
    for plane in range(start, stop):
        own, y = values[stored_as[plane]], planes[stored_as[plane]]
        for x in range(side // 2 + 1):
            mirror = (side - x) % side
            for z in range(side // 2 + 1):
                factor = own[_in_triangle(max(x, z), min(x, z))] * _look_up(table, np.float32(x * x + y * y + z * z))
                for part in range(2):
                    column = np.uint64(2 * z + part)
                    here, there = parts[plane, x, column], parts[plane, mirror, column]
                    parts[plane, x, column], parts[plane, mirror, column] = here * factor, there * factor

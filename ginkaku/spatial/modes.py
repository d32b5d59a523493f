"""Loops over the Fourier modes that a rank holds, a plane at a time, so that temporary arrays stay small."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.spatial.fft import SlabFFT


class ModePlane(NamedTuple):
    """The integer wavevectors of the modes [place, :, :]. The components broadcast to the plane's shape."""

    place: int
    vector: tuple[Array, Array, Array]
    squared: Array
    below_nyquist: Array  # False where a component is Nyquist's, whose sign and derivative are not defined


def mode_planes(fft: SlabFFT) -> Iterator[ModePlane]:
    wavenumbers = fft.wavenumbers()
    x, z = wavenumbers[:, None], np.arange(fft.side // 2 + 1)[None, :]
    for place, plane in enumerate(fft.planes):
        y = wavenumbers[plane, None, None]
        yield ModePlane(place, (x, y, z), x**2 + y**2 + z**2, 2 * np.maximum(np.maximum(abs(x), abs(y)), z) < fft.side)


def by_squared_wavenumber(function: Callable[[Array], Array], fft: SlabFFT, box: float) -> Array:
    """A function of |k| in h/Mpc, as a table that `ModePlane.squared` indexes. It is zero for the mean."""
    squared = np.arange(1, 3 * (fft.side // 2) ** 2 + 1)
    return np.append(0, function(2 * np.pi / box * np.sqrt(squared)))

"""Loops over the Fourier modes that a rank holds, a block at a time, so that temporary arrays stay small."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.fft import SlabFFT

_BLOCK = 1 << 16  # modes


class ModeBlock(NamedTuple):
    """The integer wavevectors of the modes [place]. The components broadcast to their shape."""

    place: tuple[int, slice]
    vector: tuple[Array, Array, Array]
    squared: Array

    @property
    def largest(self) -> Array:
        """The size of each mode's largest component."""
        x, y, z = self.vector
        return np.maximum(np.maximum(abs(x), abs(y)), z)


def mode_blocks(fft: SlabFFT) -> Iterator[ModeBlock]:
    wavenumbers, z = fft.wavenumbers(), np.arange(fft.side // 2 + 1)[None, :]
    rows = max(_BLOCK // z.size, 1)
    for (place, plane), first in itertools.product(enumerate(fft.planes), range(0, fft.side, rows)):
        x, y = wavenumbers[first : first + rows, None], wavenumbers[plane, None, None]
        yield ModeBlock((place, slice(first, first + rows)), (x, y, z), x**2 + y**2 + z**2)


def by_squared_wavenumber(function: Callable[[Array], Array], fft: SlabFFT, box: float) -> Array:
    """A function of |k| in h/Mpc, as a table that `ModeBlock.squared` indexes. It is zero for the mean."""
    squared = np.arange(1, 3 * (fft.side // 2) ** 2 + 1)
    return np.append(0, function(2 * np.pi / box * np.sqrt(squared)))


def resampled(source: SlabFFT, modes: Array, target: SlabFFT) -> Array:
    """Move modes to a mesh of another size. Modes that either mesh lacks, or has on a Nyquist plane, become zero."""
    highest = (min(source.side, target.side) - 1) // 2
    kept, along_z = np.arange(-highest, highest + 1), slice(highest + 1)
    own = np.flatnonzero(abs(source.wavenumbers()[source.planes]) <= highest)
    planes = source.wavenumbers()[source.planes][own] % target.side
    send = Delivery(source.comm, np.searchsorted(target.first_planes, planes, side="right") - 1)
    result = np.zeros_like(target.empty_modes())
    result[send(planes)[:, None] - target.planes.start, kept, along_z] = send(modes[own[:, None], kept, along_z])
    return result

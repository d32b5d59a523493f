"""Assignment of particles to a mesh, by triangular-shaped clouds (TSC) or cloud-in-cell, and a TSC gradient back."""

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.compute import simd, threads
from ginkaku.compute.kernels import inlined, kernel
from ginkaku.spatial.domains import Domains
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import BOX
from ginkaku.spatial.patches import NO_SHIFT, Frame, Patches, Shift

_RUN = 64  # particles whose range of planes is noted together
_ROW = 8  # lanes that hold the seven cells of a difference stencil
_AHEAD = 24  # cells along z, which the next tiles of particles will reach
GRADIENT_MARGIN = 4  # three cells for the stencil, and one for the unused lane

# Rows of _ROW cells centred on lane 3. The first three pick out the cells -1, 0 and +1. The last three are the
# four-point difference (2/3)(f[+1] - f[-1]) - (1/12)(f[+2] - f[-2]) around each of them.
_DIFFERENCE = np.array([0, 1 / 12, -2 / 3, 0, 2 / 3, -1 / 12, 0, 0])
_STENCILS = np.array([*np.eye(_ROW)[2:5], *(np.roll(_DIFFERENCE, cell) for cell in (-1, 0, 1))], np.float32)


def window(wavenumbers: Array, side: int) -> Array:
    """The Fourier transform of the TSC cloud along one axis, at integer wavenumbers."""
    return np.sinc(wavenumbers / side) ** 3


def difference_wavenumber(wavenumbers: Array, side: int) -> Array:
    """What the four-point difference takes an integer wavenumber to be, in radians a cell."""
    phase = 2 * np.pi * wavenumbers / side
    return 4 / 3 * np.sin(phase) - 1 / 6 * np.sin(2 * phase)


def tiles_for(side: int) -> int:
    """Sorting particles by this many tiles a side keeps their assignment to a mesh in the cache."""
    return max(side // 8, 1)


def excess_counts(
    fft: SlabFFT,
    domains: Domains,
    positions: Array,
    total: int,
    shift: Shift = NO_SHIFT,
    *,
    cic: bool = False,
    weights: Array | None = None,
) -> Array:
    """This rank's slab of particles per cell, or of their `weights`, less `total` spread evenly.

    Every particle must lie in its rank's domain. Each thread writes only its own planes, and takes the particles in
    order. So threads cannot collide, and the rounding does not depend on how many there are.
    """
    patches = Patches(fft, domains, shift, margin=1)
    patch = np.empty(np.add(patches.shape, (0, 0, 1)), np.float32)  # with room for the fourth lane of a cloud's row
    spans = np.empty((-(-len(positions) // _RUN), 2), np.int64)
    threads.split(_plane_spans, len(spans), positions, patches.frame, spans, grain=256)
    threads.split(_deposit, len(patch), positions, weights, spans, patches.frame, cic, patch, grain=8)
    return patches.to_slab(patch[..., :-1], -total / fft.side**3)


def interpolate_gradient(patches: Patches, patch: Array, positions: Array) -> Array:
    """The four-point gradient of a patch, per cell, at each position. The patch needs GRADIENT_MARGIN."""
    gradients = np.empty((len(positions), 3), np.float32)
    threads.split(_gradients, len(positions), positions, patches.frame, patch, _STENCILS, gradients, grain=4096)
    return gradients


@inlined
def _cloud(
    coordinate: int, axis: int, frame: Frame, cic: bool = False
) -> tuple[int, tuple[np.float32, np.float32, np.float32]]:
    """The nearest cell along an axis, and the cloud's share in the cells before it, in it and after it."""
    scaled = np.int64(coordinate) * frame.side + frame.offset[axis]
    half = np.float32(0.5)
    past = np.float32(scaled & (BOX - 1)) * np.float32(1 / BOX) - half
    weights = half * (half - past) * (half - past), np.float32(0.75) - past * past, half * (half + past) * (half + past)
    if cic:
        weights = max(-past, np.float32(0)), np.float32(1) - abs(past), max(past, np.float32(0))
    return scaled >> 32, weights  # type: ignore[return-value]


@kernel
def _plane_spans(start: int, stop: int, positions: Array, frame: Frame, spans: Array) -> None:
    """The first and last plane that each run of particles touches, so that a thread can skip the others' runs."""
    for run in range(start, stop):
        low = high = positions[run * _RUN, 0]
        for i in range(run * _RUN, min((run + 1) * _RUN, len(positions))):
            low, high = min(low, positions[i, 0]), max(high, positions[i, 0])
        spans[run, 0], spans[run, 1] = _cloud(low, 0, frame)[0] - 1, _cloud(high, 0, frame)[0] + 1


@kernel
def _deposit(
    first: int, stop: int, positions: Array, weights: Array | None, spans: Array, frame: Frame, cic: bool, patch: Array
) -> None:
    cells, row = patch.reshape(patch.size), patch.shape[2]
    plane = patch.shape[1] * row
    for cell in range(first * plane, stop * plane):
        cells[np.uint64(cell)] = 0
    for run in range(len(spans)):
        if spans[run, 1] < first or spans[run, 0] >= stop:
            continue
        for i in range(run * _RUN, min((run + 1) * _RUN, len(positions))):
            x, along_x = _cloud(positions[i, 0], 0, frame, cic)
            y, along_y = _cloud(positions[i, 1], 1, frame, cic)
            z, along_z = _cloud(positions[i, 2], 2, frame, cic)
            if weights is not None:
                along_x = along_x[0] * weights[i], along_x[1] * weights[i], along_x[2] * weights[i]
            shares, corner = simd.pack((*along_z, np.float32(0))), (x - 1) * plane + (y - 1) * row + z - 1
            simd.prefetch(cells, corner + (i & 2) * plane + (i & 1) * 2 * row + _AHEAD)
            for a in range(3):
                if first <= x + a - 1 < stop:
                    for b in range(3):
                        start = corner + a * plane + b * row
                        simd.store(cells, start, simd.load(cells, start, 4) + along_x[a] * along_y[b] * shares)


@inlined
def _blend(array: Array, start: int, stride: int, weights: tuple[float, float, float]) -> simd.Vector:
    """The weighted sum of three rows."""
    return (
        weights[0] * simd.load(array, start, _ROW)
        + weights[1] * simd.load(array, start + stride, _ROW)
        + weights[2] * simd.load(array, start + 2 * stride, _ROW)
    )


@inlined
def _slope(patch: Array, centre: int, along: int, weights: tuple, across: int, across_weights: tuple) -> simd.Vector:
    """For a row of cells in z, the difference along one of x and y, averaged over the cloud in both."""
    near, far = np.float32(2 / 3), np.float32(1 / 12)
    before, own, after = weights
    stencil = (
        far * before,
        far * own - near * before,
        far * after - near * own,
        near * (before - after),
        near * own - far * before,
        near * after - far * own,
        -far * after,
    )
    result = simd.full(patch, 0, _ROW)
    for cell in range(7):
        result += stencil[cell] * _blend(patch, centre + (cell - 3) * along - across, across, across_weights)
    return result


@kernel
def _gradients(
    start: int, stop: int, positions: Array, frame: Frame, patch: Array, stencils: Array, out: Array
) -> None:
    """Differencing and interpolation in one pass, so that no mesh of forces is ever stored."""
    row = patch.shape[2]
    plane = patch.shape[1] * row
    for i in range(start, stop):
        x, along_x = _cloud(positions[i, 0], 0, frame)
        y, along_y = _cloud(positions[i, 1], 1, frame)
        z, along_z = _cloud(positions[i, 2], 2, frame)
        centre = x * plane + y * row + z - 3
        reach = 3 if i & 1 else -3
        simd.prefetch(patch, centre + reach * plane + _AHEAD)
        simd.prefetch(patch, centre + reach * row + _AHEAD)
        averaged = simd.full(patch, 0, _ROW)
        for a in range(3):
            averaged += along_x[a] * _blend(patch, centre + (a - 1) * plane - row, row, along_y)
        cloud_z = _blend(stencils, 0, _ROW, along_z)
        out[i, 0] = simd.total(cloud_z * _slope(patch, centre, plane, along_x, row, along_y))
        out[i, 1] = simd.total(cloud_z * _slope(patch, centre, row, along_y, plane, along_x))
        out[i, 2] = simd.total(_blend(stencils, 3 * _ROW, _ROW, along_z) * averaged)

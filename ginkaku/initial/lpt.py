"""Lagrangian perturbation theory: particles displaced from a cubic lattice by a linear density field."""

from collections.abc import Callable

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import by_squared_wavenumber, mode_blocks
from ginkaku.spatial.particles import Particles, to_fixed


def displace_lattice(fft: SlabFFT, delta: Array, box: float, order: int, rate: Callable[[Array], Array]) -> Particles:
    """One particle for each cell of this rank's slab, with IDs from 1 and z running fastest. `delta` is overwritten.

    The displacement is grad(phi_1 + phi_2), where laplacian(phi_1) = -delta and
    laplacian(phi_2) = -3/7 sum_{i>j} (phi_1,ii phi_1,jj - phi_1,ij^2). `rate(k)` is a^2 H f(k) in km/s per Mpc/h, which
    turns the first order into the velocity u; the second order moves twice as fast.
    """
    side, planes = fft.side, fft.planes
    second = 3 / 7 * _second_order_source(fft, delta) if order == 2 else 0
    shape = (len(planes), side, side)
    positions, velocities = np.empty((*shape, 3), np.uint32), np.empty((*shape, 3), np.float32)
    lattice = np.meshgrid(np.array(planes), np.arange(side), np.arange(side), indexing="ij", sparse=True)
    delta += second
    for axis in range(3):
        positions[..., axis] = to_fixed(_potential_derivative(fft, delta, axis) / (2 * np.pi) + lattice[axis] / side)
    delta += second
    rates = by_squared_wavenumber(rate, fft, box)
    for block in mode_blocks(fft):
        delta[block.place] *= rates[block.squared]
    for axis in range(3):
        velocities[..., axis] = _potential_derivative(fft, delta, axis) * (box / (2 * np.pi))
    ids = np.arange(planes.start * side**2 + 1, planes.stop * side**2 + 1, dtype=np.uint64)
    return Particles(positions.reshape(-1, 3), velocities.reshape(-1, 3), ids)


def _potential_derivative(fft: SlabFFT, source: Array, *axes: int) -> Array:
    """A derivative of phi on the lattice, where laplacian(phi) = -source and the box's side is 2 pi."""
    modes = fft.empty_modes()
    for block in mode_blocks(fft):
        # Where a component is Nyquist's, its sign and so the derivative are not defined.
        factor: Array = (2 * block.largest < fft.side) / np.maximum(block.squared, 1)
        for axis in axes:
            factor = factor * (1j * block.vector[axis])
        modes[block.place] = source[block.place] * factor
    return fft.cells(fft.backward(modes))


def _second_order_source(fft: SlabFFT, delta: Array) -> Array:
    """The modes of sum_{i>j} (phi,ii phi,jj - phi,ij^2)."""
    slab = fft.empty_slab()
    source, trace = fft.cells(slab), _potential_derivative(fft, delta, 0, 0)
    source[:] = 0
    for i in (1, 2):
        diagonal = _potential_derivative(fft, delta, i, i)
        source += trace * diagonal
        trace += diagonal
        for j in range(i):
            source -= _potential_derivative(fft, delta, i, j) ** 2
    source /= fft.side**3
    return fft.forward(slab)

"""Lagrangian perturbation theory: particles displaced from a cubic lattice by a linear density field.

In this module the box's side is 2 pi, so that wavevectors are integers.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.initial.lattice import LatticeModes
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import ModeBlock, by_squared_wavenumber, mode_blocks
from ginkaku.spatial.particles import Particles, to_fixed

_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))


class _Order(NamedTuple):
    """The modes of one order's displacement."""

    convergence: Array  # minus its divergence
    curl: list[Array] | None = None


def displace_lattice(
    fft: SlabFFT,
    delta: Array,
    box: float,
    order: int,
    rate: Callable[[Array], Array],
    correction: LatticeModes | None = None,
) -> Particles:
    """One particle for each cell of this rank's slab, with IDs from 1 and z running fastest.

    `rate(k)` is a^2 H f(k) in km/s per Mpc/h, which turns the first order into the velocity u. Order n moves n times as
    fast, and has the coefficients of Einstein-de Sitter. The `correction` acts on the first order.
    """
    orders = [_Order(delta)]
    if order >= 2:
        orders.append(_second_order(fft, delta))
    if order == 3:
        orders.append(_third_order(fft, delta, orders[1].convergence))
    side, planes, rates = fft.side, fft.planes, by_squared_wavenumber(rate, fft, box)

    def component(axis: int, *, moving: bool) -> Array:
        modes = fft.empty_modes()
        for block in mode_blocks(fft):
            terms = [_displacement(fft, block, each, axis) * (n if moving else 1) for n, each in enumerate(orders, 1)]
            if correction is not None:
                terms[0] = 1j * delta[block.place] * correction.directions[block.place][..., axis]
                terms[0] *= correction.exponents[block.place] if moving else 1
            modes[block.place] = sum(terms) * (rates[block.squared] if moving else 1)
        return fft.cells(fft.backward(modes))

    shape = (len(planes), side, side)
    positions, velocities = np.empty((*shape, 3), np.uint32), np.empty((*shape, 3), np.float32)
    lattice = np.meshgrid(np.array(planes), np.arange(side), np.arange(side), indexing="ij", sparse=True)
    for axis in range(3):
        positions[..., axis] = to_fixed(component(axis, moving=False) / (2 * np.pi) + lattice[axis] / side)
    for axis in range(3):
        velocities[..., axis] = component(axis, moving=True) * (box / (2 * np.pi))
    ids = np.arange(planes.start * side**2 + 1, planes.stop * side**2 + 1, dtype=np.uint64)
    return Particles(positions.reshape(-1, 3), velocities.reshape(-1, 3), ids)


def _second_order(fft: SlabFFT, delta: Array) -> _Order:
    """div Psi_2 = -3/7 sum_{i>j} (A_ii A_jj - A_ij^2), where A is the gradient of the first order."""
    slab = fft.empty_slab()
    source, trace = fft.cells(slab), _strain(fft, delta, 0, 0)
    source[:] = 0
    for i in (1, 2):
        diagonal = _strain(fft, delta, i, i)
        source += trace * diagonal
        trace += diagonal
        for j in range(i):
            source -= _strain(fft, delta, i, j) ** 2
    source *= 3 / 7 / fft.side**3
    return _Order(fft.forward(slab))


def _third_order(fft: SlabFFT, delta: Array, second: Array) -> _Order:
    """With A and B the gradients of the first two orders (Catelan 1995; Zheligovsky & Frisch 2014),

    div Psi_3 = -1/3 det A - 5/9 (tr A tr B - A_ij B_ij) and (curl Psi_3)_i = 1/3 epsilon_ijk A_lj B_lk.
    """
    A = {pair: _strain(fft, delta, *pair) for pair in _PAIRS}
    A |= {(j, i): values for (i, j), values in A.items()}
    slabs = [np.zeros_like(fft.empty_slab()) for _ in range(4)]
    source, *curl = map(fft.cells, slabs)
    for i, j, k in itertools.permutations(range(3)):
        source += _epsilon(i, j, k) / 3 * A[0, i] * A[1, j] * A[2, k]
    for pair in _PAIRS:
        B = _strain(fft, second, *pair)
        for row, k in sorted({pair, pair[::-1]}):
            source += (
                5 / 9 * B * (A[(k + 1) % 3, (k + 1) % 3] + A[(k + 2) % 3, (k + 2) % 3] if row == k else -A[row, k])
            )
            for i, j in itertools.permutations(sorted({0, 1, 2} - {k})):
                curl[i] += _epsilon(i, j, k) / 3 * A[row, j] * B
    del A, B
    modes = [fft.forward(np.divide(slab, fft.side**3, out=slab)) for slab in slabs]
    return _Order(modes[0], modes[1:])


def _epsilon(i: int, j: int, k: int) -> int:
    return (j - i) * (k - i) * (k - j) // 2


def _displacement(fft: SlabFFT, block: ModeBlock, order: _Order, axis: int) -> Array:
    j, k = (axis + 1) % 3, (axis + 2) % 3
    modes = block.vector[axis] * order.convergence[block.place]
    if order.curl is not None:
        modes += block.vector[j] * order.curl[k][block.place] - block.vector[k] * order.curl[j][block.place]
    return modes * (1j * _inverse_square(fft, block))


def _strain(fft: SlabFFT, convergence: Array, *axes: int) -> Array:
    """d Psi_i / d q_j on the lattice, for a displacement without curl."""
    modes = fft.empty_modes()
    for block in mode_blocks(fft):
        factor = -math.prod(block.vector[axis] for axis in axes) * _inverse_square(fft, block)
        modes[block.place] = convergence[block.place] * factor
    return fft.cells(fft.backward(modes))


def _inverse_square(fft: SlabFFT, block: ModeBlock) -> Array:
    """1 / k^2. It is zero where a component is Nyquist's, whose sign and so whose derivative are not defined."""
    return (2 * block.largest < fft.side) / np.maximum(block.squared, 1)

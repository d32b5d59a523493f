"""Spectra from TSC assignment. Two meshes half a cell apart are averaged, which cancels the strongest aliases."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.settings import ALIAS_FREE
from ginkaku.clustering.shells import Shells
from ginkaku.compute import messages, threads
from ginkaku.compute.comm import Comm
from ginkaku.compute.kernels import kernel
from ginkaku.spatial.assignment import excess_counts, tiles_for, window
from ginkaku.spatial.domains import Domains, Migration, balance
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import to_fixed

_NO_MODES = "counts: the box has no mode in this shell"
_FIRST_MODES, _WORST_MIXING = 18, 1e3  # those of the first default shell; a condition number
COARSE_MESH = "mesh: it is too coarse for this k, and aliases small scales"
# Of the two meshes, in cells. An intact lattice lies on the points of an unshifted mesh, and the nearest aliases that
# interlacing leaves would add 1% to P(k) at half its Nyquist wavenumber. At an eighth of a cell they cancel.
_SHIFTS = (0.125, 0.625)
_FILLING = 64  # points a rank that are spread evenly, so that a tiny sample leaves no rank the whole mesh
_STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4.0)  # their multiples fill a cube most evenly
LEGENDRE = np.array([[1, 0, 0], [-5 / 2, 15 / 2, 0], [27 / 8, -270 / 8, 315 / 8]])  # (2l + 1) L_l in 1, mu^2, mu^4


def domains_for(comm: Comm, positions: Array) -> Domains:
    """Return domains in which to assign some points to a mesh, however few they are."""
    filling = to_fixed(np.arange(_FILLING * comm.rank, _FILLING * (comm.rank + 1))[:, None] * _STRIDES)
    return balance(comm, positions if comm.allreduce(len(positions)) > _FILLING * comm.size else filling)


class InterlacedMesh:
    """Fields are this rank's modes, with the window divided out, and normalised so that P = box^3 |field|^2."""

    def __init__(self, comm: Comm, side: int, box: float, edges: Sequence[float] | None = None) -> None:
        self.fft, self.box = SlabFFT(comm, side), box
        self.shells = Shells(self.fft, box, edges)

    @property
    def k_max(self) -> float:
        """The wavenumber up to which the mesh's remaining aliases are small."""
        return ALIAS_FREE * np.pi * self.fft.side / self.box

    def field(self, positions: Array, weights: Array | None = None, domains: Domains | None = None) -> Array:
        """Return the density contrast of fixed-point positions on any ranks, or the field that their weights sample."""
        fft, comm = self.fft, self.fft.comm
        count = comm.allreduce(len(positions))
        domains = domains if domains and count > _FILLING * comm.size else domains_for(comm, positions)
        move = Migration(comm, domains, positions, tiles_for(fft.side))
        positions, weights = move(positions), None if weights is None else move(weights.astype(np.float32))
        del move
        background = count if weights is None else 0
        plain, shifted = (
            fft.forward(excess_counts(fft, domains, positions, background, (s, s, s), weights=weights)) for s in _SHIFTS
        )
        phases = np.exp(1j * np.pi * fft.wavenumbers() / fft.side).astype(np.complex64)
        factors = np.cbrt(0.5 / max(count, 1)) / window(fft.wavenumbers(), fft.side)
        factors = (factors * np.exp(2j * np.pi * _SHIFTS[0] * fft.wavenumbers() / fft.side)).astype(np.complex64)
        threads.split(_interlace, len(plain), fft.planes.start, phases, factors, shifted, plain, grain=4)
        return plain

    def power_sums(self, first: Array, second: Array) -> Array:
        """Sum the cross power of two fields over the modes of each length, as `Shells.sums` does."""
        sums = np.zeros(len(self.shells.by_squared))
        _sum_power(self.fft.planes.start, self.fft.wavenumbers(), first, second, sums)
        return self.box**3 * messages.total(self.fft.comm, sums)

    def multipoles(self, first: Array, second: Array, axis: int = 2, noise: float = 0.0) -> Array:
        """P_l = (2l + 1) <(P - noise) L_l(mu)> over each shell, for l = 0, 2 and 4. mu is the cosine to an axis."""
        fft, shells = self.fft, self.shells
        sums = np.zeros((len(first), len(shells.k) + 1, 3))
        arguments = fft.planes.start, fft.wavenumbers(), shells.by_squared, axis, noise / self.box**3
        threads.split(_sum_moments, len(first), *arguments, first, second, sums, grain=4)
        modes = np.where(shells.modes > 0, shells.modes, np.nan)
        return self.box**3 * LEGENDRE @ messages.total(fft.comm, sums.sum(axis=0))[1:].T / modes

    def solved(self, raw: Array) -> Array:
        """Free multipoles [..., order, shell] of the mesh's sampling of mu.

        A shell's modes are not spread evenly in mu, so each raw multipole holds a part of the other two. Solving for
        all three is exact for Kaiser's formula with a flat spectrum. A shell's directions also differ between its
        inner and outer modes, so the slope and the curvature of P(k) are taken from the neighbouring shells, and their
        parts are removed. A shell with too few directions keeps only its raw P0.
        """
        poles = np.full_like(raw, np.nan)
        poles[..., 0, :], chosen = raw[..., 0, :], self.is_solvable
        unmixing, mixed = np.linalg.inv(self._mixing[chosen]), partial(np.einsum, "slm,...ms->...ls")
        flat = mixed(unmixing, np.compress(chosen, raw, axis=-1))
        poles[..., chosen], derivative = flat, flat
        for order in (1, 2) if chosen.sum() > 2 else ():  # of a Taylor series in ln k
            derivative = np.gradient(derivative, np.log(self.shells.k[chosen]), axis=-1, edge_order=2) / order
            poles[..., chosen] -= mixed(unmixing @ self._variation_mixing[order - 1][chosen], derivative)
        return poles

    @cached_property
    def is_solvable(self) -> Array:
        """Whether each shell has enough directions for `solved`. The box's first 18 modes are not enough."""
        has_modes = self.shells.modes > _FIRST_MODES
        return has_modes & (np.linalg.cond(np.where(has_modes[:, None, None], self._mixing, np.eye(3))) < _WORST_MIXING)

    def reasons(self) -> Array:
        """Return why the mesh cannot measure each shell, or nothing."""
        return np.select([self.shells.modes == 0, self.shells.k > self.k_max], [_NO_MODES, COARSE_MESH], "")

    @cached_property
    def _mixing(self) -> Array:
        """(2l + 1) <L_l L_m> for each shell. It is the same along all three axes."""
        return self._mean_products(1.0)

    @cached_property
    def _variation_mixing(self) -> tuple[Array, Array]:
        """(2l + 1) <L_l L_m (x - <x>)> and the same of x^2 for each shell, where x = ln(k / the shell's k)."""
        shells = self.shells
        x = np.log(np.maximum(shells.wavenumbers, shells.wavenumbers[1]) / np.append(1, shells.k)[shells.by_squared])
        first, second = (
            self._mean_products(each) - shells.means(shells.copies * each)[:, None, None] * self._mixing
            for each in (x, x**2)
        )
        return first, second

    def _mean_products(self, weights: Array | float) -> Array:
        """Return (2l + 1) <L_l L_m weight> for each shell, given a weight for each length of the wavevector."""
        moments = np.array([self.shells.means(weights * sums) for sums in self._cosine_sums])
        products = moments[np.add.outer(range(3), range(3))]
        return np.einsum("li,ijs,mj->slm", LEGENDRE, products, LEGENDRE / [[1], [5], [9]])

    @cached_property
    def _cosine_sums(self) -> list[Array]:
        """The sums of 1, mu^2, ..., mu^8 over the modes of each length."""

        def sums_of(power: int) -> Array:
            return self.shells.sums(lambda block: (block.vector[2] ** 2 / np.maximum(block.squared, 1)) ** power)

        return [self.shells.copies, self.shells.copies / 3, *map(sums_of, (2, 3, 4))]


@kernel
def _interlace(start: int, stop: int, offset: int, phases: Array, factors: Array, shifted: Array, plain: Array) -> None:
    """Average the two meshes. The phases of their shifts and the window are products of one factor for each axis."""
    for plane in range(start, stop):
        for x in range(plain.shape[1]):
            phase, factor = phases[offset + plane] * phases[x], factors[offset + plane] * factors[x]
            own, other = plain[plane, x], shifted[plane, x]
            for z in range(len(own)):
                own[z] = (own[z] + other[z] * (phase * phases[z])) * (factor * factors[z])


@kernel
def _sum_power(offset: int, wavenumbers: Array, first: Array, second: Array, sums: Array) -> None:
    for plane in range(len(first)):
        for row, x in enumerate(wavenumbers):
            one, other, across = first[plane, row], second[plane, row], x * x + wavenumbers[offset + plane] ** 2
            for z in range(len(one)):
                if across + z * z >= len(sums):
                    break
                power = one[z].real * other[z].real + one[z].imag * other[z].imag
                sums[np.uint64(across + z * z)] += 2 * power if z > 0 else power  # its opposite is not stored


@kernel
def _sum_moments(
    start: int,
    stop: int,
    offset: int,
    wavenumbers: Array,
    shell_of: Array,
    axis: int,
    noise: float,
    first: Array,
    second: Array,
    sums: Array,
) -> None:
    """Of the power times 1, mu^2 and mu^4. Each plane has its own sums, so the number of threads does not matter."""
    for plane in range(start, stop):
        y = wavenumbers[offset + plane]
        for row, x in enumerate(wavenumbers):
            one, other = first[plane, row], second[plane, row]
            for z in range(len(one)):
                squared = x * x + y * y + z * z
                if squared >= len(shell_of):
                    break
                along = (x, y, z)[axis]
                cosine_squared = along * along / max(squared, 1)
                power = one[z].real * other[z].real + one[z].imag * other[z].imag - noise
                if z > 0:  # its opposite is not stored
                    power *= 2
                own = sums[plane, np.uint64(shell_of[np.uint64(squared)])]
                own[0] += power
                own[1] += power * cosine_squared
                own[2] += power * cosine_squared**2

"""The random field that a run grows from.

The random numbers of a mode are a hash of the seed, the realization and the mode's integer wavevector. So they do not
depend on the ranks, the cosmology or the box's size, and a finer mesh has all the modes of a coarser one.
"""

import hashlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import GOLDEN, mix
from ginkaku.initial.settings import InitialSettings
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import by_squared_wavenumber, mode_blocks, resampled
from ginkaku.spatial.sizes import good_size

_BITS = 21  # for each component of a wavevector

Spectrum = Callable[[Array], Array]  # of k in h/Mpc


class OwnNoise(NamedTuple):
    """A user's random numbers, as modes with <|w|^2> = 1. They replace ours wherever their mesh has a mode."""

    fft: SlabFFT
    modes: Array
    is_gaussian: bool  # or it is a whole linear field, which has any f_NL already


def white_noise(seed: int, realization: int, vector: tuple[Array, Array, Array], *, fixed: bool = False) -> Array:
    """Complex Gaussian numbers with <|w|^2> = 1 and w(-n) = conj w(n). With `fixed`, the same phases and |w| = 1."""
    x, y, z = vector
    sign = np.where((z > 0) | ((z == 0) & ((y > 0) | ((y == 0) & (x > 0)))), 1, -1)  # of n and -n, one is drawn
    counter = np.zeros(sign.shape, np.uint64)
    for component in vector:
        counter = counter << np.uint64(_BITS) | (sign * component + (1 << (_BITS - 1))).astype(np.uint64)
    keys = np.frombuffer(hashlib.sha256(f"{seed} {realization}".encode()).digest(), "<u8")
    state = mix(counter * GOLDEN + keys[0])
    phase, size = (((mix(state + key) >> np.uint64(12)) + 0.5) / 2**52 for key in keys[1:3])  # uniform in (0, 1)
    return np.exp(2j * np.pi * sign * phase) * (1 if fixed else np.sqrt(-np.log(size)))


def gaussian_field(fft: SlabFFT, power: Spectrum, settings: InitialSettings, own: OwnNoise | None = None) -> Array:
    """Return this rank's modes of a field with a run's random numbers, such that `fft.backward` gives its cells.

    The mesh need not be that of the particles. Modes that the particles did not get, or that it cannot hold, are zero.
    """
    amplitude, modes = _amplitudes(fft, power, settings) * (-1 if settings.flipped else 1), fft.empty_modes()
    if own:
        modes = resampled(own.fft, own.modes, fft)
    for block in mode_blocks(fft):
        noise = white_noise(settings.seed, settings.realization, block.vector, fixed=settings.fixed)
        if own:
            given = np.exp(1j * np.angle(modes[block.place])) if settings.fixed else modes[block.place]
            noise = np.where(2 * block.largest < own.fft.side, given, noise)
        modes[block.place] = noise * amplitude[block.squared] * (block.largest <= _highest(fft, settings))
    return modes


def linear_field(
    fft: SlabFFT, power_cb: Spectrum, primordial: Spectrum, settings: InitialSettings, own: OwnNoise | None = None
) -> Array:
    """Return the modes of a run's linear cb contrast, at the time of a spectrum. `primordial` is k^3 P_zeta / (2 pi^2).

    The matter era's potential is Phi = 3 zeta / 5 = phi + f_NL (phi^2 - <phi^2>), and is positive in dense regions.
    """
    modes = gaussian_field(fft, power_cb, settings, own)
    if not settings.f_NL or (own and not own.is_gaussian):
        return modes

    def of_potential(k: Array) -> Array:
        return (3 / 5) ** 2 * 2 * np.pi**2 * primordial(k) / k**3

    padded = SlabFFT(fft.comm, good_size(3 * settings.highest_mode + 1))  # so that the square has no aliases
    slab = padded.backward(gaussian_field(padded, of_potential, settings, own))
    np.square(padded.cells(slab), out=padded.cells(slab))
    square = resampled(padded, padded.forward(slab), fft)
    transfer = _amplitudes(fft, lambda k: power_cb(k) / of_potential(k) * settings.size**3, settings)
    for block in mode_blocks(fft):
        factor = settings.f_NL / padded.side**3 * transfer[block.squared] * (block.largest <= _highest(fft, settings))
        modes[block.place] += factor * square[block.place]
    return modes


def _highest(fft: SlabFFT, settings: InitialSettings) -> int:
    return min(settings.highest_mode, (fft.side - 1) // 2)


def _amplitudes(fft: SlabFFT, power: Spectrum, settings: InitialSettings) -> Array:
    """Return the RMS of a mode by its squared wavenumber. The spectrum is not asked beyond the modes of the run."""
    corner = 2 * np.pi / settings.size * np.sqrt(3) * max(_highest(fft, settings), 1)
    return np.sqrt(by_squared_wavenumber(lambda k: power(np.minimum(k, corner)), fft, settings.size) / settings.size**3)

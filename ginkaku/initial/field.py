"""The Gaussian random field.

The random numbers of a mode are a hash of the seed, the realization and the mode's integer wavevector. So they do not
depend on the ranks, the cosmology or the box's size, and a finer mesh has all the modes of a coarser one.
"""

import hashlib
from collections.abc import Callable

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.mixing import GOLDEN, mix
from ginkaku.initial.settings import InitialSettings
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import by_squared_wavenumber, mode_blocks

_BITS = 21  # for each component of a wavevector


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


def linear_field(fft: SlabFFT, power_cb: Callable[[Array], Array], settings: InitialSettings) -> Array:
    """This rank's modes of a run's linear cb density contrast, such that `fft.backward` gives delta(x).

    The spectrum may be of any time, and the mesh need not be that of the particles.
    Modes that the particles did not get, or that it cannot hold, are zero.
    """
    highest = min(settings.highest_mode, (fft.side - 1) // 2)
    corner = 2 * np.pi / settings.size * np.sqrt(3) * max(highest, 1)
    power = by_squared_wavenumber(lambda k: power_cb(np.minimum(k, corner)), fft, settings.size)
    amplitude = np.sqrt(power / settings.size**3) * (-1 if settings.flipped else 1)
    modes = fft.empty_modes()
    for block in mode_blocks(fft):
        noise = white_noise(settings.seed, settings.realization, block.vector, fixed=settings.fixed)
        modes[block.place] = noise * amplitude[block.squared] * (block.largest <= highest)
    return modes

"""How a run's linear spectrum is changed to make up for its finite number of particles.

The three numbers here were fitted to runs with eight times the particles, at spacings of 2 to 8 Mpc/h.
"""

from collections.abc import Callable

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.initial.settings import START_CONTRAST, InitialSettings

Power = Callable[[Array], Array]

_CUBE_RADIUS = (6 / np.pi) ** (1 / 3)  # of the sphere with the volume of the cube of modes, over k_Nyquist
_ONE_LOOP = 61 / 105  # P_13 / P = -61/105 k^2 sigma^2 for modes far above k, with sigma their RMS displacement
_LATER_LOOPS = 0.42  # what higher orders add to that factor by the start
_SAMPLING = 0.15  # a displaced lattice has this times (RMS contrast k / k_Nyquist)^2 too much power
_TARGET = 0.23  # over the squared slope of the RMS contrast


def rms_contrast(power: Power, k_min: float, k_max: float) -> float:
    """Return the RMS density contrast of the modes between two wavenumbers."""
    k = np.geomspace(k_min, k_max, 513)
    return float(np.sqrt(np.trapezoid(k**3 * power(k), x=np.log(k)) / (2 * np.pi**2)))


def excess_length(power: Power, span: tuple[float, float], settings: InitialSettings) -> float:
    """Return the length l, in Mpc/h, for which an uncorrected run's P(k) is too high by a factor exp((k l)^2).

    Modes beyond the Nyquist wavenumber would jostle the particles, and so damp all larger scales. A lattice also folds
    some power of second order back into the box's modes. `span` is the range of k in which `power` is known.
    """
    contrast = min(rms_contrast(power, span[0], settings.k_max), START_CONTRAST)
    k = np.geomspace(min(_CUBE_RADIUS * settings.k_max, span[1]), span[1], 257)
    missing = np.trapezoid(k * power(k), x=np.log(k)) / (6 * np.pi**2)
    drag = (_ONE_LOOP + _LATER_LOOPS * (contrast / START_CONTRAST) ** 2) * missing
    return float(np.sqrt(drag + _SAMPLING * (contrast * settings.size / settings.particles / np.pi) ** 2))


def growth_to_correct(power: Power, k_min: float, k_max: float) -> float:
    """Return the growth since the start after which corrected modes have the fluid's amplitude again.

    A flatter variance keeps a lattice in order for longer, so the target depends on the slope d ln sigma / d ln k.
    """
    contrast = rms_contrast(power, k_min, k_max)
    slope = np.log(contrast / rms_contrast(power, k_min, k_max / 1.5)) / np.log(1.5)
    return float(max(min(_TARGET / max(slope, 0.1) ** 2, 4 * START_CONTRAST) / contrast, 1.05))

"""Which angular scales of a light cone can be trusted. A map mixes many wavenumbers, and so averages their errors."""

from collections.abc import Mapping

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.trust import matter
from ginkaku.trust.rows import Fault, verdict
from ginkaku.trust.simulated import Simulated

SKY_TOLERANCE = 0.05
_FEW_MODES = 0.3  # the error of a sum over a box's first shells of modes, in place of an integral


def cone_errors(run: Simulated, k: Array, power: Array) -> Array:
    """Estimate the relative errors of a tiled box's P(k), from its resolution and from its volume.

    Beyond the Nyquist wavenumber the particles' shot noise takes over, whatever the true `power` is.
    """
    lattice = np.minimum(matter.power_error(run, np.minimum(k, run.nyquist)), 1)
    beyond = np.clip(k / run.nyquist - 1, 0, 1) * np.maximum(
        run.spacing**3 / power, 0.3 * np.minimum(k / run.nyquist / 4, 1)
    )
    shells = k * run.box / (2 * np.pi)
    return np.array([lattice + beyond, np.where(shells < 1, 1, _FEW_MODES / shells**2)])


def judged(errors: Mapping[str, Array], *faults: Fault, given: str = "") -> dict[str, Array]:
    """Judge rows by their estimated errors. The reason names the larger one."""
    resolution, volume = errors["resolution"], errors["volume"]
    is_off = ~(np.hypot(resolution, volume) <= SKY_TOLERANCE)
    own = [
        (is_off & (volume > resolution), "volume: the box lacks too many of the modes that are seen at this angle"),
        (is_off, "resolution: too much of it comes from scales near or below the particle spacing"),
    ]
    return verdict(len(volume), SKY_TOLERANCE, *faults, *own, given=given)

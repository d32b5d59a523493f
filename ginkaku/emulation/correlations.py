"""How an emulator's errors at different points go together, within one emulator and between several.

The errors are a sum of independent *modes*. Those of the fit are the leave-one-out residuals of the cosmologies, and
those of the shared sample noise are the scatter of further realizations. A mode is named by its cosmology or its
realization, so the emulators of one campaign share their modes.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ginkaku.base.arrays import Array

FEWEST_REALIZATIONS = 8  # whose scatter is a better guide than `smooth_modes`
_BUMPS = np.arange(-12.0, 40.0, 0.5)  # in ln x


class ErrorModes(NamedTuple):
    shared: Mapping[Hashable, Array]  # each mode's error at each point
    rest: Array  # the covariance of the errors that no other emulator has

    def times(self, matrix: Array) -> "ErrorModes":
        return ErrorModes({name: matrix @ mode for name, mode in self.shared.items()}, matrix @ self.rest @ matrix.T)

    def plus(self, other: "ErrorModes") -> "ErrorModes":
        return ErrorModes({**self.shared, **other.shared}, self.rest + other.rest)


def modes_of(names: Sequence[Hashable], samples: Array, errors: Array, own_share: float | None = None) -> ErrorModes:
    """Scale some samples [name, point] to the stated errors.

    Few samples overstate correlations, so each point keeps an `own_share` of its variance that falls with their number.
    """
    samples, share = np.nan_to_num(samples), 2 / (len(names) + 2) if own_share is None else own_share
    norms = np.linalg.norm(samples, axis=0)
    modes = samples * errors * np.sqrt(1 - share) / np.where(norms > 0, norms, 1)
    return ErrorModes(dict(zip(names, modes, strict=True)), np.diag(errors**2 * np.where(norms > 0, share, 1)))


def smooth_modes(name: str, x: Array, errors: Array) -> ErrorModes:
    """Guess the correlations of sample noise that no realizations show: it stays alike over a factor of seven in x.

    That holds for most of the noise at a separation, and for half of that in a shell of modes.
    """
    logarithms = np.log(x) if x.dtype.kind == "f" and (x > 0).all() else np.zeros(len(x))
    bumps = np.exp(-((logarithms - _BUMPS[:, None]) ** 2) / 4)
    return modes_of([(name, place) for place in _BUMPS], bumps, errors, 0.2 if name in ("R", "r", "s") else 0.5)


def joint_covariance(parts: Sequence[ErrorModes]) -> Array:
    names = dict.fromkeys(name for part in parts for name in part.shared)
    modes = np.hstack([[part.shared.get(name, np.zeros(len(part.rest))) for name in names] for part in parts])
    return modes.T @ modes + block_diag(*(part.rest for part in parts))

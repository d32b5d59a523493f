"""A linear power spectrum that the user gives as two columns of text."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.files.delimited import read_two_columns

_FEWEST_ROWS = 4


class OwnSpectrum(NamedTuple):
    path: Path
    k: Array  # h/Mpc, rising
    power: Array  # (Mpc/h)^3

    @classmethod
    def read(cls, path: Path) -> "OwnSpectrum":
        rows = np.array(read_two_columns(path, "k in h/Mpc and P(k) in (Mpc/h)^3"))
        if len(rows) < _FEWEST_ROWS:
            raise GinkakuError(f"{path} has {len(rows)} rows of k and P(k), and needs at least {_FEWEST_ROWS}")
        if not (np.isfinite(rows).all() and rows.min() > 0):
            raise GinkakuError(f"{path} has a k or a P(k) that is not positive: give them, and not their logarithms")
        rows = rows if rows[0, 0] < rows[-1, 0] else rows[::-1]
        for k in rows[1:, 0][np.diff(rows[:, 0]) <= 0]:
            raise GinkakuError(f"{path} is out of order at {k:g}: its first column should be k, of one redshift")
        return cls(path, *rows.T)

    @property
    def digest(self) -> str:
        """A digest of the numbers, so that saving the file in another way repeats nothing."""
        return digest_of([self.k.tolist(), self.power.tolist()])

    def check_covers(self, box: float, modes_per_side: int) -> None:
        """Refuse a box that has modes beyond the spectrum."""
        lowest, highest = 2 * np.pi / box * np.array([1, np.sqrt(3) * ((modes_per_side - 1) // 2)])
        if lowest < self.k[0] or highest > self.k[-1]:
            raise GinkakuError(
                f"its modes have k = {lowest:.3g} to {highest:.3g} h/Mpc, but {self.path} covers only "
                f"{self.k[0]:.3g} to {self.k[-1]:.3g}"
            )

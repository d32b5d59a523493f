"""A stored light cone."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.files.tables import read_table
from ginkaku.sky.lensing import convergence_maps
from ginkaku.sky.settings import Source, with_file_read
from ginkaku.sky.stored import StoredCone


class _Given(Settings):
    z_source: Source


class LightCone:
    """The shells of one observer. A map is a full sky of HEALPix pixels in RING order, with the box's +z as the pole.

    Args:
        path: A `shells` product, from a campaign or from `ginkaku evolve --lightcone`.
        observer: The number of the observer, if there are several.

    Attributes:
        nside: That of its maps.
        shells: A row for each shell from the nearest on, with its edges `chi_lo` and `chi_hi` in Mpc/h, and `z_lo` and
            `z_hi`. It also has the `particles` in the shell, and the number `expected` in a pixel.

    Example:
        path = catalogue.folder / catalogue.products.query("kind == 'shells'").path.iloc[0]
        cone = ginkaku.LightCone(path)
    """

    def __init__(self, path: str | os.PathLike[str], observer: int = 0) -> None:
        self._stored, self._observer = StoredCone(Path(path).absolute()), observer
        if observer not in range(self._stored.observers):
            raise GinkakuError(f"there is no observer {observer!r}: {path} has 0 to {self._stored.observers - 1}")
        self.nside = self._stored.sky.nside
        self.shells: pd.DataFrame = read_table(self._stored, where=f"observer == {observer}").set_index("shell")

    def __repr__(self) -> str:
        extent = f"{len(self.shells)} shells to z = {self.shells['z_hi'].iloc[-1]:.3g}, nside {self.nside}"
        return f"LightCone({str(self._stored.path)!r}: {extent})"

    @property
    def footprint(self) -> Array:
        """Whether each pixel was painted. Outside, counts are 0 and the other maps are NaN."""
        return self._stored.inside.copy()

    def counts(self, shell: int) -> Array:
        """Read the number of particles in each pixel of a shell.

        Args:
            shell: Its index in `shells`. A negative one counts from the end.

        Returns:
            A map of whole numbers.

        Example:
            cone.counts(0).sum()
        """
        return self._stored.counts(self._observer, self._index(shell))

    def contrast(self, shell: int) -> Array:
        """Work out a shell's density contrast, with the linear share of neutrinos and clustering dark energy.

        Args:
            shell: As for `counts`.

        Returns:
            A map of the excess density over the mean density of all matter.

        Example:
            cone.contrast(-1).std()
        """
        self.counts(shell)  # which refuses a shell that is not there
        weights = np.eye(len(self.shells))[[self._index(shell)]]
        return self._stored.masked(self._stored.weighted_sums(self._observer, weights)[0])

    def convergence(self, z_source: Any) -> Array:
        """Work out the lensing convergence in Born's approximation.

        Args:
            z_source: The redshift of a source plane, n(z) as `{"z": [...], "n": [...]}` or as a file of two columns, or
                `"cmb"`. The CMB is lensed only by the matter in the cone. Other sources must lie within the cone.

        Returns:
            A map of kappa.

        Example:
            kappa = cone.convergence(cone.shells.z_hi.iloc[-1])
        """
        return self._stored.masked(self._convergence(z_source))

    def shear(self, z_source: Any) -> Array:
        """Work out the shear from the convergence. Near the edge of a footprint it lacks the matter outside.

        Args:
            z_source: As for `convergence`.

        Returns:
            Two maps. A positive gamma_1 stretches an image east to west, and a positive gamma_2 from south-west to
            north-east, where right ascension grows to the east. GLASS has the same signs.

        Example:
            gamma_1, gamma_2 = cone.shear(cone.shells.z_hi.iloc[-1])
        """
        harmonics = self._stored.harmonics
        return self._stored.masked(harmonics.shear(harmonics.analyse(self._convergence(z_source))))

    def _index(self, shell: int) -> int:
        return shell + len(self.shells) * (-len(self.shells) <= shell < 0)

    def _convergence(self, z_source: Any) -> Array:
        if isinstance(z_source, dict):
            z_source = {key: np.asarray(values).tolist() for key, values in z_source.items()}
        given = _Given.parse({"z_source": os.fspath(z_source) if isinstance(z_source, os.PathLike) else z_source})
        return convergence_maps(self._stored, self._observer, [with_file_read(given.z_source, Path())])[0]

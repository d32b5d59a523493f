"""A snapshot's particles as plain arrays, with its cosmology, for users' own analyses."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import ALONE
from ginkaku.files.products import StoredProduct
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.tables import read_table
from ginkaku.halos.catalogue import Halos
from ginkaku.pipeline.background import Background
from ginkaku.pipeline.snapshot_data import SnapshotData
from ginkaku.spatial.particles import to_length


class Snapshot:
    """The particles of a box at one time. Each array is read when it is first used, and is then yours to change.

    Args:
        path: A snapshot of ours, GADGET's, AREPO's or SWIFT's, or any of its parts.
        **header: What another code's file leaves out, with the keys of `--header`, such as `h=0.7`.

    Attributes:
        box: The side of the box, in comoving Mpc/h.
        redshift: That of the universe at large, also in a separate universe.
        particle_mass: In Msun/h.
        count: The number of particles in the whole box.

    Example:
        path = catalogue.folder / catalogue.products.query("kind == 'snapshot'").path.iloc[0]
        snapshot = ginkaku.Snapshot(path)
        snapshot.positions.mean(axis=0) / snapshot.box
    """

    def __init__(self, path: str | os.PathLike[str], **header: Any) -> None:
        self._take(SnapshotData.open(ALONE, Path(path).absolute(), GivenHeader.parse(header)), {})

    @classmethod
    def _with_products(cls, data: SnapshotData, products: Mapping[str, Path]) -> Self:
        snapshot = cls.__new__(cls)
        snapshot._take(data, products)
        return snapshot

    def _take(self, data: SnapshotData, products: Mapping[str, Path]) -> None:
        self._data, self._products, header = data, products, data.header
        self.box, self.redshift = header.box, header.nominal_redshift
        self.particle_mass, self.count = header.particle_mass, header.count

    def __repr__(self) -> str:
        return f"Snapshot({str(self._data.file.path)!r}: {self.count} particles at z = {self.redshift:g})"

    @property
    def comm(self) -> Any:
        """The mpi4py communicator of the ranks that share the particles.

        It has one rank, except in an analysis with `all_ranks`. Nothing else about a snapshot starts MPI.
        """
        if self._data.comm is not ALONE:
            return self._data.comm
        from ginkaku.compute.library import MPI

        return MPI.COMM_SELF

    @cached_property
    def positions(self) -> Array:
        """A row of x, y and z for each particle, in comoving Mpc/h, from 0 up to `box`."""
        return to_length(self._data.positions(), self.box)

    @cached_property
    def velocities(self) -> Array:
        """The peculiar velocities of the same rows, in km/s."""
        return np.divide(self._data.velocities(), self._data.header.a, dtype=np.float64)

    @cached_property
    def ids(self) -> Array:
        """The IDs of the same rows. A particle keeps its ID from one snapshot to the next, but not its row."""
        return self._data.ids().copy()

    @cached_property
    def halos(self) -> Halos:
        """Its `Halos`, in an analysis that `needs` them, or in a snapshot from a catalogue that has them."""
        return Halos(self._path_of("halos"))

    @property
    def cosmology(self) -> dict[str, Any]:
        """The parameters that the snapshot records, by their names in a spec, with `Omega_m` and `Omega_cb`."""
        return self._background.parameters()

    def hubble(self, redshift: ArrayLike | None = None) -> Any:
        """Compute the expansion rate H(z) of the universe at large.

        Args:
            redshift: One or an array. By default, the snapshot's.

        Returns:
            H in km/s per Mpc/h, which is 100 at z = 0.

        Example:
            seen = snapshot.positions.copy()  # in redshift space, along z
            seen[:, 2] += snapshot.velocities[:, 2] * (1 + snapshot.redshift) / snapshot.hubble()
        """
        return self._background.hubble(self.redshift if redshift is None else redshift)

    def comoving_distance(self, redshift: ArrayLike | None = None) -> Any:
        """Compute the comoving distance along the line of sight, from z = 0.

        Args:
            redshift: One or an array. By default, the snapshot's.

        Returns:
            The distance in Mpc/h.

        Example:
            snapshot.comoving_distance([0.5, 1])
        """
        return self._background.comoving_distance(self.redshift if redshift is None else redshift)

    def angular_diameter_distance(self, redshift: ArrayLike | None = None) -> Any:
        """Compute the angular diameter distance, with any curvature.

        Args:
            redshift: One or an array. By default, the snapshot's.

        Returns:
            The distance in physical Mpc/h. The luminosity distance is (1 + z)^2 times as long.

        Example:
            snapshot.angular_diameter_distance(0.5)
        """
        return self._background.angular_diameter_distance(self.redshift if redshift is None else redshift)

    def load(self, kind: str) -> pd.DataFrame:
        """Read another product of this snapshot.

        Args:
            kind: One that the analysis `needs`. For a snapshot from a catalogue, any of which it has exactly one.

        Returns:
            The table that `read` gives.

        Example:
            catalogue.snapshot(cosmology="Nu1", box="small", realization=0, redshift=0).load("power")
        """
        return read_table(StoredProduct(self._path_of(kind)))

    def load_arrays(self, kind: str) -> dict[str, Array]:
        """Read the arrays of another product of this snapshot, such as those that an analysis of yours returned.

        Args:
            kind: As for `load`.

        Returns:
            The arrays by name.

        Example:
            catalogue.snapshot(cosmology="Nu1", box="small", realization=0, redshift=0).load_arrays("health")["slice"]
        """
        return StoredProduct(self._path_of(kind)).arrays()

    @cached_property
    def _background(self) -> Background:
        return Background(self._data.file, self._data.theory)

    def _path_of(self, kind: str) -> Path:
        if kind not in self._products:
            raise GinkakuError(
                f"this snapshot comes with no '{kind}' product. In an analysis, add it to `needs`. Elsewhere, take the "
                "snapshot from a catalogue that has exactly one for it"
            )
        return self._products[kind]

"""A snapshot's particles as plain arrays, for users' own analyses."""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.compute.library import MPI
from ginkaku.files.products import Product
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.files.tables import read_table
from ginkaku.halos.catalogue import Halos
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
        comm: The mpi4py communicator of the ranks that share the particles. It has one rank, except in an analysis
            with `all_ranks`.

    Example:
        path = catalogue.folder / catalogue.products.query("kind == 'snapshot'").path.iloc[0]
        snapshot = ginkaku.Snapshot(path)
        snapshot.positions.mean(axis=0) / snapshot.box
    """

    def __init__(self, path: str | os.PathLike[str], **header: Any) -> None:
        self._open(MPI.COMM_SELF, Path(path).absolute(), Reader(), {}, GivenHeader.parse(header))

    @classmethod
    def _with_products(
        cls, path: Path, products: Mapping[str, Path], comm: Any = MPI.COMM_SELF, reader: Reader | None = None
    ) -> Self:
        snapshot = cls.__new__(cls)
        snapshot._open(comm, path, reader or Reader(), products, NOTHING_GIVEN)
        return snapshot

    def _open(self, comm: Any, path: Path, reader: Reader, products: Mapping[str, Path], given: GivenHeader) -> None:
        self.comm, self._reader, self._products = comm, reader, products
        self._stored = reader.open(comm, path, given)
        header = self._stored.header
        self.box, self.redshift = header.box, header.nominal_redshift
        self.particle_mass, self.count = header.particle_mass, header.count

    def __repr__(self) -> str:
        return f"Snapshot({str(self._stored.path)!r}: {self.count} particles at z = {self.redshift:g})"

    @cached_property
    def positions(self) -> Array:
        """A row of x, y and z for each particle, in comoving Mpc/h, from 0 up to `box`."""
        return to_length(self._reader.positions(self.comm, self._stored)[0], self.box)

    @cached_property
    def velocities(self) -> Array:
        """The peculiar velocities of the same rows, in km/s."""
        return np.divide(self._reader.velocities(self.comm, self._stored)[0], self._stored.header.a, dtype=np.float64)

    @cached_property
    def ids(self) -> Array:
        """The IDs of the same rows. A particle keeps its ID from one snapshot to the next, but not its row."""
        return self._reader.ids(self.comm, self._stored)[0].copy()

    @cached_property
    def halos(self) -> Halos:
        """Its `Halos`, in an analysis that `needs` them, or in a snapshot from a catalogue that has them."""
        return Halos(self._path_of("halos"))

    def load(self, kind: str) -> pd.DataFrame:
        """Read another product of this snapshot.

        Args:
            kind: One that the analysis `needs`. For a snapshot from a catalogue, any of which it has exactly one.

        Returns:
            The table that `read` gives.

        Example:
            catalogue.snapshot(cosmology="Nu1", box="small", realization=0, redshift=0).load("power")
        """
        return read_table(Product(self._path_of(kind)), None, None, None)

    def _path_of(self, kind: str) -> Path:
        if kind not in self._products:
            raise GinkakuError(
                f"this snapshot comes with no '{kind}' product. In an analysis, add it to `needs`. Elsewhere, take the "
                "snapshot from a catalogue that has exactly one for it"
            )
        return self._products[kind]

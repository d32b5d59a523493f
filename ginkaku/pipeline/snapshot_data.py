"""The particles of one snapshot, from a file or from the running simulation, and what its products share."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.clustering.settings import control_lattice
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute.comm import ALONE, Comm
from ginkaku.compute.messages import from_root
from ginkaku.cosmology.tables import Tables
from ginkaku.files import snapshots
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import NOTHING_GIVEN, Header, SnapshotFile
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.halos.epoch import Epoch
from ginkaku.pipeline.history import simulated_of
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.pipeline.universe import check_tables_fit
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.domains import Domains, balance
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import resampled
from ginkaku.spatial.particles import Particles
from ginkaku.trust.simulated import Simulated


class SnapshotData:
    """A snapshot's particles, in equal shares by rank. All ranks must make the same calls, and change no array."""

    def __init__(self, comm: Comm, file: SnapshotFile, theory: LinearTheory | None) -> None:
        self.comm, self.file, self.header, self.theory = comm, file, file.header, theory
        self.keeps = False  # whether another product will follow. If not, an array is freed when its user is done
        self.samples: dict[str, Any] = {}  # the samples that products have chosen from the snapshot's haloes
        self._tables: Tables | None = None
        self._arrays: dict[str, Array] = {}
        self._checksums: dict[str, str] = {}
        self._spectra: dict[int, tuple[Array, Array]] = {}  # the power sums and the long modes, by mesh

    @classmethod
    def open(
        cls, comm: Comm, path: Path, given: GivenHeader = NOTHING_GIVEN, tables: tuple[Tables, str] | None = None
    ) -> Self:
        """Open a snapshot file. Any `tables` replace the linear theory that the file stores."""
        file = snapshots.open_on_ranks(comm, path, given, tables[0].h if tables else None)
        if tables is None:
            return cls(comm, file, from_root(comm, lambda: LinearTheory.from_snapshot(file)))
        from_root(comm, lambda: check_tables_fit(file, *tables))
        data = cls(comm, file, LinearTheory.from_tables(tables[0], file.header.a))
        data._tables = tables[0]
        return data

    @classmethod
    def from_simulation(
        cls,
        comm: Comm,
        path: Path,
        header: Header,
        particles: Particles,
        provenance: Provenance,
        theory: LinearTheory | None,
    ) -> Self:
        """Take a running simulation's particles, exactly as writing them to `path` and reading them back would."""
        file, rounded = snapshots.as_if_stored(comm, path, header, particles, provenance)
        data = cls(comm, file, theory)
        data._arrays, data.keeps = vars(rounded), True
        return data

    def gathered(self) -> Self:
        """Return the same snapshot for one process: rank 0 gets all particles, and the other ranks none."""
        particles = self.particles()
        gather = Delivery(self.comm, np.zeros(len(particles), np.int32))
        data = type(self)(ALONE, self.file, self.theory)
        data._arrays, data.keeps = {name: gather(rows) for name, rows in vars(particles).items()}, True
        return data

    def positions(self) -> Array:
        return self._array("positions", snapshots.read_positions)

    def velocities(self) -> Array:
        return self._array("velocities", snapshots.read_velocities)

    def ids(self) -> Array:
        return self._array("ids", snapshots.read_ids)

    def particles(self) -> Particles:
        return Particles(self.positions(), self.velocities(), self.ids())

    def domains(self, positions: Array) -> Domains:
        """Return domains that balance the snapshot's `positions`. The domains are computed once for all products."""
        if not hasattr(self, "_domains"):
            self._domains = balance(self.comm, positions)
        return self._domains

    def power_sums(self, mesh: InterlacedMesh) -> Array:
        """Return the particles' `mesh.power_sums`, which are computed once for all products."""
        return self._spectrum(mesh)[0]

    def long_modes(self, mesh: InterlacedMesh) -> Array:
        """Return the modes of the particles' `mesh.field` that the mesh of the control variates holds."""
        return self._spectrum(mesh)[1]

    def _spectrum(self, mesh: InterlacedMesh) -> tuple[Array, Array]:
        if mesh.fft.side not in self._spectra:
            positions = self.positions()
            field = mesh.field(positions, domains=self.domains(positions))
            coarse = SlabFFT(self.comm, control_lattice(mesh.box, self.simulated.initial.modes_per_side))
            self._spectra[mesh.fft.side] = mesh.power_sums(field, field), resampled(mesh.fft, field, coarse)
        return self._spectra[mesh.fft.side]

    @property
    def digest(self) -> str:
        """The snapshot's digest. For another code's snapshot, it depends on which arrays have been read."""
        read = [self._checksums[name] for name in ("positions", "velocities", "ids") if name in self._checksums]
        return snapshots.digest_from(self.file, read)

    def fingerprint(self) -> str:
        """Return a checksum of the particles, which tells apart repeats of one run that differ only by rounding."""
        if self.file.provenance:
            return self.file.provenance.checksum
        if len(self._checksums) < len(Particles.__annotations__):
            self.keeps = True  # or they would be read twice
            self.particles()
        return self.digest

    @cached_property
    def epoch(self) -> Epoch:
        from ginkaku.pipeline.epochs import epoch_of  # which loads SciPy's solvers, and a simulation needs none

        return from_root(self.comm, lambda: epoch_of(self.file, self.theory, self._tables))

    @cached_property
    def simulated(self) -> Simulated:
        """How the snapshot was simulated, which decides what rows are trusted."""
        return simulated_of(self.file, self.theory)

    def _array(self, name: str, read: Callable[[Comm, SnapshotFile], tuple[Array, str]]) -> Array:
        if name not in self._arrays:
            self._arrays[name], self._checksums[name] = read(self.comm, self.file)
        return self._arrays[name] if self.keeps else self._arrays.pop(name)

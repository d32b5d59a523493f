"""The base of the products that follow a simulation as it runs, such as merger trees and light cones.

An observer changes no step, so a run is the same to the bit with or without it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ginkaku.base.arrays import Array
from ginkaku.base.digests import SHORT, identity
from ginkaku.compute.comm import Comm
from ginkaku.dynamics.observing import Moment
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.names import OBSERVED
from ginkaku.files.pieces import Piece, Pieces, write_piece
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.pipeline import runner
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.pipeline.product import Product, inputs_of_observer
from ginkaku.pipeline.tables import Result, StreamedResult
from ginkaku.pipeline.universe import World, at_redshift

Outs = Mapping[tuple[str, int], Path]  # the files to write, by their table and the index of their snapshot


@dataclass(frozen=True)
class ObservedRun:
    """What an observer is told of its simulation."""

    comm: Comm
    world: World
    source: SnapshotFile  # the initial conditions
    redshifts: Sequence[float]  # of the snapshots
    snapshots: Sequence[Provenance]
    folder: Path
    earliest: float  # the highest redshift that can be seen. Before the start, that is by LPT

    def time_of(self, redshift: float) -> float:
        """Return the box's ln a at a global redshift."""
        return math.log(at_redshift(self.world.header, self.world.tables, redshift).a)

    def as_snapshot(self, redshift: float) -> tuple[SnapshotFile, LinearTheory | None]:
        """Describe the box at any redshift, as a snapshot from that time would."""
        header, tables = at_redshift(self.world.header, self.world.tables, redshift), self.world.tables
        described = replace(self.source, header=header, provenance=self.snapshots[-1], knows_w=True)
        return described, LinearTheory.from_tables(tables, header.a) if tables else None


class RunObserver(ABC):
    """Makes one product, and any that come with it. All ranks must make the same calls."""

    def __init__(self, run: ObservedRun, product: Product[Any], settings: Any, outs: Outs) -> None:
        self.run, self.product, self.outs, self._identity = run, product, outs, product.identity(settings)
        digests = [each.digest for each in run.snapshots]
        self.digest = identity(product.name, self._identity, inputs_of_observer(digests, len(digests) - 1))
        self.pieces = Pieces(run.comm, run.folder / f"{OBSERVED}{self.digest[:SHORT]}")
        self.times: Sequence[float] = ()  # ln a, rising: when to see the particles
        self.seen = 0  # how many of those have passed

    @property
    def next_time(self) -> float:
        return self.times[self.seen] if self.seen < len(self.times) else math.inf

    def observe(self, moment: Moment) -> None:
        self.see(moment)
        self.seen += 1

    @abstractmethod
    def see(self, moment: Moment) -> None:
        """Use the particles at `times[seen]`."""

    def at_snapshot(self, index: int) -> None:  # noqa: B027
        """Write what the products of a snapshot need. The observer has seen all times up to the snapshot's."""

    @abstractmethod
    def finish(self) -> None:
        """Write the product, after the last snapshot's time."""

    @abstractmethod
    def state(self) -> tuple[Mapping[str, Array], dict[str, Any]]:
        """Return this rank's rows of all that a checkpoint needs beside the pieces, and notes on them."""

    @abstractmethod
    def restore(self, saved: Piece) -> None:
        """Take over a checkpoint's state, which may be from another number of ranks."""

    def save(self, checkpoint: Path) -> None:
        arrays, notes = self.state()
        notes |= {"seen": self.seen, "pieces": self.pieces.checksums}
        write_piece(self.run.comm, self._state_in(checkpoint), arrays, notes)

    def load(self, checkpoint: Path) -> None:
        saved = Piece(self.run.comm, self._state_in(checkpoint))
        self.pieces.go_on_from(saved.notes["pieces"])
        self.seen = saved.notes["seen"]
        self.restore(saved)

    def provenance(self, table: str, index: int, notes: Mapping[str, Any] | None = None) -> Provenance:
        """Return the provenance of the file of one table, which lies beside the snapshot `index`."""
        snapshots = self.run.snapshots
        inputs = inputs_of_observer([each.digest for each in snapshots], index)
        labels = snapshots[index].labels
        return Provenance(kind=table, settings=self._identity, inputs=inputs, labels=labels, notes=dict(notes or {}))

    def write(self, product: Product[Any], table: str, index: int, result: Result | StreamedResult) -> None:
        made = self.provenance(table, index, result.notes)
        runner.write(self.run.comm, self.outs[table, index], product.tables[table], result, made)

    def _state_in(self, checkpoint: Path) -> Path:
        return checkpoint / f"{OBSERVED}{self.digest[:SHORT]}.h5"

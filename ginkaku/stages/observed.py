"""What a survey statistic is measured from: the samples of a halo catalogue, and a snapshot or its subsample."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.clustering.columns import Table, columns_of
from ginkaku.clustering.sample_settings import Sample
from ginkaku.clustering.tracers import Tracer
from ginkaku.compute.messages import from_root, share_of, shared_errors
from ginkaku.files.hdf5 import Provenance, read_provenance, reading
from ginkaku.files.products import Product, refuse_to_replace_other, write_product
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.galaxies import Objects
from ginkaku.halos.samples import Chosen, Sampler, too_few
from ginkaku.halos.stored import StoredHalos
from ginkaku.spatial.particles import to_fixed
from ginkaku.stages.epochs import read_epoch
from ginkaku.stages.matching import as_for_halos, check_same_particles, check_same_subsample
from ginkaku.stages.theory import simulated_of
from ginkaku.trust.simulated import Simulated

log = logging.getLogger(__name__)


class Observed:
    """Gathers the inputs of one product, and writes it. All ranks must make the same calls."""

    epoch: Epoch  # once there are haloes or matter
    simulated: Simulated  # the same
    count: int  # of the snapshot's particles, once there is matter

    def __init__(self, comm: MPI.Comm, kind: str, out: Path, halos_path: Path | None) -> None:
        from_root(comm, lambda: refuse_to_replace_other(out, kind))
        self.comm, self._kind, self._out = comm, kind, out
        self.inputs: dict[str, str] = {}
        self.labels: dict[str, Any] = {}
        self.notes: dict[str, Any] = {}
        self.halos = from_root(comm, lambda: StoredHalos(halos_path)) if halos_path else None
        if halos := self.halos:
            made, self.epoch = halos.provenance, halos.epoch
            self.inputs["halos"], self.labels = made.digest, dict(made.labels)
            self.simulated = from_root(comm, lambda: halos.simulated)

    def check_expansion(self) -> None:
        """Refuse redshift space if H(z) is not known."""
        if self.epoch.guesses_w:
            step = (
                "Give"
                if "snapshot" in self.inputs and not self.halos
                else "Make its haloes or its subsample again with"
            )
            raise GinkakuError(
                "redshift space needs H(z), but the snapshot does not record the w of its dark energy. "
                f"{step} `--header w0=-1` for a cosmological constant, or its own w0 and wa, or --tables"
            )

    def choose(self, samples: Mapping[str, Sample]) -> dict[str, Chosen]:
        chosen = Sampler(self.comm, self.halos).choose_all(samples) if self.halos else {}
        self.notes["samples"] = sample_notes(chosen)
        return chosen

    def tracers(self, samples: Mapping[str, Sample]) -> list[Tracer]:
        return [self.tracer(name, each.objects, each.reason) for name, each in self.choose(samples).items()]

    def tracer(self, name: str, objects: Objects, reason: str) -> Tracer:
        return self._tracer(name, objects.positions, objects.velocities, 1.0, reason)

    def matter(
        self, path: Path, given: GivenHeader = NOTHING_GIVEN, tables: Path | None = None, reader: Reader | None = None
    ) -> Tracer:
        """From a snapshot, or from a `subsample` product."""
        if tables and self.halos:
            raise GinkakuError("--tables does nothing with --halos, which have the expansion that they were found with")
        if subsample := from_root(self.comm, lambda: _as_subsample(path)):
            if given != NOTHING_GIVEN or tables:
                raise GinkakuError(f"{path} is a subsample, which has its cosmology: leave out --header and --tables")
            return self._read_subsample(subsample)
        comm, reader = self.comm, reader or Reader()
        if self.halos:
            snapshot = reader.open(comm, path, as_for_halos(given, self.halos.provenance))
            self.epoch = replace(self.epoch, guesses_w=self.epoch.guesses_w and not snapshot.knows_w)
        else:
            snapshot, self.epoch, carried, self.inputs = read_epoch(comm, reader, path, given, tables)
            self.simulated = simulated_of(snapshot, carried)
        particles, self.inputs["snapshot"] = reader.particles(comm, snapshot)
        if self.halos:
            check_same_particles(self.halos.provenance, self.halos.path, snapshot, self.inputs["snapshot"])
        self.count, self.labels["redshift"] = snapshot.header.count, snapshot.header.nominal_redshift
        return self._tracer("cb", particles.positions, particles.velocities, self.epoch.a, "")

    def write(self, tables: Iterable[Table], settings: Settings, judge: Callable[[Simulated, Table], Table]) -> None:
        """Write the tables with the verdict of `judge` on each. The settings come to say which particles were used."""
        described = settings.as_dict()
        if "matter" in described:
            used = "subsample" if "subsample" in self.inputs else "snapshot"
            if "matter" in settings.model_fields_set and described["matter"] != used:
                raise GinkakuError(f"matter is {described['matter']}, but the file that was given is a {used}")
            described["matter"] = used
        columns = columns_of(self._kind, [table | judge(self.simulated, table) for table in tables])
        provenance = Provenance(
            kind=self._kind, settings=described, inputs=self.inputs, labels=self.labels, notes=self.notes
        )
        from_root(self.comm, lambda: write_product(self._out, columns, provenance))
        log.info("wrote %s", self._out)

    def _read_subsample(self, subsample: Product) -> Tracer:
        made = subsample.provenance
        if self.halos is None:
            self.epoch, self.labels = Epoch(**made.notes["epoch"]), dict(made.labels)
            linear = np.array(made.notes["linear"]) if "linear" in made.notes else None
            self.simulated = self.epoch.simulated(made, linear)
        else:
            check_same_subsample(self.halos.provenance, self.halos.path, subsample)
        self.inputs["subsample"], self.count = made.digest, made.notes["count"]
        self.notes["subsample"] = {"particles": subsample.rows, "of": self.count}
        with shared_errors(self.comm):
            columns = subsample.read(["x", "y", "z", "vx", "vy", "vz"], share_of(self.comm, subsample.rows))
        positions = to_fixed(np.column_stack([columns[axis] for axis in "xyz"]) / np.float64(self.epoch.box))
        velocities = np.column_stack([columns[f"v{axis}"] for axis in "xyz"])
        return self._tracer("cb", positions, velocities, 1.0, too_few(subsample.rows, "particles in the subsample"))

    def _tracer(self, name: str, positions: Array, velocities: Array, scale: float, reason: str) -> Tracer:
        """The velocities are `scale` times the peculiar ones."""
        speed, count = scale * self.epoch.a * self.epoch.hubble * self.epoch.box, self.comm.allreduce(len(positions))
        return Tracer(
            name=name, positions=positions, velocities=velocities, box_speed=speed, count=count, reason=reason
        )


def sample_notes(chosen: Mapping[str, Chosen]) -> dict[str, Any]:
    """It also warns of those that cannot be trusted."""
    for name, sample in chosen.items():
        if sample.reason:
            log.warning("warning: the rows of the sample '%s' are not to be trusted: %s", name, sample.reason)
    return {
        name: {"count": sample.total, "threshold": sample.threshold, "reason": sample.reason}
        for name, sample in chosen.items()
    }


def _as_subsample(path: Path) -> Product | None:
    """None for anything else, which is then taken for a snapshot."""
    kind = None
    with suppress(GinkakuError), reading(path) as file:
        kind = (made := read_provenance(file, path)) and made.kind
    return Product(path) if kind == "subsample" else None

"""What a product of one snapshot is measured from: particles or a subsample, haloes, and samples of them."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.digests import canonical_json
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.halo_columns import FURTHER_SOURCES
from ginkaku.clustering.sample_settings import Sample
from ginkaku.clustering.tracers import Tracer
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root, share_of, shared_errors
from ginkaku.files.products import StoredProduct
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.galaxies import Objects
from ginkaku.halos.samples import Chosen, Sampler, too_few
from ginkaku.halos.stored import StoredHalos
from ginkaku.pipeline.inputs import Inputs, on_root
from ginkaku.pipeline.matching import as_for_halos, check_same_particles, check_same_subsample
from ginkaku.pipeline.snapshot_data import SnapshotData
from ginkaku.spatial.particles import to_fixed
from ginkaku.trust.simulated import Simulated

if TYPE_CHECKING:
    from ginkaku.halos.tabulation import Tabulation
    from ginkaku.sky.stored import StoredCone

log = logging.getLogger(__name__)


class SnapshotInputs(Inputs):
    """The inputs of a product of one snapshot, which are checked to come from the same particles."""

    def __init__(
        self,
        comm: Comm,
        paths: Mapping[str, Path],
        given: GivenHeader = NOTHING_GIVEN,
        snapshot: SnapshotData | None = None,
    ) -> None:
        """Take the inputs' `paths`, and the `snapshot` itself if it is open already or exists only in memory."""
        super().__init__(comm, paths)
        self._given, self._snapshot = given, snapshot
        if "tables" in paths and "halos" in paths:
            raise GinkakuError("--tables does nothing with --halos, which have the expansion that they were found with")
        if "subsample" in paths and (given != NOTHING_GIVEN or "tables" in paths):
            raise GinkakuError(
                f"{paths['subsample']} is a subsample, which has its cosmology: leave out --header and --tables"
            )

    @cached_property
    def snapshot(self) -> SnapshotData:
        has_halos = "halos" in self.paths
        given = as_for_halos(self._given, self.halos.provenance) if has_halos else self._given
        tables = self.tables if "tables" in self.paths else None
        data = self._snapshot or SnapshotData.open(self.comm, self.paths["snapshot"], given, tables)
        if has_halos:
            check_same_particles(self.halos, data)
        return data

    @cached_property
    def halos(self) -> StoredHalos:
        return from_root(self.comm, lambda: StoredHalos(self.paths["halos"]))

    @cached_property
    def shapes(self) -> StoredProduct:
        return self._of_the_halos("shapes")

    def _of_the_halos(self, role: str) -> StoredProduct:
        product = self.stored(role)
        if product.provenance.notes["halos"] != self.halos.provenance.checksum:
            what = role.removeprefix("halo_")
            raise GinkakuError(f"{product.path} has the {what} of other haloes than those in {self.halos.path}")
        return product

    @cached_property
    def cone(self) -> "StoredCone":
        from ginkaku.sky.stored import StoredCone

        return on_root(self.comm, lambda: StoredCone(self.paths["shells"]))

    @cached_property
    def epoch(self) -> Epoch:
        """The densities, the expansion rate and the softening at the snapshot's time."""
        if "halos" in self.paths:
            knows_w = "snapshot" in self.paths and self.snapshot.file.knows_w
            return replace(self.halos.epoch, guesses_w=self.halos.epoch.guesses_w and not knows_w)
        return Epoch(**self._subsample_notes["epoch"]) if "subsample" in self.paths else self.snapshot.epoch

    @cached_property
    def simulated(self) -> Simulated:
        """How the run was simulated, which decides what rows are trusted."""
        if "halos" in self.paths:
            return from_root(self.comm, lambda: self.halos.simulated)
        if "subsample" not in self.paths:
            return self.snapshot.simulated
        linear = np.array(self._subsample_notes["linear"]) if "linear" in self._subsample_notes else None
        return self.epoch.simulated(self.stored("subsample").provenance, linear)

    @property
    def box(self) -> float:
        if "shells" in self.paths:
            return float(self.cone.notes["box"])
        return self.snapshot.header.box if "snapshot" in self.paths else self.epoch.box

    @property
    def count(self) -> int:
        """The number of particles in the whole snapshot."""
        if "snapshot" in self.paths:
            return self.snapshot.header.count
        if "shells" in self.paths:
            return int(self.cone.notes["count"])
        if "subsample" in self.paths:
            return int(self._subsample_notes["count"])
        return round((self.epoch.box / self.epoch.spacing) ** 3)

    def stored(self, role: str) -> StoredProduct:
        return self.halos if role == "halos" else super().stored(role)

    def digest(self, role: str) -> str:
        return self.snapshot.digest if role == "snapshot" else super().digest(role)

    def labels(self) -> dict[str, Any]:
        own = {"redshift": self.snapshot.header.nominal_redshift} if "snapshot" in self.paths else {}
        return super().labels() | own

    def check_expansion(self) -> None:
        """Refuse redshift space if H(z) is not known."""
        if self.epoch.guesses_w:
            is_own = "snapshot" in self.paths and "halos" not in self.paths
            raise GinkakuError(
                "redshift space needs H(z), but the snapshot does not record the w of its dark energy. "
                f"{'Give' if is_own else 'Make its haloes or its subsample again with'} `--header w0=-1` for a "
                "cosmological constant, or its own w0 and wa, or --tables"
            )

    @cached_property
    def sampler(self) -> Sampler:
        further = {role: self._of_the_halos(role) for role in FURTHER_SOURCES if role in self.paths}
        return Sampler(self.comm, self.halos, further)

    def choose(self, samples: Mapping[str, Sample]) -> dict[str, Chosen]:
        """Choose the samples in order of name, or take them from an earlier product of the same snapshot."""
        known, chosen = self._snapshot.samples if self._snapshot else {}, {}
        for name in sorted(samples) if "halos" in self.paths else ():
            sources = [
                self.stored(role).provenance for role in sorted({"halos", *samples[name].sources} & {*self.paths})
            ]
            key = canonical_json([[(each.digest, each.checksum) for each in sources], samples[name].as_dict()])
            if key not in known:
                known[key] = self.sampler.choose(samples[name])
            chosen[name] = known[key]
        return chosen

    def tabulate(self, samples: Mapping[str, Sample]) -> tuple[dict[str, "Tabulation"], dict[str, Any]]:
        """Tabulate samples of galaxies at the nodes of their ranges. Also return the notes for a product of them."""
        from ginkaku.halos.tabulation import tabulate

        found = {
            name: tabulate(
                self.comm, self.sampler, self.halos, samples[name], lambda points: self.tracer("", points, "")
            )
            for name in sorted(samples)
        }
        for name, own in found.items():
            _warn_of(name, own.reason)
        return found, {"nodes": {name: own.nodes for name, own in found.items()}}

    def tracers(self, chosen: Mapping[str, Chosen]) -> list[Tracer]:
        return [self.tracer(name, each.objects, each.reason) for name, each in chosen.items()]

    def tracer(self, name: str, objects: Objects, reason: str) -> Tracer:
        return self._tracer(name, objects.positions, objects.velocities, 1.0, reason)

    def matter(self) -> Tracer:
        """Return all particles of the snapshot, or those of its subsample."""
        if "snapshot" in self.paths:
            return self._tracer("cb", self.snapshot.positions(), self.snapshot.velocities(), self.epoch.a, "")
        subsample = self.stored("subsample")
        if "halos" in self.paths:
            check_same_subsample(self.halos, subsample)
        with shared_errors(self.comm):
            columns = subsample.read(["x", "y", "z", "vx", "vy", "vz"], share_of(self.comm, subsample.rows))
        positions = to_fixed(np.column_stack([columns[axis] for axis in "xyz"]) / np.float64(self.epoch.box))
        velocities = np.column_stack([columns[f"v{axis}"] for axis in "xyz"])
        return self._tracer("cb", positions, velocities, 1.0, too_few(subsample.rows, "particles in the subsample"))

    def notes_on(self, chosen: Mapping[str, Chosen]) -> dict[str, Any]:
        """Describe the samples and any subsample for a product's notes, and warn of samples that are not trusted."""
        notes: dict[str, Any] = {"samples": {}}
        for name, sample in chosen.items():
            notes["samples"][name] = {"count": sample.total, "threshold": sample.threshold, "reason": sample.reason}
            notes["samples"][name] |= {"logM_min": sample.model.logM_min} if sample.model else {}
            _warn_of(name, sample.reason)
        if "subsample" in self.paths:
            notes["subsample"] = {"particles": self.stored("subsample").rows, "of": self.count}
        return notes

    @property
    def _subsample_notes(self) -> dict[str, Any]:
        return self.stored("subsample").provenance.notes

    def _tracer(self, name: str, positions: Array, velocities: Array, scale: float, reason: str) -> Tracer:
        """Make a tracer from velocities that are `scale` times the peculiar ones."""
        speed, count = scale * self.epoch.a * self.epoch.hubble * self.epoch.box, self.comm.allreduce(len(positions))
        return Tracer(
            name=name, positions=positions, velocities=velocities, box_speed=speed, count=count, reason=reason
        )


def _warn_of(sample: str, reason: str) -> None:
    if reason:
        log.warning("warning: the rows of the sample '%s' are not to be trusted: %s", sample, reason)

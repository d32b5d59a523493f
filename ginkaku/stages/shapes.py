"""The stage that measures the shapes of a snapshot's haloes."""

import logging
from functools import partial
from pathlib import Path

from mpi4py import MPI

from ginkaku.compute.messages import from_root, share_of, shared_errors
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.files.datasets import COLUMNS, Layout
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import refuse_to_replace_other
from ginkaku.files.shared_products import shared_product
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.halos.ellipsoids import SHAPES_A_HALO
from ginkaku.halos.settings import ShapeSettings
from ginkaku.halos.shapes import OF_HALOS, ShapeFitter
from ginkaku.halos.stored import StoredHalos
from ginkaku.spatial.particles import Particles
from ginkaku.stages.matching import as_for_halos, check_same_particles
from ginkaku.trust.halos import least_mass

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings = ShapeSettings.parse(job.settings)
    make_shapes(job.comm, job.sources["snapshot"], job.sources["halos"], job.out, settings, reader=job.reader)


def make_shapes(
    comm: MPI.Comm,
    path: Path,
    halos_path: Path,
    out: Path,
    settings: ShapeSettings,
    given: GivenHeader = NOTHING_GIVEN,
    reader: Reader | None = None,
) -> None:
    watch, reader = Stopwatch(), reader or Reader()
    from_root(comm, lambda: refuse_to_replace_other(out, "shapes"))
    halos = from_root(comm, lambda: StoredHalos(halos_path))
    snapshot = reader.open(comm, path, as_for_halos(given, halos.provenance))
    with watch("read"):
        particles, digest = reader.particles(comm, snapshot)
    check_same_particles(halos.provenance, halos_path, snapshot, digest)
    write_shapes(comm, particles, halos, out, settings, watch)
    log.info("seconds by phase: %s", watch)


def write_shapes(
    comm: MPI.Comm, particles: Particles, halos: StoredHalos, out: Path, settings: ShapeSettings, watch: Stopwatch
) -> None:
    with watch("read"), shared_errors(comm):
        table = halos.read(OF_HALOS, share_of(comm, halos.rows))
    with watch("shapes"):
        fitter = ShapeFitter(comm, particles, table, partial(halos.array, "member_ids"), halos.epoch)
        fewest = least_mass(halos.simulated, "shape") / halos.epoch.particle_mass
        batches = (
            batch | {"trusted": (batch["converged"][0] & (batch["particles"][0] >= fewest), "1")}
            for batch in fitter.batches(settings.min_particles)
        )
        batch = next(batches)
    made, rows = halos.provenance, SHAPES_A_HALO * len(fitter.ids)
    provenance = Provenance(
        kind="shapes",
        settings=settings.as_dict(),
        inputs={"halos": made.digest},
        labels=made.labels,
        notes={"halos": made.checksum},
    )
    layouts = {name: Layout.like(COLUMNS, values, unit, rows) for name, (values, unit) in batch.items()}
    measured = converged = 0
    with shared_product(comm, out, layouts, provenance) as append:
        while batch:
            measured, converged = measured + batch["measured"][0].sum(), converged + batch["converged"][0].sum()
            with watch("write"):
                for name, (values, _) in batch.items():
                    append(name, values)
            with watch("shapes"):
                batch = next(batches, {})
    log.info("wrote %s: %d ellipsoids, of which %d converged", out, comm.allreduce(measured), comm.allreduce(converged))

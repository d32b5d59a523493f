"""The stage that measures the shapes of a snapshot's haloes."""

import logging
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.compute.messages import from_root, shared_errors
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import read_array, read_product, refuse_to_replace_other
from ginkaku.files.shared_products import write_shared_product
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshots import read_particles
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.settings import ShapeSettings
from ginkaku.halos.shapes import measure_shapes
from ginkaku.stages.matching import check_same_particles

log = logging.getLogger(__name__)

_NEEDED = ("id", "host_id", "x", "y", "z", "M_vir", "members")


def make_shapes(comm: MPI.Comm, path: Path, halos_path: Path, out: Path, settings: ShapeSettings) -> None:
    watch = Stopwatch()
    from_root(comm, lambda: refuse_to_replace_other(out, "shapes"))
    snapshot = from_root(comm, lambda: open_snapshot(path))
    with watch("read"):
        with shared_errors(comm):
            table, made = read_product(halos_path, "halos", _NEEDED if comm.rank == 0 else ())
        empty = comm.bcast({name: column[:0] for name, column in table.items()})
        particles, digest = read_particles(comm, snapshot)
    check_same_particles(made, halos_path, snapshot, digest)

    def read_members(rows: slice) -> Any:
        with shared_errors(comm):
            members: Array | None = read_array(halos_path, "member_ids", rows)
        return members

    with watch("shapes"):
        epoch = Epoch(**made.notes["epoch"])
        columns = measure_shapes(comm, particles, table or empty, read_members, epoch, settings.min_particles)
    provenance = Provenance(
        kind="shapes",
        settings=settings.as_dict(),
        inputs={"halos": made.digest},
        labels=made.labels,
        notes={"halos": made.checksum},
    )
    with watch("write"):
        write_shared_product(comm, out, columns, provenance)
    measured, converged = (comm.allreduce(int(columns[name][0].sum())) for name in ("measured", "converged"))
    log.info("wrote %s: %d ellipsoids, of which %d converged", out, measured, converged)
    log.info("seconds by phase: %s", watch)

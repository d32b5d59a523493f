"""The stage that measures the inner structure of a snapshot's haloes."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from mpi4py import MPI

from ginkaku.compute.messages import from_root, share_of, shared_errors
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import refuse_to_replace_others, write_product
from ginkaku.files.shared_products import write_shared
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.halos.properties import OF_HALOS, measure_properties
from ginkaku.halos.relations import scaling_relations
from ginkaku.halos.stored import StoredHalos
from ginkaku.stages.matching import as_for_halos, check_same_particles
from ginkaku.trust.halos import least_mass

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    make_halo_properties(job.comm, job.sources["snapshot"], job.sources["halos"], job.outs, reader=job.reader)


def make_halo_properties(
    comm: MPI.Comm,
    path: Path,
    halos_path: Path,
    outs: Mapping[str, Path],
    given: GivenHeader = NOTHING_GIVEN,
    reader: Reader | None = None,
) -> None:
    """`outs` names the file for halo_properties, and perhaps one for scaling_relations."""
    reader = reader or Reader()
    from_root(comm, lambda: refuse_to_replace_others(outs))
    halos = from_root(comm, lambda: StoredHalos(halos_path))
    made = halos.provenance
    snapshot = reader.open(comm, path, as_for_halos(given, made))
    particles, digest = reader.particles(comm, snapshot)
    check_same_particles(made, halos_path, snapshot, digest)
    with shared_errors(comm):
        table = halos.read(OF_HALOS, share_of(comm, halos.rows))
    columns = measure_properties(comm, particles, table, partial(halos.array, "member_ids"), halos.epoch)
    is_resolved = columns["particles"][0] * halos.epoch.particle_mass >= least_mass(halos.simulated, "properties")
    columns |= dict.fromkeys(("resolved", "trusted"), (is_resolved, "1"))
    relations = scaling_relations(
        comm, {name: values for name, (values, _) in columns.items()}, halos.epoch, halos.simulated
    )
    provenance = partial(
        Provenance, settings={}, inputs={"halos": made.digest}, labels=made.labels, notes={"halos": made.checksum}
    )
    if out := outs.get("scaling_relations"):
        from_root(comm, lambda: write_product(out, relations, provenance(kind="scaling_relations")))
    write_shared(comm, outs["halo_properties"], columns, provenance(kind="halo_properties"))
    log.info("wrote %s", outs["halo_properties"])

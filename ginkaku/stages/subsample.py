"""The stage that keeps a share of a snapshot's particles. It goes by their IDs, so it is the same at every redshift."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.base.mixing import mix, uniform
from ginkaku.clustering.survey_settings import SubsampleSettings
from ginkaku.compute.messages import from_root
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import refuse_to_replace_other
from ginkaku.files.shared_products import write_shared
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.particles import to_length
from ginkaku.spatial.ranking import places_in_order
from ginkaku.stages.epochs import read_epoch
from ginkaku.stages.matching import fingerprint
from ginkaku.stages.outputs import history_of

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings = SubsampleSettings.parse(job.settings)
    make_subsample(job.comm, job.sources["snapshot"], job.out, settings, labels=job.labels, reader=job.reader)


def make_subsample(
    comm: MPI.Comm,
    path: Path,
    out: Path,
    settings: SubsampleSettings,
    tables_path: Path | None = None,
    labels: dict[str, Any] | None = None,
    given: GivenHeader = NOTHING_GIVEN,
    reader: Reader | None = None,
) -> None:
    reader = reader or Reader()
    from_root(comm, lambda: refuse_to_replace_other(out, "subsample"))
    snapshot, epoch, carried, inputs = read_epoch(comm, reader, path, given, tables_path)
    header, (particles, digest) = snapshot.header, reader.particles(comm, snapshot)
    kept = np.flatnonzero(uniform(mix(particles.ids)) < settings.fraction)
    places, count = places_in_order(comm, particles.ids[kept]), comm.allreduce(len(kept))
    send = Delivery(comm, places * comm.size // max(count, 1))
    order = np.argsort(send(places))
    positions = to_length(send(particles.positions[kept])[order], header.box, np.float32)
    velocities = send(particles.velocities[kept])[order] / np.float32(header.a)
    columns = {"id": (send(particles.ids[kept])[order], "1")}
    columns |= {axis: (values, "Mpc/h") for axis, values in zip("xyz", positions.T, strict=True)}
    columns |= {f"v{axis}": (values, "km/s") for axis, values in zip("xyz", velocities.T, strict=True)}
    notes = {"epoch": asdict(epoch), "count": header.count, "particles": fingerprint(snapshot, digest)}
    notes |= {"header": snapshot.given.as_dict(), "history": history_of(snapshot.provenance)}
    if carried:
        notes["linear"] = carried.linear[::4, :2].tolist()  # for the rules of trust
    provenance = Provenance(
        kind="subsample",
        settings=settings.as_dict(),
        inputs=inputs | {"snapshot": digest},
        labels=(labels or {}) | {"redshift": header.nominal_redshift},
        notes=notes | {"particle_mass": header.particle_mass * header.count / count if count else None},
    )
    write_shared(comm, out, columns, provenance)
    log.info("wrote %s: %d of %d particles", out, count, header.count)

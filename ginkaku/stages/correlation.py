"""The stage that measures a snapshot's correlation functions, propagators and cleaned spectra."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ginkaku.clustering.columns import columns_of
from ginkaku.clustering.correlations import Correlator
from ginkaku.clustering.settings import CorrelationSettings
from ginkaku.compute.messages import from_root
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import refuse_to_replace_others, write_product
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader, read_particles
from ginkaku.halos.samples import Chosen, Sampler
from ginkaku.halos.stored import StoredHalos
from ginkaku.spatial.assignment import tiles_for
from ginkaku.spatial.domains import Migration, balance
from ginkaku.stages.carried import Carried
from ginkaku.stages.matching import as_for_halos, check_same_particles
from ginkaku.stages.theory import simulated_of, theory_of
from ginkaku.trust import rows

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings = CorrelationSettings.parse(job.settings)
    snapshot, halos = job.sources["snapshot"], job.sources.get("halos")
    make_correlation(job.comm, snapshot, halos, job.outs, settings, job.labels, reader=job.reader)


def make_correlation(
    comm: MPI.Comm,
    path: Path,
    halos_path: Path | None,
    outs: Mapping[str, Path],
    settings: CorrelationSettings,
    labels: dict[str, Any] | None = None,
    given: GivenHeader = NOTHING_GIVEN,
    reader: Reader | None = None,
) -> None:
    """`outs` names the file for each of the kinds correlation, propagator and clean_power that is wanted."""
    from_root(comm, lambda: refuse_to_replace_others(outs))
    halos = from_root(comm, lambda: StoredHalos(halos_path)) if halos_path else None
    reader = reader or Reader()
    snapshot = reader.open(comm, path, as_for_halos(given, halos.provenance) if halos else given)
    header, layout = snapshot.header, settings.layout(snapshot.header.box, snapshot.header.count)
    positions, digest = reader.positions(comm, snapshot)
    inputs, chosen = {"snapshot": digest}, dict[str, Chosen]()
    if halos and halos_path:
        whole = digest if snapshot.provenance else read_particles(comm, snapshot)[1]
        check_same_particles(halos.provenance, halos_path, snapshot, whole)
        inputs["halos"], chosen = halos.provenance.digest, Sampler(comm, halos).choose_all(settings.samples)

    domains, tiles = balance(comm, positions), tiles_for(max(layout.meshes.values()))
    positions = Migration(comm, domains, positions, tiles)(positions)
    carried = from_root(comm, lambda: Carried.by(snapshot))
    correlator, run = Correlator(comm, domains, layout, theory_of(snapshot, carried)), simulated_of(snapshot, carried)
    matter = correlator.add_matter(positions)
    for name, sample in chosen.items():
        centres = sample.objects.positions
        correlator.add_halos(
            name,
            Migration(comm, domains, centres, tiles)(centres),
            matter,
            obstacle=sample.obstacle,
            reason=sample.reason,
            is_filled=sample.is_filled,
        )
    for pair, reason in correlator.notes["not_cleaned"].items():
        log.warning("warning: %s is not cleaned, so only its raw estimate is given: %s", pair, reason)

    notes = correlator.notes | {"meshes": layout.meshes, "x_1": {pair: layout.x_1(pair) for pair in layout.meshes}}
    notes["samples"] = {
        name: {"halos": sample.total, "threshold": sample.threshold, "reason": sample.reason}
        for name, sample in chosen.items()
    }
    tables = {
        "propagator": [table | rows.spectrum(run, table) for table in correlator.propagators],
        "clean_power": [table | rows.clean_power(run, table) for table in correlator.spectra],
        "correlation": [table | rows.correlation(run, table) for table in correlator.correlations],
    }

    def write() -> None:
        for kind in (kind for kind in tables if kind in outs):
            provenance = Provenance(
                kind=kind,
                settings=settings.as_dict(),
                inputs=inputs,
                labels=(labels or {}) | {"redshift": header.nominal_redshift},
                notes=notes,
            )
            write_product(outs[kind], columns_of(kind, tables[kind]), provenance)
            log.info("wrote %s", outs[kind])

    from_root(comm, write)

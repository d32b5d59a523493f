"""The stage that finds the haloes of a snapshot, and measures their profiles."""

import logging
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.compute.messages import from_root, total
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.files.datasets import ARRAYS, COLUMNS, Layout
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import refuse_to_replace_other
from ginkaku.files.shared_products import shared_product
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.halos.assembly import TABLE, Assembly
from ginkaku.halos.epoch import Epoch
from ginkaku.halos.finders import find_halos
from ginkaku.halos.found import Found
from ginkaku.halos.masses import profile_radii
from ginkaku.halos.settings import HaloSettings, MassDefinition
from ginkaku.spatial.particles import Particles
from ginkaku.stages.epochs import read_epoch
from ginkaku.stages.matching import fingerprint
from ginkaku.stages.outputs import history_of

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings = HaloSettings.parse(job.settings | job.order.options)
    make_halos(job.comm, job.sources["snapshot"], job.out, settings, labels=job.labels, reader=job.reader)


def make_halos(
    comm: MPI.Comm,
    path: Path,
    out: Path,
    settings: HaloSettings,
    tables_path: Path | None = None,
    labels: dict[str, Any] | None = None,
    given: GivenHeader = NOTHING_GIVEN,
    reader: Reader | None = None,
) -> None:
    reader = reader or Reader()
    watch, settings = Stopwatch(), from_root(comm, settings.located)
    from_root(comm, lambda: refuse_to_replace_other(out, "halos"))
    with watch("read"):
        snapshot, epoch, carried, inputs = read_epoch(comm, reader, path, given, tables_path, settings.softening)
        particles, digest = reader.particles(comm, snapshot)
    with watch("finder"):
        found = find_halos(comm, particles, epoch, settings, out.parent)
    notes = found.notes | {"epoch": asdict(epoch), "particles": fingerprint(snapshot, digest)}
    notes["history"] = history_of(snapshot.provenance)
    if snapshot.given != NOTHING_GIVEN:  # so that the stages which take these haloes need not be told again
        notes["header"] = snapshot.given.as_dict()
    provenance = Provenance(
        kind="halos",
        settings=settings.determining(),
        inputs=inputs | {"snapshot": digest},
        labels=(labels or {}) | {"redshift": snapshot.header.nominal_redshift},
        notes=notes,
    )
    with watch("catalogue"):
        write_halos(comm, particles, found, out, provenance, carried.linear if carried else None)
    log.info("seconds by phase: %s", watch)


def write_halos(
    comm: MPI.Comm, particles: Particles, found: Found, out: Path, provenance: Provenance, linear: Array | None
) -> None:
    """All that follows the finder. `linear` is the snapshot's linear spectrum."""
    epoch, settings = Epoch(**provenance.notes["epoch"]), provenance.settings
    assembly, radii = Assembly(comm, found, particles.ids), profile_radii(settings["profile_radius"], epoch.box)
    once, rows = slice(None if comm.rank == 0 else 0), len(assembly.structures)
    arrays = {"radii": (radii[once], "Mpc/h"), "member_ids": (assembly.members, "1")}
    if linear is not None:
        arrays["linear"] = linear[once], "h/Mpc, (Mpc/h)^3, (Mpc/h)^3"
    layouts = {name: Layout(COLUMNS, np.dtype(dtype), (rows,), unit) for name, (dtype, unit) in TABLE.items()}
    layouts["profiles"] = Layout(ARRAYS, np.dtype(np.uint32), (rows, len(radii)), "1")
    layouts |= {name: Layout.like(ARRAYS, values, unit) for name, (values, unit) in arrays.items()}

    definition = MassDefinition(correction=settings["correction"], satellites=settings["satellites"])
    with shared_product(comm, out, layouts, provenance) as append:
        raw = assembly.measure_profiles(particles.positions, radii, epoch, partial(append, "profiles"))
        table = assembly.table(raw, epoch, definition, radii[-1])
        for name, values in (table | {name: values for name, (values, _) in arrays.items()}).items():
            append(name, values)
    kinds = table["host_id"] < 0, table["host_id"] >= 0, np.isnan(table["M200m"])
    hosts, subhalos, beyond = total(comm, np.array([chosen.sum() for chosen in kinds]))
    if beyond:
        log.warning(
            "warning: M200m is NaN for %d haloes that reach past %g Mpc/h: raise profile_radius", beyond, radii[-1]
        )
    log.info("wrote %s: %d haloes and %d subhaloes", out, hosts, subhalos)

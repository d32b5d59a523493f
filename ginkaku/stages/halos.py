"""The stage that finds the haloes of a snapshot, and measures their profiles."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.compute.messages import from_root
from ginkaku.compute.stopwatch import Stopwatch
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import refuse_to_replace_other
from ginkaku.files.shared_products import write_shared_product
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshots import read_particles
from ginkaku.halos.assembly import UNITS, assemble
from ginkaku.halos.finders import find_halos
from ginkaku.halos.masses import profile_radii
from ginkaku.halos.settings import HaloSettings, MassDefinition
from ginkaku.stages.epochs import epoch_of
from ginkaku.stages.matching import fingerprint

log = logging.getLogger(__name__)


def make_halos(
    comm: MPI.Comm,
    path: Path,
    out: Path,
    settings: HaloSettings,
    tables_path: Path | None = None,
    labels: dict[str, Any] | None = None,
) -> None:
    watch, settings = Stopwatch(), from_root(comm, settings.located)
    from_root(comm, lambda: refuse_to_replace_other(out, "halos"))
    snapshot = from_root(comm, lambda: open_snapshot(path))
    with watch("read"):
        epoch, carried, inputs = from_root(comm, lambda: epoch_of(snapshot, settings.softening, tables_path))
        particles, digest = read_particles(comm, snapshot)
    with watch("finder"):
        found = find_halos(comm, particles, epoch, settings, out.parent)
    with watch("profiles and masses"):
        radii = profile_radii(settings.profile_radius, epoch.box)
        definition = MassDefinition(correction=settings.correction, satellites=settings.satellites)
        table, profiles, members = assemble(comm, particles, found, epoch, radii, definition)
    if beyond := np.isnan(table["M200m"]).sum():
        log.warning(
            "warning: M200m is NaN for %d haloes that reach past %g Mpc/h: raise profile_radius", beyond, radii[-1]
        )

    provenance = Provenance(
        kind="halos",
        settings=settings.determining(),
        inputs=inputs | {"snapshot": digest},
        labels=(labels or {}) | {"redshift": snapshot.header.nominal_redshift},
        notes=found.notes | {"epoch": asdict(epoch), "particles": fingerprint(snapshot, digest)},
    )
    once = slice(None if comm.rank == 0 else 0)
    arrays = {"radii": (radii[once], "Mpc/h"), "profiles": (profiles, "1"), "member_ids": (members, "1")}
    if carried is not None:
        arrays["linear"] = carried.linear[once], "h/Mpc, (Mpc/h)^3, (Mpc/h)^3"
    with watch("write"):
        write_shared_product(comm, out, {name: (table[name], unit) for name, unit in UNITS.items()}, provenance, arrays)
    log.info("wrote %s: %d haloes and %d subhaloes", out, (table["host_id"] < 0).sum(), (table["host_id"] >= 0).sum())
    log.info("seconds by phase: %s", watch)

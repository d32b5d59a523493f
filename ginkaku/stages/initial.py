"""The stage that makes initial conditions."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.compute.messages import from_root
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.records import write_record
from ginkaku.files.snapshot_headers import Header
from ginkaku.files.snapshots import write_snapshot
from ginkaku.initial.field import linear_field
from ginkaku.initial.lpt import displace_lattice
from ginkaku.initial.settings import InitialSettings
from ginkaku.initial.start import starting_redshift
from ginkaku.spatial.fft import SlabFFT
from ginkaku.stages.carried import to_carry

log = logging.getLogger(__name__)


def make_initial(
    comm: MPI.Comm, tables_path: Path, out: Path, settings: InitialSettings, labels: dict[str, Any]
) -> None:
    """Write the snapshot `out`, and a record beside it."""
    tables, digest = from_root(comm, lambda: read_tables(tables_path))
    redshift, reason = from_root(comm, lambda: starting_redshift(tables, settings))
    log.info("z_start = %g, %s", redshift, reason)
    a, count = 1 / (1 + redshift), settings.particles**3
    fft = SlabFFT(comm, settings.particles, np.float64)
    speed = a**2 * float(tables.expansion.hubble(np.log(a)))
    particles = displace_lattice(
        fft,
        linear_field(fft, lambda k: tables.power_cb(k, a), settings),
        settings.size,
        settings.order,
        lambda k: speed * tables.growth_rate(k, a),
    )
    header = Header(
        redshift=redshift,
        box=settings.size,
        count=count,
        particle_mass=tables.Omega_cb * CRITICAL_DENSITY * settings.size**3 / count,
        Omega_m=tables.Omega_m,
        Omega_de=tables.Omega_de,
        h=tables.h,
    )
    notes = {"z_start": redshift, "z_start_reason": reason}
    provenance = Provenance(
        kind="initial",
        settings=settings.as_dict(),
        inputs={"tables": digest},
        labels=labels | {"redshift": redshift},
        notes=notes | {"cosmology": tables.parameters},
    )
    # Displacements are still small, and single precision would round away a noticeable part of them.
    extras = to_carry(tables, a)
    files = write_snapshot(comm, out, header, particles, provenance, coordinate_type=np.float64, extras=extras)
    from_root(comm, lambda: write_record(out.parent, files, notes))

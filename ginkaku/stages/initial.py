"""The stage that makes initial conditions."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root
from ginkaku.cosmology.lookup import power_law_spline
from ginkaku.cosmology.tables import Tables, read_tables
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Order
from ginkaku.files.records import write_record
from ginkaku.files.snapshot_headers import Header
from ginkaku.files.snapshots import write_snapshot
from ginkaku.initial.discreteness import excess_length, growth_to_correct
from ginkaku.initial.field import linear_field
from ginkaku.initial.lattice import LatticeModes, lattice_modes
from ginkaku.initial.lpt import displace_lattice
from ginkaku.initial.settings import InitialSettings, LatticeCorrection
from ginkaku.initial.start import lattice_redshift, starting_redshift
from ginkaku.pipeline.linear_theory import theory_to_store
from ginkaku.pipeline.universe import at_redshift
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.particles import Particles
from ginkaku.stages.own_starts import read_foreign, read_noise

log = logging.getLogger(__name__)


def run(comm: Comm, results: Path, order: Order) -> None:
    settings = InitialSettings.parse(order.settings)
    paths = order.paths(results)
    make_initial(comm, paths["tables"], order.out(results), settings, order.labels, paths.get("own"))


def make_initial(
    comm: Comm,
    tables_path: Path,
    out: Path,
    settings: InitialSettings,
    labels: dict[str, Any],
    own_start: Path | None = None,
) -> None:
    """Write the snapshot `out`, and a record beside it. `own_start` is the file that `settings.own` describes."""
    tables, digest = from_root(comm, lambda: read_tables(tables_path))
    redshift, reason = from_root(comm, lambda: starting_redshift(tables, settings))
    log.info("z_start = %g, %s", redshift, reason)
    a, count = tables.scale_factor(redshift), settings.particles**3
    notes: dict[str, Any] = {"z_start": redshift, "z_start_reason": reason}
    if own_start and settings.own and settings.own.kind == "file":
        particles = read_foreign(comm, own_start, settings.own, tables, digest)
    else:
        fft, correction = SlabFFT(comm, settings.particles, np.float64), None
        if settings.lattice is not None and redshift > 0:  # or the particles will never move
            correction = _correction(fft, tables, settings, settings.lattice, notes)
        particles = lpt_particles(fft, tables, settings, a, correction, own_start)
    header = Header(
        redshift=redshift,
        box=settings.size,
        count=count,
        particle_mass=tables.Omega_cb * CRITICAL_DENSITY * settings.size**3 / count,
        Omega_m=tables.Omega_m,
        Omega_de=tables.Omega_de,
        h=tables.h,
    )
    header = at_redshift(header, tables, redshift)
    provenance = Provenance(
        kind="initial",
        settings=settings.as_dict(),
        inputs={"tables": digest},
        labels=labels | {"redshift": redshift},
        notes=notes | {"cosmology": tables.parameters},
    )
    # Displacements are still small, and single precision would round away a noticeable part of them.
    extras = theory_to_store(tables, a)
    files = write_snapshot(comm, out, header, particles, provenance, coordinate_type=np.float64, extras=extras)
    from_root(comm, lambda: write_record(out.parent, files, notes))


def lpt_particles(
    fft: SlabFFT,
    tables: Tables,
    settings: InitialSettings,
    a: float,
    correction: LatticeModes | None = None,
    own_start: Path | None = None,
) -> Particles:
    """Return this rank's LPT particles at a scale factor. With no lattice `correction` they can serve as a snapshot."""
    power, speed = partial(_power, tables, a), a**2 * float(tables.expansion.hubble(np.log(a)))
    length = excess_length(power, (tables.k[0], tables.k[-1]), settings) if settings.is_compensated else 0.0
    primordial = power_law_spline(tables.k, tables.primordial)
    own = read_noise(fft.comm, own_start, settings, tables) if own_start else None
    field = linear_field(fft, lambda k: power(k) * np.exp(-((k * length) ** 2)), primordial, settings, own)
    del own
    return displace_lattice(
        fft, field, settings.size, settings.order, lambda k: speed * tables.growth_rate(k, a), correction
    )


def _power(tables: Tables, a: float, k: Array) -> Array:
    return tables.power_cb(k, a)


def _correction(
    fft: SlabFFT, tables: Tables, settings: InitialSettings, lattice: LatticeCorrection, notes: dict[str, Any]
) -> LatticeModes:
    """Compute the lattice's modes, and add to `notes` the redshift that they are corrected for, if there is one."""
    from ginkaku.gravity.lattice import dynamical_matrix  # other initial conditions need none of the force's kernels

    start, nyquist = notes["z_start"], settings.k_max
    if settings.is_compensated:
        growth = growth_to_correct(partial(_power, tables, tables.scale_factor(start)), tables.k[0], nyquist)
    else:
        notes["z_lattice"] = redshift = from_root(fft.comm, lambda: lattice_redshift(tables, lattice, nyquist, start))
        log.info("the lattice is corrected for z = %g", redshift)
        early, late = (tables.power_cb(np.array([nyquist]), tables.scale_factor(z))[0] for z in (start, redshift))
        growth = float(np.sqrt(late / early))
    force = lattice.softening, lattice.mesh_factor, lattice.split_cells, lattice.split, lattice.softening_shape
    matrix = from_root(fft.comm, lambda: dynamical_matrix(*force))
    return lattice_modes(fft, matrix, growth, starts_as_fluid=settings.is_compensated)

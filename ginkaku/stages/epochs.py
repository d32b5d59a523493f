"""The epoch of a snapshot: its densities, expansion rate and softening, from what it carries or from its header."""

import logging
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY, HUBBLE
from ginkaku.compute.messages import from_root
from ginkaku.cosmology.collapse import virial_overdensity
from ginkaku.cosmology.lookup import power_law_spline
from ginkaku.cosmology.tables import Tables, read_tables
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files.snapshot_headers import Snapshot
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.halos.epoch import Epoch
from ginkaku.stages.carried import Carried
from ginkaku.stages.universe import SMOOTH_SHARE, check_tables_fit, expansion_of, refuse_patch

log = logging.getLogger(__name__)

_TODAY = 1e-3  # below this redshift, H does not depend on w


def read_epoch(
    comm: MPI.Comm,
    reader: Reader,
    path: Path,
    given: GivenHeader,
    tables_path: Path | None,
    softening: float | None = None,
) -> tuple[Snapshot, Epoch, Carried | None, dict[str, str]]:
    """Open a snapshot on all ranks. The rest is what `epoch_of` gives."""
    tables = from_root(comm, lambda: read_tables(tables_path)) if tables_path else None
    snapshot = reader.open(comm, path, given, tables[0].h if tables else None)
    return snapshot, *from_root(comm, lambda: epoch_of(snapshot, softening, tables))


def epoch_of(
    snapshot: Snapshot, softening: float | None, given_tables: tuple[Tables, str] | None
) -> tuple[Epoch, Carried | None, dict[str, str]]:
    """Also gives the linear theory if there is any, and the digest of the tables if they were named."""
    header, carried, inputs = snapshot.header, Carried.by(snapshot), {}
    notes, Omega_m = snapshot.provenance.notes if snapshot.provenance else {}, header.Omega_m
    cosmology = notes.get("cosmology", {})
    if given_tables is not None:
        tables, inputs["tables"] = given_tables
        check_tables_fit(snapshot, tables, inputs["tables"])
        carried, Omega_m, cosmology = Carried.from_tables(tables, header.a), tables.Omega_m, tables.parameters
    if not Omega_m or (carried is None and header.Omega_de is None):
        raise GinkakuError(
            f"{snapshot.path} lacks Omega0 or OmegaLambda: "
            "give --header Omega_m=VALUE --header Omega_de=VALUE, or --tables"
        )
    if carried is None:
        refuse_patch(snapshot)
        a = np.geomspace(header.a / 200, header.a, 256)
        E = expansion_of(header, Omega_m, a[0], a[-1]).hubble(np.log(a)) / HUBBLE
        global_a, global_E = a, E
    else:
        (a, E), (global_a, global_E) = carried.expansion.T[:2], carried.expansion.T[-2:]
    # With tables, the particles are known to be all of cb, however much the neutrinos weigh.
    clustering = header.Omega_particles if carried else _clustering_density(snapshot, Omega_m)
    spacing = (header.particle_mass / (clustering * CRITICAL_DENSITY)) ** (1 / 3)
    now = 1 / (1 + header.nominal_redshift)
    virial = virial_overdensity(global_a, global_E, clustering, now)
    epoch = Epoch(
        a=header.a,
        box=header.box,
        spacing=spacing * (1 + header.contrast) ** (1 / 3),
        particle_mass=header.particle_mass,
        softening=softening or notes.get("softening") or Accuracy().softening * spacing,
        Omega_m=Omega_m,
        hubble=HUBBLE * float(power_law_spline(a, E)(np.array(header.a))),
        Delta_vir=round(virial * clustering / Omega_m, 2),
        contrast=header.contrast,
        w0=cosmology.get("w0", header.w0),
        wa=cosmology.get("wa", header.wa),
        global_hubble=HUBBLE * float(power_law_spline(global_a, global_E)(np.array(now))) if header.contrast else None,
        guesses_w=carried is None and not snapshot.knows_w and abs(header.redshift) > _TODAY and bool(header.Omega_de),
    )
    return epoch, carried, inputs


def _clustering_density(snapshot: Snapshot, Omega_m: float) -> float:
    """That of the particles, unless they are only a part of the box's matter, as in a cut-out or a mock."""
    own = snapshot.header.Omega_particles
    if 1 - SMOOTH_SHARE < own / Omega_m < 1.01:
        return own
    problem = f"the particles of {snapshot.path} carry Omega = {own:.4g}, but its Omega0 is {Omega_m:.4g}"
    if not 1e-7 < own / Omega_m < 100:
        raise GinkakuError(f"{problem}: check its particle mass and units")
    log.warning("warning: the linking length and all overdensities go by Omega0, although %s", problem)
    return Omega_m

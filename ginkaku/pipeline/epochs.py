"""The epoch of a snapshot: its densities, expansion rate and softening, from its linear theory or its header."""

import logging

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY, HUBBLE
from ginkaku.cosmology.collapse import virial_overdensity
from ginkaku.cosmology.lookup import power_law_spline
from ginkaku.cosmology.tables import Tables
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.halos.epoch import Epoch
from ginkaku.pipeline.linear_theory import LinearTheory
from ginkaku.pipeline.universe import SMOOTH_SHARE, expansion_of, refuse_patch

log = logging.getLogger(__name__)

_TODAY = 1e-3  # below this redshift, H does not depend on w


def epoch_of(
    snapshot: SnapshotFile, theory: LinearTheory | None, tables: Tables | None = None, Delta_vir: float | None = None
) -> Epoch:
    """Work out a snapshot's epoch. Any `tables` replace the snapshot's cosmology, and `theory` must come from them.

    Nearly all the time goes to `Delta_vir`, unless that is given.
    """
    header, notes = snapshot.header, snapshot.provenance.notes if snapshot.provenance else {}
    Omega_m, cosmology = (tables.Omega_m, tables.parameters) if tables else (header.Omega_m, notes.get("cosmology", {}))
    if not Omega_m or (theory is None and header.Omega_de is None):
        raise GinkakuError(
            f"{snapshot.path} lacks Omega0 or OmegaLambda: "
            "give --header Omega_m=VALUE --header Omega_de=VALUE, or --tables"
        )
    if theory is None:
        refuse_patch(snapshot)
        a = np.geomspace(header.a / 200, header.a, 256)
        E = expansion_of(header, Omega_m, a[0], a[-1]).hubble(np.log(a)) / HUBBLE
        global_a, global_E = a, E
    else:
        (a, E), (global_a, global_E) = theory.expansion.T[:2], theory.expansion.T[-2:]
    # With tables, the particles are known to be all of cb, however much the neutrinos weigh.
    clustering = header.Omega_particles if theory else _clustering_density(snapshot, Omega_m)
    spacing = (header.particle_mass / (clustering * CRITICAL_DENSITY)) ** (1 / 3)
    now = 1 / (1 + header.nominal_redshift)
    Delta_vir = Delta_vir or virial_overdensity(global_a, global_E, clustering, now) * clustering / Omega_m
    return Epoch(
        a=header.a,
        box=header.box,
        spacing=spacing * (1 + header.contrast) ** (1 / 3),
        particle_mass=header.particle_mass,
        softening=notes.get("softening") or Accuracy().softening * spacing,
        Omega_m=Omega_m,
        hubble=HUBBLE * float(power_law_spline(a, E)(np.array(header.a))),
        Delta_vir=round(Delta_vir, 2),
        contrast=header.contrast,
        w0=cosmology.get("w0", header.w0),
        wa=cosmology.get("wa", header.wa),
        global_hubble=HUBBLE * float(power_law_spline(global_a, global_E)(np.array(now))) if header.contrast else None,
        guesses_w=theory is None and not snapshot.knows_w and abs(header.redshift) > _TODAY and bool(header.Omega_de),
    )


def _clustering_density(snapshot: SnapshotFile, Omega_m: float) -> float:
    """Return the particles' Omega, or `Omega_m` if they are only a part of the box's matter, as in a mock."""
    own = snapshot.header.Omega_particles
    if 1 - SMOOTH_SHARE < own / Omega_m < 1.01:
        return own
    problem = f"the particles of {snapshot.path} carry Omega = {own:.4g}, but its Omega0 is {Omega_m:.4g}"
    if not 1e-7 < own / Omega_m < 100:
        raise GinkakuError(f"{problem}: check its particle mass and units")
    log.warning("warning: the linking length and all overdensities go by Omega0, although %s", problem)
    return Omega_m

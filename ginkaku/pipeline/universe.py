"""The cosmology that a snapshot is evolved in, checked against the snapshot."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ginkaku.base.digests import SHORT
from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root
from ginkaku.cosmology.expansion import Expansion
from ginkaku.cosmology.soundness import problems_of
from ginkaku.cosmology.tables import Tables, read_tables
from ginkaku.dynamics.universe import Universe
from ginkaku.files.snapshot_headers import Header, SnapshotFile

log = logging.getLogger(__name__)

_SAME = 1e-3  # relative; codes differ by 4e-4 in their G and solar mass
SMOOTH_SHARE = 0.1  # the most of Omega0 that may be missing from the particles, as neutrinos are


@dataclass(frozen=True)
class World:
    universe: Universe  # what the engine needs
    header: Header  # for the snapshots, but for their redshift
    tables: Tables | None
    inputs: dict[str, str]  # the digest of the tables, if there are any

    @classmethod
    def around(
        cls, comm: Comm, snapshot: SnapshotFile, given_tables: tuple[Tables, str] | None, *, last: float
    ) -> Self:
        """Set up the cosmology of a run from this snapshot to the global redshift `last`."""
        if given_tables is None:
            return cls(_from_header(snapshot, 1 / (1 + last)), snapshot.header, None, {})
        tables, digest = given_tables
        from_root(comm, lambda: check_tables_fit(snapshot, tables, digest))
        header = replace(snapshot.header, Omega_m=tables.Omega_m, Omega_de=tables.Omega_de, h=tables.h)
        header = replace(header, Omega_r=0.0, w0=-1.0, wa=0.0)  # the snapshots carry the tables' expansion instead
        return cls(_from_tables(snapshot, tables, last), header, tables, {"tables": digest})

    def redshift(self, a: float) -> float:
        """Return the global redshift at which the box has this scale factor."""
        return 1 / a - 1 if self.tables is None else self.tables.redshift(a)


def own_tables(snapshot: SnapshotFile) -> tuple[Tables, str] | None:
    """Read the tables that a snapshot was made with, from its results folder. Return None if it had no tables."""
    digest = snapshot.provenance.inputs.get("tables") if snapshot.provenance else None
    if digest is None:
        return None
    for folder in snapshot.path.absolute().parents:
        for path in sorted((folder / "tables").glob(f"*-{digest[:SHORT]}.hdf5")):
            log.info("using the tables %s", path)
            return read_tables(path)
    raise GinkakuError(
        f"{snapshot.path} was made with tables, and would grow wrongly without their radiation, neutrinos and dark "
        f"energy: give --tables with the file NAME-{digest[:SHORT]}.hdf5 from its campaign's tables folder"
    )


def expansion_of(header: Header, Omega_m: float, first: float, last: float) -> Expansion:
    """Return the expansion history between the scale factors `first` and `last`, from the header alone."""
    return Expansion.friedmann(Omega_m, header.Omega_de or 0, first, last, header.Omega_r, header.w0, header.wa)


def at_redshift(header: Header, tables: Tables | None, redshift: float) -> Header:
    """Return the header of the same box at a global redshift."""
    if tables is None or not tables.is_patch:
        return replace(header, redshift=redshift)
    return replace(header, redshift=1 / tables.scale_factor(redshift) - 1, global_redshift=redshift)


def refuse_patch(snapshot: SnapshotFile) -> None:
    """Refuse the snapshot of a separate universe, whose expansion history cannot be guessed from its header."""
    if snapshot.header.global_redshift is not None:
        raise GinkakuError(f"{snapshot.path} is of a separate universe: give the tables of its delta_b with --tables")


def check_tables_fit(snapshot: SnapshotFile, tables: Tables, digest: str) -> None:
    header = snapshot.header
    if not math.isclose(header.Omega_particles, tables.Omega_cb, rel_tol=_SAME):
        raise GinkakuError(
            f"the particles of {snapshot.path} carry Omega = {header.Omega_particles:.5g}, but the tables have "
            f"Omega_cb = {tables.Omega_cb:.5g}: they are for another cosmology"
        )
    if not math.isclose(tables.scale_factor(header.nominal_redshift), header.a, rel_tol=1e-6):
        raise GinkakuError(f"{snapshot.path} and the tables are for different values of delta_b")
    made_with = snapshot.provenance.inputs.get("tables") if snapshot.provenance else None
    pairs = [(header.h, tables.h), (header.Omega_de, tables.Omega_de)]
    if (header.w0, header.wa) != (-1, 0) and tables.parameters:
        pairs += [(header.w0, tables.parameters["w0"]), (header.wa, tables.parameters["wa"])]
    for problem in problems_of(tables):
        log.warning("warning: in the tables, %s", problem)
    if made_with not in (None, digest) or any(own is not None and abs(own - theirs) > _SAME for own, theirs in pairs):
        log.warning("warning: %s was not made with these tables, whose cosmology now replaces its own", snapshot.path)


def _from_tables(snapshot: SnapshotFile, tables: Tables, last: float) -> Universe:
    header = snapshot.header
    tables.expansion.hubble(np.log([header.a, tables.scale_factor(last)]))  # fail now, rather than on the way
    return Universe.of_tables(header.box, tables)


def _from_header(snapshot: SnapshotFile, last: float) -> Universe:
    """Build the universe of a run without tables, and so without a boost, from the snapshot's header."""
    refuse_patch(snapshot)
    header, carried = snapshot.header, snapshot.header.Omega_particles
    if header.Omega_m is None or header.Omega_de is None or header.h is None:
        lacking = " ".join(
            f"--header {key}=VALUE" for key in ("Omega_m", "Omega_de", "h") if getattr(header, key) is None
        )
        raise GinkakuError(f"{snapshot.path} lacks Omega0, OmegaLambda or HubbleParam: give {lacking}, or --tables")
    if not (1 - SMOOTH_SHARE) * header.Omega_m < carried < (1 + 10 * _SAME) * header.Omega_m:
        raise GinkakuError(
            f"the particles of {snapshot.path} carry Omega = {carried:.5g}, but its Omega0 is {header.Omega_m:.5g}: "
            "check its particle mass and units"
        )
    if math.isclose(carried, header.Omega_m, rel_tol=_SAME):
        carried = header.Omega_m
    else:
        log.warning(
            "warning: the particles carry Omega = %.5g, which sets the force, of Omega0 = %.5g", carried, header.Omega_m
        )
    log.info(
        "expansion with Omega_m = %.5g, Omega_de = %.5g, Omega_r = %.3g, w0 = %g and wa = %g, which --header can set",
        *(header.Omega_m, header.Omega_de, header.Omega_r, header.w0, header.wa),
    )
    expansion = expansion_of(header, header.Omega_m, header.a, last)
    return Universe.without_boost(header.box, carried, expansion)

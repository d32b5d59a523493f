"""The stage that measures the power spectrum of a snapshot."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.clustering.power import measure_power
from ginkaku.clustering.settings import power_settings
from ginkaku.clustering.spectra import COARSE_MESH
from ginkaku.compute.messages import from_root
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import refuse_to_replace_other, write_product
from ginkaku.files.snapshot_headers import NOTHING_GIVEN
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.files.snapshots import Reader
from ginkaku.stages.carried import Carried
from ginkaku.stages.theory import simulated_of
from ginkaku.trust import rows

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    make_power(job.comm, job.sources["snapshot"], job.out, job.settings["mesh"], job.labels, reader=job.reader)


def make_power(
    comm: MPI.Comm,
    path: Path,
    out: Path,
    mesh: int | None,
    labels: dict[str, Any] | None = None,
    given: GivenHeader = NOTHING_GIVEN,
    reader: Reader | None = None,
) -> None:
    reader = reader or Reader()
    from_root(comm, lambda: refuse_to_replace_other(out, "power"))
    snapshot = reader.open(comm, path, given)
    header, settings = snapshot.header, power_settings(snapshot.header.count, mesh)
    positions, digest = reader.positions(comm, snapshot)
    spectrum = measure_power(comm, positions, header.box, settings["mesh"])
    carried = from_root(comm, lambda: Carried.by(snapshot))
    columns = {
        "k": (spectrum.k, "h/Mpc"),
        "P_cb": (spectrum.power, "(Mpc/h)^3"),
        "P_total": (spectrum.power * (carried.total_over_cb(spectrum.k) if carried else 1), "(Mpc/h)^3"),
        "modes": (spectrum.modes, "1"),
        "k_lo": (spectrum.edges[:-1], "h/Mpc"),
        "k_hi": (spectrum.edges[1:], "h/Mpc"),
        "shot_noise": (np.full_like(spectrum.k, spectrum.shot_noise), "(Mpc/h)^3"),
    }
    shells = {
        "k": spectrum.k,
        "k_lo": spectrum.edges[:-1],
        "reason": np.where(spectrum.k > spectrum.k_max, COARSE_MESH, ""),
    }
    verdict = rows.spectrum(simulated_of(snapshot, carried), shells)
    columns |= {name: (values, "1") for name, values in verdict.items()}
    k_trusted = float(spectrum.k[verdict["trusted"]].max(initial=0))
    notes = {
        "k_trusted": k_trusted,
        "shot_noise": spectrum.shot_noise,
        "box": header.box,
        "count": header.count,
    }
    labels = (labels or {}) | {"redshift": header.nominal_redshift}
    provenance = Provenance(kind="power", settings=settings, inputs={"snapshot": digest}, labels=labels, notes=notes)
    from_root(comm, lambda: write_product(out, columns, provenance))
    log.info("wrote %s, to be trusted up to k = %.3g h/Mpc", out, k_trusted)

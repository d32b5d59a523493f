"""The stages of linear theory: a cosmology's tables, and its spectra at one redshift."""

from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.digests import file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.back_scaling import back_scaled
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.cosmology.separate_universe import patch_tables
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import write_product
from ginkaku.trust.matter import POWER_TOLERANCE
from ginkaku.trust.rows import verdict

_POINTS_A_DECADE = 128
_MOST_BARYONS, _ACOUSTIC = 0.7, (0.015, 0.6)  # their share of cb, and the range of their waves in h/Mpc


def run_tables(job: Job) -> None:
    if "source" in job.sources:
        adopt_tables(job.sources["source"], job.out, job.settings, job.labels)
    elif "tables" in job.sources:
        make_patch_tables(job.sources["tables"], job.out, job.settings, job.labels)
    else:
        make_tables(job.out, job.settings, job.labels)


def run_linear(job: Job) -> None:
    make_linear(job.sources["tables"], job.out, job.settings["redshift"], job.labels)


def make_tables(out: Path, settings: dict[str, Any], labels: dict[str, Any]) -> None:
    from ginkaku.cosmology import boltzmann  # the other stages run without loading CLASS

    cosmology, extent = Cosmology.parse(settings["cosmology"]), TableRange.parse(settings["range"])
    try:
        tables = boltzmann.compute_tables(cosmology, extent)
    except GinkakuError as error:
        raise GinkakuError(f"cosmologies.{labels['cosmology']}: {error}") from None
    if cosmology.neutrinos == "back_scaling":
        tables = back_scaled(tables, cosmology)
    notes = {
        "gauge": "N-body",
        "class_version": boltzmann.CLASS_VERSION,
        "class_input": cosmology.for_class(),
        "ln10As": tables.ln10As,
        "sigma8_cb": tables.sigma8(tables.power_cb),
        "sigma8_total": tables.sigma8(tables.power_total),
    }
    tables.write(out, Provenance(kind="tables", settings=settings, labels=labels, notes=notes))


def adopt_tables(source: Path, out: Path, settings: dict[str, Any], labels: dict[str, Any]) -> None:
    """Check a user's own tables, and keep a copy with the results that come from them."""
    tables, _ = read_tables(source)
    if file_digest(source) != settings["file"]:
        raise GinkakuError(f"{source} changed after the campaign was started: start it again")
    tables.write(out, Provenance(kind="tables", settings=settings, labels=labels))


def make_patch_tables(source: Path, out: Path, settings: dict[str, Any], labels: dict[str, Any]) -> None:
    """Those of a separate universe within the cosmology of the tables `source`."""
    tables, digest = read_tables(source)
    notes = {"cosmology": tables.parameters}
    provenance = Provenance(kind="tables", settings=settings, inputs={"tables": digest}, labels=labels, notes=notes)
    patch_tables(tables, settings["delta_b"], settings["delta_b_k"]).write(out, provenance)


def make_linear(tables_path: Path, out: Path, redshift: float, labels: dict[str, Any]) -> None:
    tables, digest = read_tables(tables_path)
    first, last = np.log10(tables.k[[0, -1]]) * _POINTS_A_DECADE
    k, a = 10 ** (np.arange(np.ceil(first), np.floor(last) + 1) / _POINTS_A_DECADE), tables.scale_factor(redshift)
    columns = {
        "k": (k, "h/Mpc"),
        "P_cb": (tables.power_cb(k, a), "(Mpc/h)^3"),
        "P_total": (tables.power_total(k, a), "(Mpc/h)^3"),
        "f": (tables.growth_rate(k, a), "1"),
        "B": (tables.boost(k, a), "1"),
    }
    # Near the zeros of a spectrum with very many baryons, the tables keep a floor.
    baryons = tables.parameters.get("omega_b", 0) / (tables.Omega_cb * tables.h**2)
    has_zeros = (baryons > _MOST_BARYONS) & (k > _ACOUSTIC[0]) & (k < _ACOUSTIC[1])
    judged = verdict(len(k), POWER_TOLERANCE, (has_zeros, f"cosmology: baryons are over {_MOST_BARYONS:.0%} of cb"))
    columns |= {name: (values, "1") for name, values in judged.items()}
    provenance = Provenance(kind="linear", settings={"redshift": redshift}, inputs={"tables": digest}, labels=labels)
    write_product(out, columns, provenance)

"""The stage that makes a cosmology's tables of linear theory."""

from pathlib import Path
from typing import Any

from ginkaku.base.digests import file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.back_scaling import back_scaled, tables_from_spectrum
from ginkaku.cosmology.own_spectrum import OwnSpectrum
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.cosmology.primordial import with_primordial
from ginkaku.cosmology.separate_universe import patch_tables
from ginkaku.cosmology.tables import read_tables
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Order


def run(results: Path, order: Order) -> None:
    paths, rest = order.paths(results), (order.out(results), order.settings, order.labels)
    if "source" in paths:
        adopt_tables(paths["source"], *rest)
    elif "spectrum" in paths:
        make_tables_from_spectrum(paths["spectrum"], *rest)
    elif "tables" in paths:
        make_patch_tables(paths["tables"], *rest)
    else:
        make_tables(*rest, like=paths.get("like"))


def make_tables(out: Path, settings: dict[str, Any], labels: dict[str, Any], like: Path | None = None) -> None:
    """Run CLASS, or take the transfer functions of the tables `like`, which have another primordial spectrum."""
    from ginkaku.cosmology import boltzmann  # the other stages run without loading CLASS

    cosmology, extent = Cosmology.parse(settings["cosmology"]), TableRange.parse(settings["range"])
    other = read_tables(like)[0] if like else None
    try:
        if other and other.parameters:  # tables that a user has edited have none
            tables = with_primordial(other, cosmology)
        else:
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


def make_tables_from_spectrum(source: Path, out: Path, settings: dict[str, Any], labels: dict[str, Any]) -> None:
    given, spectrum = settings["cosmology"], OwnSpectrum.read(source)
    if spectrum.digest != given["power_spectrum"]:
        raise GinkakuError(f"{source} changed after the campaign was started: start it again")
    cosmology, extent = Cosmology.model_construct(**given), TableRange.parse(settings["range"])
    tables = tables_from_spectrum(spectrum, given["z_power"], cosmology, extent)
    notes = dict.fromkeys(("sigma8_cb", "sigma8_total"), tables.sigma8(tables.power_cb))
    tables.write(out, Provenance(kind="tables", settings=settings, labels=labels, notes=notes))


def adopt_tables(source: Path, out: Path, settings: dict[str, Any], labels: dict[str, Any]) -> None:
    """Check a user's own tables, and keep a copy with the results that come from them."""
    tables, _ = read_tables(source)
    if file_digest(source) != settings["file"]:
        raise GinkakuError(f"{source} changed after the campaign was started: start it again")
    tables.write(out, Provenance(kind="tables", settings=settings, labels=labels))


def make_patch_tables(source: Path, out: Path, settings: dict[str, Any], labels: dict[str, Any]) -> None:
    """Write the tables of a separate universe within the cosmology of the tables `source`."""
    tables, digest = read_tables(source)
    notes = {"cosmology": tables.parameters}
    provenance = Provenance(kind="tables", settings=settings, inputs={"tables": digest}, labels=labels, notes=notes)
    patch_tables(tables, settings["delta_b"], settings["delta_b_k"]).write(out, provenance)

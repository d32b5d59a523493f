"""The stages that need only stored haloes and shapes: mass functions, and the statistics of shapes."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import read_product, refuse_to_replace_other, write_product
from ginkaku.halos.epoch import Epoch

log = logging.getLogger(__name__)


def make_mass_function(halos_path: Path, out: Path, settings: dict[str, Any]) -> None:
    """`settings` are those of `HaloSettings.mass_function`."""
    from ginkaku.halos.catalogue import Halos
    from ginkaku.halos.mass_function import UNITS

    refuse_to_replace_other(out, "mass_function")
    halos, rules = Halos(halos_path), {key: settings[key] for key in ("correction", "satellites")}
    tables = [halos.mass_function(delta, **rules) for delta in settings["overdensities"]]
    columns = {name: (np.concatenate([table[name] for table in tables]), unit) for name, unit in UNITS.items()}
    made = halos.table.attrs
    if np.isnan(columns["tinker"][0]).all():
        log.info("there is no fit to compare with: that needs linear theory, no delta_b, and Delta from 200 to 3200")
    write_product(
        out,
        columns,
        Provenance(kind="mass_function", settings=settings, inputs={"halos": made["digest"]}, labels=made["labels"]),
    )
    log.info("wrote %s", out)


def make_alignments(halos_path: Path, shapes_path: Path, out: Path) -> None:
    from ginkaku.halos.alignments import NEEDED, UNITS, shape_statistics

    refuse_to_replace_other(out, "alignments")
    halos, found = read_product(halos_path, "halos")
    shapes, made = read_product(shapes_path, "shapes", NEEDED)
    if made.notes["halos"] != found.checksum:
        raise GinkakuError(f"{shapes_path} has the shapes of other haloes than those in {halos_path}")
    table = shape_statistics(halos, shapes, Epoch(**found.notes["epoch"]))
    provenance = Provenance(kind="alignments", settings={}, inputs={"shapes": made.digest}, labels=made.labels)
    write_product(out, {name: (table[name], unit) for name, unit in UNITS.items()}, provenance)
    log.info("wrote %s", out)

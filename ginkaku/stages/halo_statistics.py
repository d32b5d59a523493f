"""The stages that need only stored haloes and shapes: mass functions, and the statistics of shapes."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.overdensities import name_of
from ginkaku.compute.messages import from_root, largest, share_of, shared_errors, total
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.orders import Job
from ginkaku.files.products import Product, refuse_to_replace_other, write_product
from ginkaku.halos import alignments, mass_function, vicinity
from ginkaku.halos.ellipsoids import SHAPES_A_HALO
from ginkaku.halos.masses import split, split_columns
from ginkaku.halos.settings import MassDefinition
from ginkaku.halos.stored import StoredHalos
from ginkaku.trust import rows as trust

log = logging.getLogger(__name__)


def run_mass_function(job: Job) -> None:
    make_mass_function(job.comm, job.sources["halos"], job.out, job.settings)


def run_alignments(job: Job) -> None:
    make_alignments(job.comm, job.sources["halos"], job.sources["shapes"], job.out)


def make_mass_function(comm: MPI.Comm, halos_path: Path, out: Path, settings: dict[str, Any]) -> None:
    """`settings` are those of `HaloSettings.mass_function`."""
    from_root(comm, lambda: refuse_to_replace_other(out, "mass_function"))
    halos = from_root(comm, lambda: StoredHalos(halos_path))
    epoch, made, deltas, rows = halos.epoch, halos.provenance, settings["overdensities"], share_of(comm, halos.rows)
    with shared_errors(comm):
        table, raws = halos.read(split_columns(settings["satellites"]), rows), halos.raw_masses(deltas, rows)
    histograms = []
    for delta, raw in zip(deltas, raws, strict=True):
        definition = MassDefinition(delta=delta, correction=settings["correction"], satellites=settings["satellites"])
        masses = split(table, raw, epoch, definition, halos.radii[-1], partial(vicinity.outranked, comm))
        with shared_errors(comm):
            central, regions = halos.centrals(table, masses, delta)
        edges = mass_function.mass_bins(epoch, largest(comm, central.max(initial=0))[0])
        histograms.append((edges, total(comm, mass_function.count_by_region(central, regions, edges))))

    def write() -> None:
        tables = [halos.mass_function(*each, delta) for each, delta in zip(histograms, deltas, strict=True)]
        if any(isinstance(delta, str) for delta in deltas):  # a column cannot mix numbers and text
            for each, delta in zip(tables, deltas, strict=True):
                each["delta"] = np.full(len(each["M"]), name_of(delta))
        columns = {
            name: (np.concatenate([each[name] for each in tables]), unit) for name, unit in mass_function.UNITS.items()
        }
        if np.isnan(columns["tinker"][0]).all():
            log.info("there is no fit to compare with: that needs linear theory, no delta_b, and Delta of 200 to 3200")
        inputs = {"halos": made.digest}
        write_product(
            out, columns, Provenance(kind="mass_function", settings=settings, inputs=inputs, labels=made.labels)
        )

    from_root(comm, write)
    log.info("wrote %s", out)


def make_alignments(comm: MPI.Comm, halos_path: Path, shapes_path: Path, out: Path) -> None:
    from_root(comm, lambda: refuse_to_replace_other(out, "alignments"))
    halos, shapes = from_root(comm, lambda: (StoredHalos(halos_path), Product(shapes_path, "shapes")))
    made, mine = shapes.provenance, share_of(comm, halos.rows)
    if made.notes["halos"] != halos.provenance.checksum:
        raise GinkakuError(f"{shapes_path} has the shapes of other haloes than those in {halos_path}")

    def read_shapes(rows: slice) -> dict[str, Array]:
        start, stop = ((mine.start + row) * SHAPES_A_HALO for row in (rows.start, rows.stop))
        return shapes.read(alignments.OF_SHAPES, slice(start, stop))

    with shared_errors(comm):
        columns = halos.read(alignments.OF_HALOS, mine)
    table = alignments.shape_statistics(comm, columns, read_shapes, halos.epoch.box)
    provenance = Provenance(kind="alignments", settings={}, inputs={"shapes": made.digest}, labels=made.labels)
    table |= trust.alignments(halos.simulated, table)
    datasets = {name: (table[name], unit) for name, unit in (alignments.UNITS | trust.UNITS).items()}
    from_root(comm, lambda: write_product(out, datasets, provenance))
    log.info("wrote %s", out)

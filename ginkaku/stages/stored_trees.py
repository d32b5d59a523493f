"""Merger trees from the stored halo catalogues of one run."""

import itertools
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.kinds import PRODUCTS
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root
from ginkaku.files.atomic import write_errors
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.pieces import Pieces
from ginkaku.files.products import refuse_to_replace_others
from ginkaku.halos.stored import StoredHalos
from ginkaku.pipeline import runner
from ginkaku.pipeline.tree_building import TreeBuilder
from ginkaku.trees.outputs import output_of_catalogue
from ginkaku.trees.settings import TreeSettings


def link_catalogues(comm: Comm, paths: Sequence[Path], outs: Mapping[str, Path], longest_gap: int) -> None:
    """Write `trees`, and the last catalogue's `main_branches` if `outs` has a file for them."""
    from_root(comm, lambda: refuse_to_replace_others(outs))
    catalogues = from_root(comm, lambda: _in_order(paths))
    last, redshifts = catalogues[-1].provenance, [each.provenance.labels["redshift"] for each in catalogues]
    keys = {"outputs": len(paths), "z_first": redshifts[0], "min_particles": last.settings["min_particles"]}
    settings, folder = (
        TreeSettings.parse(keys | {"longest_gap": longest_gap}),
        from_root(comm, lambda: _beside(outs["trees"])),
    )
    try:
        builder = TreeBuilder(comm, settings, redshifts, Pieces(comm, folder))
        for catalogue in catalogues:
            builder.add(output_of_catalogue(comm, catalogue))
        tables = {name: PRODUCTS[name].tables[name] for name in ("trees", "main_branches")}
        notes = {"history": last.notes.get("history", {}), **last.notes.get("cosmology", {"h": None, "Omega_de": None})}
        results: dict[str, Any] = {
            "trees": builder.results(tables["trees"], catalogues[0].epoch.box, notes)[0],
            "main_branches": builder.main_branches(tables["main_branches"], notes["h"]),
        }
        inputs = {f"halos {number}": each.provenance.digest for number, each in enumerate(catalogues)} | last.inputs
        for name, out in outs.items():
            made = Provenance(
                kind=name, settings=settings.as_dict(), inputs=inputs, labels=last.labels, notes=results[name].notes
            )
            runner.write(comm, out, tables[name], results[name], made)
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def _in_order(paths: Sequence[Path]) -> list[StoredHalos]:
    """Open the catalogues, sort them by time, and refuse any that are plainly of different runs."""
    catalogues = sorted(map(StoredHalos, paths), key=lambda each: each.epoch.a)
    if len(catalogues) < 2:
        raise GinkakuError("trees need the haloes of at least two snapshots")
    for first, second in itertools.pairwise(catalogues):
        if first.epoch.a == second.epoch.a:
            raise GinkakuError(f"{first.path} and {second.path} are of the same redshift")
        runs = [
            (each.epoch.box, f"{each.epoch.particle_mass:.5g}", each.provenance.notes.get("history"))
            for each in (first, second)
        ]
        if runs[0] != runs[1]:
            raise GinkakuError(f"{first.path} and {second.path} are of different simulations")
    return catalogues


def _beside(out: Path) -> Path:
    with write_errors(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix=f".{out.name}.", dir=out.parent))

"""Building merger trees, during a run or from stored halo catalogues."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import mix
from ginkaku.compute.comm import Comm
from ginkaku.compute.memory import release_freed_memory
from ginkaku.compute.messages import from_root, share_of
from ginkaku.dynamics.observing import Moment
from ginkaku.files.pieces import Piece, Pieces
from ginkaku.halos.epoch import Epoch
from ginkaku.pipeline.epochs import epoch_of
from ginkaku.pipeline.history import history_of
from ginkaku.pipeline.observer import ObservedRun, Outs, RunObserver
from ginkaku.pipeline.product import Product
from ginkaku.pipeline.tables import Result, StreamedResult, Table
from ginkaku.spatial.delivery import Delivery
from ginkaku.spatial.spread import place_at
from ginkaku.trees.assembly import Forest
from ginkaku.trees.growth import Growth
from ginkaku.trees.histories import branch_properties
from ginkaku.trees.outputs import Output, output_of_run
from ginkaku.trees.rows import HALO, MERGER, ORPHAN, TRACERS
from ginkaku.trees.settings import TreeSettings

log = logging.getLogger(__name__)

_VIRIAL_STEP = 0.3  # in ln a


class TreeBuilder:
    """Takes the outputs in turn, and keeps their rows on disk until the end. All ranks must make the same calls."""

    def __init__(self, comm: Comm, settings: TreeSettings, redshifts: Sequence[float], pieces: Pieces) -> None:
        self._comm, self.redshifts, self._pieces, self._least = comm, list(redshifts), pieces, settings.min_particles
        self.growth, self.epochs = Growth(comm, settings, len(redshifts)), list[dict[str, Any]]()
        self._tracers = np.empty((0, TRACERS), np.int64)  # of the latest output's haloes, as the finder has them

    def add(self, output: Output) -> None:
        output = output.without_loose(self._comm, self._least)
        self._pieces.add(self.growth.add(output)._asdict())
        self.epochs.append(asdict(output.epoch))
        self._tracers = output.tracers

    def main_branches(self, table: Table, h: float | None) -> Result:
        """Return the main branches of the latest output's haloes."""
        branches, passed = self.growth.branches[: len(self._tracers)], self.redshifts[: len(self.epochs)]
        rows: dict[str, Array] = {name: np.empty(0, column.dtype) for name, column in table.by_name.items()}
        if passed:
            rows = branch_properties(branches, passed, [epoch["hubble"] for epoch in self.epochs])
        arrays = {"masses": rows.get("masses", np.empty((0, 1), np.float32)), "tracers": self._tracers}
        return Result(rows, {"redshifts": passed, "epochs": self.epochs, "h": h}, arrays, is_shared=True)

    def results(self, table: Table, box: float, notes: dict[str, Any]) -> tuple[StreamedResult, Callable[[], Result]]:
        """Return the content of the trees' file, and a function for that of the orphans'."""
        comm, count = self._comm, self.growth.next_id
        mine = share_of(comm, count)
        halos, mergers = np.empty(mine.stop - mine.start, HALO), [np.empty(0, MERGER)]
        pieces = [self._pieces[number] for number in range(len(self.redshifts))]
        for piece in pieces:
            rows = np.concatenate([piece.share("halos", HALO), piece.share("phantoms", HALO)])
            place_at(comm, halos, rows["id"], rows)
            mergers.append(piece.share("mergers", MERGER))
        forest = Forest(comm, halos, np.concatenate(mergers), self.redshifts, box)
        release_freed_memory()
        shapes: dict[str, Any] = {name: (column.dtype, (len(halos),)) for name, column in table.by_name.items()}

        def fill(append: Callable[[str, Array], None]) -> None:
            for name, values in forest.columns().items():
                append(name, values())
            append("rows", forest.rows)

        def orphans() -> Result:
            rows = np.concatenate([np.empty(0, ORPHAN), *(piece.share("orphans", ORPHAN) for piece in pieces)])
            return Result(forest.orphan_columns(rows), notes, is_shared=True)

        log.info("the trees have %d haloes at %d outputs", count, len(self.redshifts))
        notes = {**notes, "redshifts": self.redshifts, "epochs": self.epochs}
        trees = StreamedResult(shapes | {"rows": (np.int64, (len(halos),))}, fill, notes)
        return trees, orphans


class TreeObserver(RunObserver):
    def __init__(
        self, run: ObservedRun, product: Product[Any], branches: Product[Any], settings: TreeSettings, outs: Outs
    ) -> None:
        """Set up the products `trees` and `main_branches`."""
        super().__init__(run, product, settings, outs)
        header, self._settings, self._branches = run.source.header, settings, branches
        redshifts = settings.redshifts(header.box / header.count ** (1 / 3), run.redshifts)
        redshifts = [redshift for redshift in redshifts if redshift < header.nominal_redshift]
        self.times = list(map(run.time_of, redshifts))
        self._builder = TreeBuilder(run.comm, settings, redshifts, self.pieces)
        self._epochs = from_root(run.comm, lambda: _epochs_at(run, redshifts))

    def see(self, moment: Moment) -> None:
        comm = self.run.comm
        made = self.run.source.provenance
        if self.seen == 0 and (made is None or "own" in made.settings):
            _check_ids(comm, moment.paths.ids)
        self._builder.add(output_of_run(comm, moment, self._epochs[self.seen], self._settings.finder))
        release_freed_memory()

    def at_snapshot(self, index: int) -> None:
        result = self._builder.main_branches(self._branches.tables["main_branches"], self.run.world.header.h)
        self.write(self._branches, "main_branches", index, result)

    def finish(self) -> None:
        run, header, last = self.run, self.run.world.header, len(self.run.redshifts) - 1
        release_freed_memory()
        notes = {"history": history_of(run.snapshots[-1]), "h": header.h, "Omega_de": header.Omega_de}
        trees, orphans = self._builder.results(self.product.tables["trees"], header.box, notes)
        self.write(self.product, "orphans", last, orphans())
        release_freed_memory()
        self.write(self.product, "trees", last, trees)

    def state(self) -> tuple[Mapping[str, Array], dict[str, Any]]:
        growth = self._builder.growth
        notes = {"times": growth.times, "next_id": growth.next_id, "epochs": self._builder.epochs}
        return {"branches": growth.branches, "orphans": growth.orphans}, notes

    def restore(self, saved: Piece) -> None:
        growth, notes = self._builder.growth, saved.notes
        growth.branches, growth.orphans = saved.share("branches", growth.branches.dtype), saved.share("orphans", ORPHAN)
        growth.times, growth.next_id, self._builder.epochs = notes["times"], notes["next_id"], notes["epochs"]


def _epochs_at(run: ObservedRun, redshifts: Sequence[float]) -> list[Epoch]:
    """Work out the epochs. The virial density is slow to find, and a spline through a few gives it to 0.1%."""

    def epoch(redshift: float, Delta_vir: float | None = None) -> Epoch:
        return epoch_of(*run.as_snapshot(redshift), run.world.tables, Delta_vir)

    times = -np.log1p(redshifts)
    if len(times) <= (count := 2 + int(np.ptp(times) / _VIRIAL_STEP) if len(times) else 0):
        return list(map(epoch, redshifts))
    nodes = np.linspace(times[0], times[-1], count)
    spline = CubicSpline(nodes, [epoch(float(np.expm1(-node))).Delta_vir for node in nodes])
    return list(map(epoch, redshifts, spline(times).tolist()))


def _check_ids(comm: Comm, ids: Array) -> None:
    """Refuse another code's particles unless their IDs can tell them apart."""
    ids = ids.astype(np.uint64)
    ids = np.sort(Delivery(comm, mix(ids) % np.uint64(comm.size))(ids))
    if comm.allreduce(int((ids[1:] == ids[:-1]).any() or (ids[-1:] >> 63).any())):
        raise GinkakuError("trees follow particles by their ParticleIDs, which must be distinct and below 2^63")

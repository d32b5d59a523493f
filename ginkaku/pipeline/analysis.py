"""A user's own analysis as a product. It calls their function on a snapshot, and stores the table or the arrays."""

import contextlib
import importlib
import linecache
import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.digests import file_digest
from ginkaku.base.errors import AnalysisError
from ginkaku.base.settings import Settings
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import Result
from ginkaku.pipeline.tasks import Task

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs

_BYTES = SNAPSHOT_BYTES + 120  # of a particle: as it is read, as `Snapshot` gives it, and as much again to work with
_MOST_GATHERED = 256**3  # particles that one rank of a simulation takes from all the others


class UserAnalysis(Product[Settings]):
    is_always_made, tables = True, {}

    def __init__(
        self,
        name: str,
        settings: dict[str, Any],
        source: dict[str, Any],
        *,
        needs: tuple[str, ...] = ("snapshot",),
        by_products: Mapping[str, list[str]] | None = None,
        memory_gb: float | None = None,
        core_hours: float | None = None,
    ) -> None:
        """Declare an analysis whose `settings` go into its digest.

        `source` holds the path and text of the user's file, and the other files that the analysis depends on.
        """
        self.name, self.needs, self.one_rank = name, needs, not settings["all_ranks"]
        self.reads = tuple(Path(source["file"]).parent / file for file in source["followed"])
        self._settings, self._source, self._by_products = settings, source, by_products or {}
        self._memory_gb, self._core_hours = memory_gb, core_hours

    @property
    def plot(self) -> Plot:
        return Plot(self.name, self.name)

    def identity(self, settings: Settings) -> dict[str, Any]:
        return self._settings

    def extras(self, setup: Setup[Settings]) -> dict[str, Any]:
        return self._source

    def measure(self, inputs: "SnapshotInputs", settings: Settings) -> Result:
        from ginkaku.compute.messages import from_root, shared_errors
        from ginkaku.pipeline.analysis_results import are_same, result_of
        from ginkaku.pipeline.snapshot import Snapshot

        comm, paths = inputs.comm, {role: path for role, path in inputs.paths.items() if role != "snapshot"}
        for role, outputs in self._by_products.items():
            paths |= {output: paths[role].with_name(output + paths[role].name.removeprefix(role)) for output in outputs}
        inputs.labels()  # opens its needs, whose content is then noted as it is now
        snapshot = Snapshot._with_products(inputs.snapshot, paths)
        if comm.size > 1:  # the ranks read together, and the function might use an array on only some of them
            _ = snapshot.positions, snapshot.velocities, snapshot.ids
        from_root(comm, lambda: self._check_files(has_run=False))
        with _calling(self.name), _module(Path(self._source["file"]), self._source["text"]) as module:
            returned = getattr(module, self._settings["function"])(snapshot, **self._settings["settings"])
        from_root(comm, lambda: self._check_files(has_run=True))
        with shared_errors(comm):
            mine = None if returned is None and comm.rank > 0 else result_of(self.name, returned)
        result: Any = comm.bcast(mine) if comm.size > 1 else mine
        with shared_errors(comm):
            if comm.rank > 0 and mine is not None and not are_same(mine, result):
                raise AnalysisError(
                    f"the analysis {self.name} returned different tables on its ranks: combine the shares with "
                    "snapshot.comm, and return the result on rank 0, and the same or None on the others"
                )
        result.notes["text"] = self._source["text"]
        return result

    def cost(self, task: Task) -> Cost:
        """Take the cost from the spec, or else assume the cost of a few power spectra."""
        count = task.run["particles"] ** 3
        seconds = 3600 * self._core_hours if self._core_hours else 5e-6 * count
        memory = 1e9 * self._memory_gb if self._memory_gb else 100e6 + _BYTES * count
        if self.one_rank:
            return Cost(0, memory, 2e4, serial_seconds=seconds, snapshot_bytes=SNAPSHOT_BYTES * count)
        return Cost(seconds, memory, 2e4, snapshot_bytes=SNAPSHOT_BYTES * count)

    def can_run_in_memory(self, task: Task) -> bool:
        return not self.one_rank or task.run["particles"] ** 3 <= _MOST_GATHERED

    def _check_files(self, *, has_run: bool) -> None:
        """Refuse to go on if the analysis's modules or data files have changed since its digest was computed."""
        folder, followed = Path(self._source["file"]).parent, self._source["followed"]
        changed = [
            file for file in followed if not (folder / file).is_file() or file_digest(folder / file) != followed[file]
        ]
        changed += [file for file in self._source["absent"] if os.path.isfile(folder / file)]  # noqa: PTH113
        if changed:
            when = "while it ran" if has_run else "after the campaign started"
            raise AnalysisError(
                f"the analysis {self.name} depends on {changed[0]}, which changed {when}. Run again. If the analysis "
                "writes that file, list only the files that it reads under its key `files`"
            )


@contextlib.contextmanager
def _module(file: Path, text: str) -> Iterator[ModuleType]:
    """Run the user's file from the text that was planned, and yield it as a module. It can import files beside it.

    Those imports are undone afterwards, since a later analysis in this process may have other files of the same names.
    """
    module = ModuleType(f"analysis_{file.stem}" if file.stem in sys.modules else file.stem)
    module.__file__, modules, places = str(file), set(sys.modules), list(sys.path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look for it there
    linecache.cache[str(file)] = len(text), None, text.splitlines(keepends=True), str(file)  # for tracebacks
    sys.path.insert(0, str(file.parent))
    importlib.invalidate_caches()
    # Python would trust a neighbour's bytecode if an edit left the file's size and second as they were.
    caching, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with contextlib.chdir(file.parent if file.parent.is_dir() else "."), np.errstate(), warnings.catch_warnings():
            exec(compile(text, file, "exec"), vars(module))
            yield module
    finally:
        sys.dont_write_bytecode = caching
        added, sys.path[:] = [Path(place).absolute() for place in sys.path if place not in places], places
        for name in sys.modules.keys() - modules:
            top = name.partition(".")[0]
            if name == module.__name__ or any(
                (place / top).is_dir() or (place / f"{top}.py").exists() for place in added
            ):
                del sys.modules[name]
        sys.stdout.flush()


@contextlib.contextmanager
def _calling(name: str) -> Iterator[None]:
    """Turn whatever the block raises into an AnalysisError, with only the user's part of the traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        shown = traceback.TracebackException.from_exception(error)
        shown.stack[:] = [frame for frame in shown.stack if frame.filename not in (__file__, contextlib.__file__)]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise AnalysisError(f"the analysis {name} failed: {cause}", "".join(shown.format())) from None

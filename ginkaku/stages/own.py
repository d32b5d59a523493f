"""The stage that calls a user's own function on a snapshot, and stores the table that it returns."""

import contextlib
import importlib
import linecache
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ginkaku.base.digests import file_digest
from ginkaku.base.errors import AnalysisError
from ginkaku.campaign.kinds import BY_OUTPUT
from ginkaku.campaign.reading.snapshot import Snapshot
from ginkaku.compute.messages import from_root, shared_errors
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.names import RUN_KEYS
from ginkaku.files.orders import Job
from ginkaku.files.products import Datasets, Product, write_product
from ginkaku.stages.matching import check_same_particles

log = logging.getLogger(__name__)

_TAKEN = (*RUN_KEYS, "redshift", "digest")  # the catalogue puts these beside the columns
_TAKEN_BY_ARRAYS = ("values", "unit", "parameters", "parameter_names")


def run(job: Job) -> None:
    name, comm, sources = job.order.stage, job.comm, job.sources
    path = sources.pop("snapshot")
    made = from_root(comm, lambda: {role: Product(source).provenance for role, source in sources.items()})
    stored = job.reader.open(comm, path)
    digest = stored.provenance.digest if stored.provenance else ""
    if "halos" in made:
        check_same_particles(made["halos"], sources["halos"], stored, digest)
    snapshot = Snapshot._with_products(path, sources | _by_products(sources), comm, job.reader)
    if comm.size > 1:  # the ranks read together, and the function might use an array on only some of them
        _ = snapshot.positions, snapshot.velocities, snapshot.ids
    from_root(comm, lambda: _check_files(name, job.order.options, has_run=False))
    with _calling(name), _module(Path(job.order.options["file"]), job.order.options["text"]) as module:
        table = getattr(module, job.settings["function"])(snapshot, **job.settings["settings"])
    from_root(comm, lambda: _check_files(name, job.order.options, has_run=True))
    with shared_errors(comm):
        mine = None if table is None and comm.rank > 0 else _columns_of(name, table)
    columns = comm.bcast(mine)
    with shared_errors(comm):
        if mine is not None and not _are_same(mine, columns):
            raise AnalysisError(
                f"the analysis {name} returned different tables on its ranks: combine the shares with snapshot.comm, "
                "and return the result on rank 0, and the same or None on the others"
            )
    inputs = {"snapshot": digest} | {role: each.digest for role, each in made.items()}

    def write() -> None:
        notes = {"curves": _curves_of(name, columns, table.attrs), "text": job.order.options["text"]}
        labels = job.labels | {"redshift": snapshot.redshift}
        provenance = Provenance(kind=name, settings=job.settings, inputs=inputs, labels=labels, notes=notes)
        write_product(job.out, columns, provenance)

    from_root(comm, write)
    log.info("wrote %s", job.out)


def _check_files(name: str, options: dict[str, Any], *, has_run: bool) -> None:
    """Refuse a result whose modules or data are not those that its digest is of."""
    folder, followed = Path(options["file"]).parent, options.get("followed", {})
    changed = [
        file for file in followed if not (folder / file).is_file() or file_digest(folder / file) != followed[file]
    ]
    changed += [file for file in options.get("absent", ()) if os.path.isfile(folder / file)]  # noqa: PTH113
    if changed:
        advice = "If the analysis writes that file, list only the files that it reads under its key `files`"
        when = "while it ran" if has_run else "after the campaign started"
        raise AnalysisError(f"the analysis {name} depends on {changed[0]}, which changed {when}. Run again. {advice}")


def _by_products(sources: dict[str, Path]) -> dict[str, Path]:
    return {
        output: sources[kind.name].with_name(output + sources[kind.name].name.removeprefix(kind.name))
        for output, kind in BY_OUTPUT.items()
        if kind.name in sources
    }


@contextlib.contextmanager
def _module(file: Path, text: str) -> Iterator[ModuleType]:
    """The user's file, run from the text that was planned. It can import its neighbours.

    Other tasks follow in this process, and another analysis may have other neighbours of the same names.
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
    """Whatever the block raises is the user's, and is shown with their part of the traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError):
            raise
        shown = traceback.TracebackException.from_exception(error)
        shown.stack[:] = [frame for frame in shown.stack if frame.filename not in (__file__, contextlib.__file__)]
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise AnalysisError(f"the analysis {name} failed: {cause}", "".join(shown.format())) from None


def _columns_of(name: str, table: Any) -> Datasets:
    if not isinstance(table, pd.DataFrame):
        raise AnalysisError(f"the analysis {name} should return a pandas DataFrame, but gave {type(table).__name__}")
    units = table.attrs.get("units", {})
    if any(table.index.names):  # as after a groupby
        table = table.reset_index(drop=set(table.index.names) <= set(table.columns))
    elif len(table) and not pd.api.types.is_integer_dtype(table.index):
        raise AnalysisError(f"the analysis {name}: give its table's index a name, or reset it, so that it is not lost")
    if table.columns.empty:
        raise AnalysisError(f"the analysis {name} returned no columns: give an empty table its columns too")
    columns: dict[str, Any] = {}
    for label, values in table.items():
        problem = ""
        if not isinstance(label, str) or label in ("", ".") or "/" in label:
            problem = "should have a name of text, without /"
        elif label in columns:
            problem = "is there twice"
        elif label in _TAKEN or (not columns and label in _TAKEN_BY_ARRAYS):
            problem = "has a name that the catalogue uses: rename it, or leave it out"
        elif (stored := _as_stored(values)) is None:
            problem = f"should hold real numbers, truth values or text, but its type is {values.dtype}"
        if problem:
            raise AnalysisError(f"the analysis {name}: its column {label!r} {problem}")
        columns[str(label)] = stored, str(units.get(label, ""))
    return columns


def _as_stored(column: "pd.Series[Any]") -> np.ndarray | None:
    if pd.api.types.is_string_dtype(column.dtype) or isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object).infer_objects()
        if pd.api.types.infer_dtype(column, skipna=False) == "string" and column.notna().all():
            return column.to_numpy(str)
    if column.empty and not pd.api.types.is_numeric_dtype(column):
        return np.empty(0)
    values = column.to_numpy()
    return values if values.dtype.kind in "biuf" else None


def _are_same(mine: Datasets, first: Datasets) -> bool:
    """Up to the rounding of a sum over ranks."""
    if [(name, values.shape) for name, (values, _) in mine.items()] != [
        (name, values.shape) for name, (values, _) in first.items()
    ]:
        return False
    for (ours, _), (theirs, _) in zip(mine.values(), first.values(), strict=True):
        is_float = ours.dtype.kind == theirs.dtype.kind == "f"
        if not (
            np.allclose(ours, theirs, rtol=1e-10, atol=0, equal_nan=True) if is_float else np.array_equal(ours, theirs)
        ):
            return False
    return True


def _curves_of(name: str, columns: Datasets, attrs: dict[Any, Any]) -> dict[str, Any]:
    """The first column is x, and those of text tell curves apart, as do any that attrs["curves"] names."""
    x, *others = columns
    named = [attrs["curves"]] if isinstance(attrs.get("curves"), str) else attrs.get("curves", [])
    for label in set(named) - set(others):
        raise AnalysisError(f"the analysis {name}: attrs['curves'] has {label!r}, which is no column after the first")
    return {"x": x, "keys": [label for label in others if label in named or columns[label][0].dtype.kind == "U"]}

"""Checkpoints: the exact state of a simulation between two PM steps.

Each checkpoint is a folder with some parts and a record, which is written last. The two newest are kept. Every rank's
arrays are datasets of their own, so that the same ranks get back the same particles. Each observer adds a file.
"""

import logging
import re
import shutil
from bisect import bisect
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root, shared_errors
from ginkaku.dynamics.state import State
from ginkaku.files.datasets import ARRAYS, COLUMNS, Layout
from ginkaku.files.hdf5 import AccessError, Provenance
from ginkaku.files.names import RECORD
from ginkaku.files.products import StoredProduct, writing_product
from ginkaku.files.records import read_json, write_record
from ginkaku.files.writers import Writers, in_pieces
from ginkaku.pipeline.observer import RunObserver
from ginkaku.spatial.particles import Particles
from ginkaku.stages.outputs import Output

log = logging.getLogger(__name__)

Observers = Sequence[RunObserver]

_NAME = re.compile(r"checkpoint-(\d+)")
_UNITS = {"positions": "box / 2^32", "velocities": "km/s, a v_peculiar", "ids": "1", "rungs": "1", "work": "1"}


def save_checkpoint(
    comm: Comm, out: Path, state: State, outputs: Sequence[Output], heading_for: int, observers: Observers = ()
) -> None:
    """Write a checkpoint. `heading_for` indexes the next output, whose digest covers all that has shaped the state."""
    folder, digest = from_root(comm, lambda: _next_folder(out)), outputs[heading_for].provenance.digest

    def made(part: int) -> Provenance:
        return Provenance(kind="checkpoint", settings={"time": state.time, "part": part}, inputs={"snapshot": digest})

    writers = Writers(comm)
    _write_part(comm, writers, folder, state, made(writers.part))
    for observer in observers:
        observer.save(folder)
    clock = {
        "time": state.time,
        "began": state.began,
        "shifts": state.shifts,
        "mesh_kick": state.mesh_kick,
        "closing": state.closing.tolist(),
    }
    record = {"heading_for": heading_for, "digest": digest, "clock": clock, "ranks": comm.size}
    record |= {
        "parts": [made(part).digest for part in range(writers.parts)],
        "first_ranks": writers.first_ranks.tolist(),
        "observers": [observer.digest for observer in observers],
    }

    def finish() -> None:
        write_record(folder, [_part(folder, part) for part in range(writers.parts)], record)
        whole = [older for older in _folders(out) if (older / RECORD).exists()]
        remove_checkpoints(out, keep=whole[:2])

    from_root(comm, finish)
    log.info("wrote %s at a = %.4g", folder, np.exp(state.time))


def load_checkpoint(
    comm: Comm, out: Path, outputs: Sequence[Output], needed: int, new_observers: Callable[[], Observers] = tuple
) -> tuple[State, int, Observers] | None:
    """Load the newest sound checkpoint before the output `needed`, or return None.

    Return its state, its next output, and observers from `new_observers` that have taken up their own states.
    """
    for folder in from_root(comm, lambda: _folders(out)):
        record = from_root(comm, lambda: read_json(folder / RECORD))  # noqa: B023
        if record is None or record["heading_for"] > needed:
            continue
        if record["digest"] != outputs[record["heading_for"]].provenance.digest:
            raise GinkakuError(f"{folder} comes from other initial conditions or settings: choose another --out")
        observers = new_observers()
        if unseen := [each.product.name for each in observers if each.digest not in record.get("observers", ())]:
            log.info("passing over %s, which was written without these %s", folder.name, " and ".join(unseen))
            continue
        try:
            for observer in observers:
                observer.load(folder)
            with shared_errors(comm):
                state = _read(folder, record, range(comm.rank, record.get("ranks", len(record["parts"])), comm.size))
        except AccessError:
            raise  # another try may find it sound
        except GinkakuError as error:
            log.warning("warning: passing over %s, because %s", folder.name, error)
            from_root(comm, lambda: (folder / RECORD).unlink())  # noqa: B023
            continue
        log.info("resuming from %s", folder)
        return state, record["heading_for"], observers
    return None


def outputs_passed(out: Path) -> int:
    """Count the outputs that lie before the newest checkpoint."""
    records = (read_json(folder / RECORD) for folder in _folders(out))
    return next((record["heading_for"] for record in records if record), 0)


def remove_checkpoints(out: Path, keep: Sequence[Path] = ()) -> None:
    for folder in _folders(out):
        if folder not in keep:
            (folder / RECORD).unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)


def _folders(out: Path) -> list[Path]:
    """Return the checkpoint folders, newest first."""
    numbered = [(int(name[1]), path) for path in out.glob("checkpoint-*") if (name := _NAME.fullmatch(path.name))]
    return [path for _, path in sorted(numbered, reverse=True)]


def _next_folder(out: Path) -> Path:
    number = max((int(path.name.partition("-")[2]) for path in _folders(out)), default=0) + 1
    return out / f"checkpoint-{number:04d}"


def _part(folder: Path, part: int) -> Path:
    return folder / f"part.{part}.h5"  # not .hdf5, which is for what the catalogue lists


def _dataset(name: str, member: int) -> str:
    """Return the name in a part of an array of the part's first rank, second rank, and so on."""
    return f"{name}_{member}" if member else name


def _write_part(comm: Comm, writers: Writers, folder: Path, state: State, made: Provenance) -> None:
    arrays, counts = (
        vars(state.particles) | {"rungs": state.rungs, "work": state.work},
        comm.allgather(len(state.particles)),
    )
    own = ((_dataset(name, comm.rank - writers.group[0]), arrays[name]) for name in _UNITS)
    with shared_errors(comm), writers.gathering(in_pieces(own)) as pieces:
        if writers.is_writer:
            layouts = {
                _dataset(name, member): Layout.like(ARRAYS if member else COLUMNS, arrays[name], unit, counts[rank])
                for member, rank in enumerate(writers.group)
                for name, unit in _UNITS.items()
            }
            with writing_product(_part(folder, writers.part), layouts, made, compressed=False) as writer:
                for name, rows in pieces:
                    writer.append(name, rows)


def _read(folder: Path, record: dict, ranks: range) -> State:
    """Read what some ranks saved. A rank that reads nothing starts empty, and gets particles at the first exchange."""
    none = State.at_start(
        Particles(np.empty((0, 3), np.uint32), np.empty((0, 3), np.float32), np.empty(0, np.uint64)), 1
    )
    pieces = [vars(none.particles) | {"rungs": none.rungs, "work": none.work}]
    first_ranks = record.get("first_ranks", range(len(record["parts"])))
    for rank in ranks:
        part = bisect(first_ranks, rank) - 1
        stored = StoredProduct(_part(folder, part), "checkpoint")
        made, names = stored.provenance, [_dataset(name, rank - first_ranks[part]) for name in _UNITS]
        if made.digest != record["parts"][part] or made.settings["time"] != record["clock"]["time"]:
            raise GinkakuError(f"{_part(folder, part)} belongs to another checkpoint")
        pieces.append(dict(zip(_UNITS, stored.read(names).values(), strict=True)))
    joined = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in _UNITS}
    clock = record["clock"] | {"closing": np.array(record["clock"]["closing"], np.float32)}
    return State(rungs=joined.pop("rungs"), work=joined.pop("work"), particles=Particles(**joined), **clock)

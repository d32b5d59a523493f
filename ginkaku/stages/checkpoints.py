"""Checkpoints: the exact state of a simulation between two PM steps.

Each checkpoint is a folder with one part per rank and a record, which is written last. The two newest are kept.
"""

import logging
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.messages import from_root, shared_errors
from ginkaku.dynamics.state import State
from ginkaku.files.hdf5 import AccessError, Provenance
from ginkaku.files.names import RECORD
from ginkaku.files.products import read_product, write_product
from ginkaku.files.records import read_json, write_record
from ginkaku.spatial.particles import Particles
from ginkaku.stages.outputs import Output

log = logging.getLogger(__name__)

_NAME = re.compile(r"checkpoint-(\d+)")
_UNITS = {"positions": "box / 2^32", "velocities": "km/s, a v_peculiar", "ids": "1", "rungs": "1", "work": "1"}


def save_checkpoint(comm: MPI.Comm, out: Path, state: State, outputs: Sequence[Output], heading_for: int) -> None:
    """Write a checkpoint. `heading_for` indexes the next output, whose digest covers all that has shaped the state."""
    folder, digest = from_root(comm, lambda: _next_folder(out)), outputs[heading_for].provenance.digest
    arrays = vars(state.particles) | {"rungs": state.rungs, "work": state.work}
    made = Provenance(kind="checkpoint", settings={"time": state.time, "part": comm.rank}, inputs={"snapshot": digest})
    with shared_errors(comm):
        write_product(
            _part(folder, comm.rank),
            {name: (arrays[name], unit) for name, unit in _UNITS.items()},
            made,
            compressed=False,
        )
    clock = {
        "time": state.time,
        "began": state.began,
        "shifts": state.shifts,
        "mesh_kick": state.mesh_kick,
        "closing": state.closing.tolist(),
    }
    record = {"heading_for": heading_for, "digest": digest, "clock": clock, "parts": comm.gather(made.digest)}

    def finish() -> None:
        write_record(folder, [_part(folder, rank) for rank in range(comm.size)], record)
        whole = [older for older in _folders(out) if (older / RECORD).exists()]
        remove_checkpoints(out, keep=whole[:2])

    from_root(comm, finish)
    log.info("wrote %s at a = %.4g", folder, np.exp(state.time))


def load_checkpoint(comm: MPI.Comm, out: Path, outputs: Sequence[Output], needed: int) -> tuple[State, int] | None:
    """Load the newest sound checkpoint before the output `needed`. Return its state and its next output, or None."""
    for folder in from_root(comm, lambda: _folders(out)):
        record = from_root(comm, lambda: read_json(folder / RECORD))  # noqa: B023
        if record is None or record["heading_for"] > needed:
            continue
        if record["digest"] != outputs[record["heading_for"]].provenance.digest:
            raise GinkakuError(f"{folder} comes from other initial conditions or settings: choose another --out")
        try:
            with shared_errors(comm):
                state = _read(folder, record, range(comm.rank, len(record["parts"]), comm.size))
        except AccessError:
            raise  # another try may find it sound
        except GinkakuError as error:
            log.warning("warning: passing over %s, because %s", folder.name, error)
            from_root(comm, lambda: (folder / RECORD).unlink())  # noqa: B023
            continue
        log.info("resuming from %s", folder)
        return state, record["heading_for"]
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


def _part(folder: Path, rank: int) -> Path:
    return folder / f"part.{rank}.h5"  # not .hdf5, which is for what the catalogue lists


def _read(folder: Path, record: dict, parts: range) -> State:
    """Read some parts of a checkpoint. A rank with no part starts empty, and gets particles at the first exchange."""
    none = State.at_start(
        Particles(np.empty((0, 3), np.uint32), np.empty((0, 3), np.float32), np.empty(0, np.uint64)), 1
    )
    pieces = [vars(none.particles) | {"rungs": none.rungs, "work": none.work}]
    for part in parts:
        arrays, made = read_product(_part(folder, part), "checkpoint")
        if made.digest != record["parts"][part] or made.settings["time"] != record["clock"]["time"]:
            raise GinkakuError(f"{_part(folder, part)} belongs to another checkpoint")
        pieces.append(arrays)
    joined = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in _UNITS}
    clock = record["clock"] | {"closing": np.array(record["clock"]["closing"], np.float32)}
    return State(rungs=joined.pop("rungs"), work=joined.pop("work"), particles=Particles(**joined), **clock)

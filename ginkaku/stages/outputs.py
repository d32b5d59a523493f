"""The snapshots of a run: what each will be, and which an earlier try has left."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.messages import from_root
from ginkaku.dynamics.accuracy import Accuracy, snapshot_settings
from ginkaku.files.hdf5 import AccessError, Provenance, UnreadableError, read_provenance, reading
from ginkaku.files.names import snapshot_name
from ginkaku.files.snapshot_headers import Snapshot, files_named, open_snapshot
from ginkaku.files.snapshots import verify_snapshot

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Output:
    path: Path
    redshift: float
    provenance: Provenance


def plan_outputs(
    folder: Path, redshifts: Sequence[float], accuracy: Accuracy, labels: dict[str, Any], **shared: Any
) -> list[Output]:
    """`shared` is the part of their provenance that all have in common."""
    outputs = []
    for index, redshift in enumerate(redshifts):
        settings = snapshot_settings(accuracy, redshifts, index)
        provenance = Provenance(kind="snapshot", settings=settings, labels=labels | {"redshift": redshift}, **shared)
        outputs.append(Output(folder / snapshot_name(index), redshift, provenance))
    return outputs


def lineage(made: Provenance | None) -> dict[str, Any]:
    """The settings of our own initial conditions, from which later analysis can make their linear field again."""
    if made is None:
        return {}
    if made.kind == "initial":
        return {"initial": made.settings, "z_start": made.notes["z_start"]}
    return {key: made.notes[key] for key in ("initial", "z_start") if key in made.notes}


def already_written(comm: MPI.Comm, output: Output) -> Snapshot | None:
    """The snapshot, if it is whole. One that is damaged will be written again, but one from another run never is."""
    if not from_root(comm, lambda: _has_own_files(output)):
        return None
    try:
        snapshot = from_root(comm, lambda: open_snapshot(output.path))
        verify_snapshot(snapshot, comm)
    except AccessError:
        raise
    except GinkakuError as error:
        log.warning("warning: making %s again, because %s", output.path.name, str(error).partition(". ")[0])
        return None
    return snapshot


def _has_own_files(output: Output) -> bool:
    parts = files_named(output.path)
    for part in parts:
        try:
            with reading(part) as file:
                found = read_provenance(file, part)
        except UnreadableError:
            continue
        if found is None or found.digest != output.provenance.digest:
            raise GinkakuError(f"{part} comes from other initial conditions or settings: choose another --out")
    return bool(parts)

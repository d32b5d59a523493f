"""The snapshots that a run is to write, and which of them an earlier try has already written."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import from_root, share_of, shared_errors
from ginkaku.dynamics.accuracy import Accuracy, snapshot_settings
from ginkaku.files.hdf5 import AccessError, Provenance, UnreadableError, read_provenance, reading
from ginkaku.files.names import snapshot_name
from ginkaku.files.snapshot_files import files_named
from ginkaku.files.snapshot_headers import SnapshotFile
from ginkaku.files.snapshots import open_on_ranks, verify_snapshot

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Output:
    path: Path
    redshift: float
    provenance: Provenance


def plan_outputs(
    folder: Path, redshifts: Sequence[float], accuracy: Accuracy, labels: dict[str, Any], **shared: Any
) -> list[Output]:
    """Return an `Output` for each redshift. `shared` holds the fields of provenance that all have in common."""
    outputs = []
    for index, redshift in enumerate(redshifts):
        settings = snapshot_settings(accuracy, redshifts, index)
        provenance = Provenance(kind="snapshot", settings=settings, labels=labels | {"redshift": redshift}, **shared)
        outputs.append(Output(folder / snapshot_name(index), redshift, provenance))
    return outputs


def already_written(comm: Comm, output: Output, *, read: bool) -> SnapshotFile | None:
    """Return an output's snapshot, or None if it is missing or damaged. Refuse a snapshot of another run.

    The particles are checked only with `read`. A part that is missing or cut short is noticed in any case.
    """
    parts = from_root(comm, lambda: files_named(output.path))
    if not parts:
        return None
    with shared_errors(comm):
        _refuse_other_runs(output, parts[share_of(comm, len(parts))])
    try:
        snapshot = open_on_ranks(comm, output.path)
        if read:
            verify_snapshot(snapshot, comm)
    except AccessError:
        raise
    except GinkakuError as error:
        log.warning("warning: making %s again, because %s", output.path.name, str(error).partition(". ")[0])
        return None
    return snapshot


def _refuse_other_runs(output: Output, parts: list[Path]) -> None:
    for part in parts:
        try:
            with reading(part) as file:
                found = read_provenance(file, part)
        except UnreadableError:
            continue
        if found is None or found.digest != output.provenance.digest:
            raise GinkakuError(f"{part} comes from other initial conditions or settings: choose another --out")

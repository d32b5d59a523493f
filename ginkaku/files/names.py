"""File names that the stages and the campaign's plan must agree on."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

INITIAL = "initial.hdf5"
MANIFEST = "campaign.json"
RECORD = "record.json"
PROGRESS = "progress.json"
DROPPED = "dropped.none"  # stands for the task that drops a run's snapshots, and is never written
AWAITS_DROP = (
    "awaits_drop"  # in the record of a run that wrote no snapshot to drop, but still has its initial conditions
)
OBSERVED = "observed-"  # begins the names of an observer's working folder in a run, and of its file in a checkpoint
INPUT_CHECKSUMS = "input_checksums"  # the note that has the checksums of what a product was made from, by digest
HEADING = "==> "  # in a job's log, before the target of the task that begins there
RUN_KEYS = ["cosmology", "box", "realization", "flipped", "run"]  # the labels that name a run
MOST_PARTS = 32  # of a snapshot, a checkpoint or a product, however many ranks make it
LARGEST_SINGLE_FILE = 1 << 27  # bytes of a product before compression, beyond which it is written in parts

_IN_A_PART = 1 << 30  # particles; other codes' readers count those of a file in 32 bits
_PART = re.compile(r"(?:(?<=snap_\d{3})|(?<=initial))\.\d+\.hdf5$")


def parts_for(ranks: int, particles: int = 0) -> int:
    """Return the number of parts in which some ranks write a file."""
    return min(ranks, max(MOST_PARTS, -(-particles // _IN_A_PART)))


def snapshot_name(index: int) -> str:
    return f"snap_{index:03d}.hdf5"


def whole_name(name: str) -> str:
    """Strip the part's number from a name: snap_000.3.hdf5 gives snap_000.hdf5. Other names stay as they are."""
    return _PART.sub(".hdf5", name)


def snapshot_of(product: str) -> str:
    """Return the path of the snapshot that a product lies beside, or an empty string for any other product."""
    found = re.fullmatch(r"(.*/)\w+_(\d{3})-[0-9a-f]{10}\.hdf5", product)
    return f"{found[1]}{snapshot_name(int(found[2]))}" if found and found[1].startswith("runs/") else ""


def kind_of(product: str) -> str:
    """Return the kind of a product that lies beside a snapshot, from its path."""
    return Path(product).name.rpartition("_")[0]


def index_of(product: str) -> int:
    """Return the index of the snapshot that a product lies beside, from its path."""
    return int(Path(product).name.rpartition("_")[2][:3])


def incomplete_emulator(planned: str) -> str:
    """Return the path of the emulator that stands in for a planned one, while some of its runs have failed."""
    return planned.removesuffix(".hdf5") + "-incomplete.hdf5"


def snapshot_files(run: Path, snapshots: Collection[str]) -> list[Path]:
    """Return the existing files, single or parts, of the named snapshots of a run."""
    return [path for path in run.glob("snap_*") if whole_name(path.name) in snapshots]


def run_row(labels: dict[str, Any]) -> dict[str, Any]:
    """Return a run's row in a table, from the labels of one of its tasks or products."""
    return {key: labels[key] for key in RUN_KEYS} | labels["parameters"]


def parts_folder(head: Path) -> Path:
    """Return the folder of a large product's parts: halos.hdf5.parts for halos.hdf5, or for a link to that file."""
    real = head.resolve() if head.is_symlink() else head
    return real.with_name(f"{real.name}.parts")

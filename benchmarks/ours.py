"""Run `ginkaku evolve` as a user would, and read what it recorded."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.processes import Cost, ginkaku, timed
from ginkaku import read


@dataclass(frozen=True)
class Outcome:
    cost: Cost
    record: dict[str, Any]
    snapshot: Path

    def total(self, key: str) -> int:
        return int(sum(self.record["by_rank"][key]))


def evolve(
    initial: Path,
    folder: Path,
    accuracy: str,
    *,
    ranks: int = 1,
    threads: int = 1,
    copies: int = 1,
    redshift: float = 0,
) -> Outcome:
    """Several `copies` run side by side, and are timed together."""
    options = ["--accuracy", accuracy, "--threads", threads]
    shutil.rmtree(folder, ignore_errors=True)  # or it would resume
    command = ginkaku("evolve", initial, "--redshifts", redshift, *options, "--out", ranks=ranks)
    cost = timed([[*command, f"{copy}"] for copy in range(copies)], folder)
    return Outcome(cost, json.loads((folder / "0" / "record.json").read_text()), folder / "0" / "snap_000.hdf5")


def power_of(snapshot: Path) -> pd.DataFrame:
    """Made in the snapshot's folder."""
    timed([ginkaku("power", snapshot, "--out", "power.hdf5")], snapshot.parent / "power")
    return read(snapshot.parent / "power" / "power.hdf5")

"""Run `ginkaku evolve` as a user would, and read what it recorded."""

import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.cases import initial_conditions
from benchmarks.processes import Cost, ginkaku, timed
from ginkaku import read
from ginkaku.base.digests import file_digest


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
    more: Sequence[str] = (),
) -> Outcome:
    """Several `copies` run side by side, and are timed together."""
    options = ["--accuracy", accuracy, "--threads", threads, *more]
    shutil.rmtree(folder, ignore_errors=True)  # or it would resume
    command = ginkaku("evolve", initial, "--redshifts", redshift, *options, "--out", ranks=ranks)
    cost = timed([[*command, f"{copy}"] for copy in range(copies)], folder)
    return Outcome(cost, json.loads((folder / "0" / "record.json").read_text()), folder / "0" / "snap_000.hdf5")


def power_of(snapshot: Path) -> pd.DataFrame:
    """Made in the snapshot's folder."""
    timed([ginkaku("power", snapshot, "--out", "power.hdf5")], snapshot.parent / "power")
    return read(snapshot.parent / "power" / "power.hdf5")


def added_cost(initial: Path, folder: Path, option: str, keys: str, tiny_keys: str = "{}") -> pd.DataFrame:
    """Run `rapid` on one core without and with an option. The second run's files are in with/0."""
    tiny = initial_conditions(folder, 16, 2)
    interpreter = [evolve(tiny, folder / "tiny", "rapid", more=more) for more in ((option, tiny_keys), ())][1].total(
        "peak_bytes"
    )
    runs = {
        name: evolve(initial, folder / name, "rapid", more=more)
        for name, more in (("without", ()), ("with", (option, keys)))
    }
    print(
        "The snapshots are",
        "identical" if len({file_digest(run.snapshot) for run in runs.values()}) == 1 else "different",
    )
    table = pd.DataFrame(
        {
            name: {
                "CPU s": run.cost.cpu,
                "s in the observers": run.record["phase_seconds"].get("observers", 0),
                "peak MB": run.total("peak_bytes") / 1e6,
                "bytes a particle, above the interpreter": (run.total("peak_bytes") - interpreter)
                / run.total("particles"),
            }
            for name, run in runs.items()
        }
    )
    return table.assign(ratio=table["with"] / table["without"].where(table["without"] > 0))

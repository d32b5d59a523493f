"""python -m benchmarks.halos SNAPSHOT...: what haloes cost on one core, beside MPI-Rockstar if it is named."""

import re
import tempfile
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from benchmarks.halo_matching import agreement
from benchmarks.processes import ginkaku, timed
from ginkaku import read
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.halos.rockstar.launch import default_launcher


def main(
    snapshots: list[Path],
    mpi_rockstar: Annotated[Path | None, typer.Option(exists=True, dir_okay=False, help="Its executable.")] = None,
) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _measure(snapshots[0].resolve(), Path(folder), None)  # which compiles the kernels
        columns = [_measure(snapshot.resolve(), Path(folder), mpi_rockstar) for snapshot in snapshots]
    print(pd.DataFrame(columns).T.to_string(float_format="{:.2f}".format, header=False))


def _run(folder: Path, *arguments: object) -> tuple[float, dict[str, float]]:
    """The CPU seconds of a command and of all that it starts, and the seconds of its phases."""
    cost = timed([ginkaku(*arguments, "--threads", 1)], folder)
    listed = (folder / "log.txt").read_text().rpartition("seconds by phase: ")[2]
    return cost.cpu, {name.strip(): float(seconds) for name, seconds in re.findall(r"([a-z ]+) ([\d.]+)", listed)}


def _measure(snapshot: Path, folder: Path, mpi_rockstar: Path | None) -> dict[str, float]:
    header = open_snapshot(snapshot).header
    whole, phases = _run(folder, "halos", snapshot, "--out", "ours.hdf5")
    whole_shapes, shape_phases = _run(folder, "shapes", snapshot, "--halos", "ours.hdf5", "--out", "shapes.hdf5")
    finder, profiles, shapes = phases["finder"], phases["catalogue"], shape_phases["shapes"]
    figures = {
        "particles a side": header.count ** (1 / 3),
        "box, Mpc/h": header.box,
        "redshift": header.redshift,
        "all of `ginkaku halos`, CPU s": whole,
        "all of `ginkaku shapes`, CPU s": whole_shapes,
        "finder, s": finder,
        "profiles, masses and writing, s": profiles,
        "shapes, s": shapes,
        "profiles and shapes over finder": (profiles + shapes) / finder,
        "all three, microseconds a particle": 1e6 * (finder + profiles + shapes) / header.count,
    }
    if mpi_rockstar:
        # The shell's `times` gives what the program and its launcher took, without our reading and writing.
        timer = f"""launcher=sh -c '"$@" && times > {folder}/times' sh {default_launcher()}"""
        chosen = ("finder=mpi-rockstar", f"executable={mpi_rockstar.resolve()}", timer)
        _run(folder, "halos", snapshot, "--out", "theirs.hdf5", *(f"--set={setting}" for setting in chosen))
        spent = re.findall(r"(\d+)m([\d.]+)s", (folder / "times").read_text())
        figures["MPI-Rockstar, CPU s"] = sum(60 * int(minutes) + float(seconds) for minutes, seconds in spent)
        figures |= agreement(read(folder / "ours.hdf5"), read(folder / "theirs.hdf5"))
    return figures


if __name__ == "__main__":
    typer.run(main)

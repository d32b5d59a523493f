"""python -m benchmarks.rounding IC FOLDER: runs that differ only in the last bit of their initial velocities.

Orbits in haloes are chaotic, so at z = 0 only the mean of such runs says how accurate a preset is.
"""

import shutil
from pathlib import Path

import h5py
import numpy as np
import typer

from benchmarks.processes import ginkaku, timed


def main(initial: Path, folder: Path, runs: int = 8, accuracy: str = "rapid", redshifts: str = "3,1,0") -> None:
    for run in range(runs):
        (folder / f"{run}").mkdir(parents=True)
        with h5py.File(shutil.copyfile(initial, folder / f"{run}" / "initial.hdf5"), "r+") as file:
            velocities = file["PartType1/Velocities"][...]
            towards = np.random.default_rng(run).choice([-np.inf, np.inf], velocities.shape).astype(velocities.dtype)
            file["PartType1/Velocities"][...] = np.nextafter(velocities, towards)
        options = "--redshifts", redshifts, "--accuracy", accuracy, "--threads", 1
        timed([ginkaku("evolve", "initial.hdf5", *options, "--out", "out")], folder / f"{run}")


if __name__ == "__main__":
    typer.run(main)

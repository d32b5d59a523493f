"""python -m benchmarks.pairs SNAPSHOT: our pair counts beside Corrfunc's, with the default bins below x_1.

Corrfunc is needed for this alone: pip install Corrfunc
"""

import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.pairs import Points
from ginkaku.clustering.settings import CorrelationSettings
from ginkaku.compute import threads as pool
from ginkaku.files.snapshot_headers import open_snapshot
from ginkaku.files.snapshots import read_positions
from ginkaku.spatial.domains import balance
from ginkaku.spatial.particles import to_length


def main(snapshot: Path, threads: int = 1, reach: float | None = None) -> None:
    """--reach replaces x_1, in Mpc/h. Times include building trees or grids, but not reading."""
    comm, source = MPI.COMM_SELF, open_snapshot(snapshot)
    positions, box = read_positions(comm, source)[0], source.header.box
    layout = CorrelationSettings().layout(box, source.header.count)
    edges = np.unique(np.minimum(layout.edges, reach or layout.x_1("cb-cb")))
    pool.set_count(threads)

    def ours(points: Array) -> Array:
        return np.diff(Points(comm, balance(comm, points), points, edges[-1] / box).pairs_below(edges / box))

    def corrfunc(coordinates: Array) -> Array:
        counter = import_module("Corrfunc.theory.DD").DD
        return counter(1, threads, edges, *coordinates, periodic=True, boxsize=box)["npairs"].astype(np.int64) // 2

    ours(positions[:1000])  # which compiles the kernels
    counters: dict[str, Callable[[], Array]] = {"GINKAKU": partial(ours, positions)}
    for name, dtype in (("single", np.float32), ("double", np.float64)):
        counters[f"Corrfunc, {name}"] = partial(corrfunc, to_length(positions, box, dtype).T.copy())
    rows, counts = {}, {}
    for name, count in counters.items():
        wall, cpu = time.perf_counter(), time.process_time()
        counts[name] = count()
        rows[name] = {"wall s": time.perf_counter() - wall, "CPU s": time.process_time() - cpu}
        rows[name]["over ours"] = rows[name]["wall s"] / rows["GINKAKU"]["wall s"]
        rows[name]["pairs in other bins than ours"] = abs(counts[name] - counts["GINKAKU"]).sum()
    print(
        f"{counts['GINKAKU'].sum():.3g} pairs in {len(edges) - 1} bins up to {edges[-1]:.3g} Mpc/h, {threads} thread(s)"
    )
    print(pd.DataFrame(rows).T.round(2).to_string())


if __name__ == "__main__":
    typer.run(main)

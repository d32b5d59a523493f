"""python -m benchmarks.surveys SNAPSHOT: our survey statistics beside those of abacusutils and Corrfunc.

Both are needed for this alone: pip install abacusutils Corrfunc
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer
from mpi4py import MPI

from ginkaku.base.arrays import Array
from ginkaku.clustering.redshift_pairs import seen_points
from ginkaku.clustering.settings import mesh_for
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.clustering.tracers import Tracer
from ginkaku.compute import threads as pool
from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
from ginkaku.products.correlation_multipoles import CorrelationMultipoleSettings
from ginkaku.products.projected import USUAL_PI_MAX, ProjectedSettings
from ginkaku.spatial.particles import to_length

_COMM, _AXIS = MPI.COMM_SELF, 2
_PEER_ANGLES = 100  # bins of mu, as is usual


def main(snapshot: Path, threads: int = 1, points: str = "5000,50000,200000", rounds: int = 3) -> None:
    """Along one axis, with the default bins. Pairs are of so many --points, drawn from the particles.

    Times are the least of some rounds. Ours include the move to redshift space, and the peers' do not.
    """
    pool.set_count(threads)
    inputs = SnapshotInputs(_COMM, {"snapshot": snapshot})
    matter, box = inputs.matter(), inputs.box
    rows = {"P0, P2, P4": _spectra(matter, box, threads, rounds)}
    for count in map(int, points.split(",")):
        some = np.sort(np.random.default_rng(0).choice(matter.count, count, replace=False))
        sample = replace(matter, positions=matter.positions[some], velocities=matter.velocities[some], count=count)
        rows |= {f"{name}, {count} points": row for name, row in _pairs(sample, box, threads, rounds).items()}
    print(f"{matter.count} particles in {box:g} Mpc/h, {threads} thread(s)")
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format, na_rep=""))


def _race(rounds: int, *contenders: Callable[[], Any]) -> tuple[list[float], list[Any]]:
    """They take turns, after one round that compiles."""
    seconds, results = [math.inf] * len(contenders), [each() for each in contenders]
    for _ in range(rounds):
        for number, each in enumerate(contenders):
            start = time.perf_counter()
            each()
            seconds[number] = min(seconds[number], time.perf_counter() - start)
    return seconds, results


def _spectra(matter: Tracer, box: float, threads: int, rounds: int) -> dict[str, float]:
    side = mesh_for(box, matter.count)
    mesh, seen = InterlacedMesh(_COMM, side, box), to_length(matter.seen_along(_AXIS), box, np.float32)

    def ours() -> Array:
        fresh = InterlacedMesh(_COMM, side, box)
        field = fresh.field(matter.seen_along(_AXIS))
        return fresh.multipoles(field, field, _AXIS)

    def abacus() -> Array:
        estimate = import_module("abacusnbody.analysis.power_spectrum").calc_power
        settings = {"paste": "TSC", "nmesh": side, "compensated": True, "interlaced": True, "nthread": threads}
        return np.array(estimate(seen, box, kbins=mesh.shells.edges, poles=[0, 2, 4], **settings)["poles"]).T

    seconds, (own, theirs) = _race(rounds, ours, abacus)
    worst = (abs(own - theirs) / own[0])[
        :, mesh.shells.k <= min(mesh.k_max, np.pi / mesh.box * np.cbrt(matter.count))
    ].max()
    return {"ours, s": seconds[0], "peer over ours": seconds[1] / seconds[0], "worst difference, % of P0": 100 * worst}


def _pairs(sample: Tracer, box: float, threads: int, rounds: int) -> dict[str, dict[str, float]]:
    """Corrfunc is timed in single precision, where it is fastest, and checked in double."""
    theory, projected = import_module("Corrfunc.theory"), ProjectedSettings()
    # Corrfunc refuses half the box.
    rings, depth = np.array(projected.edges(box)), min(USUAL_PI_MAX, 0.4 * box)
    shells = np.array([edge for edge in CorrelationMultipoleSettings().edges(box) if edge <= 0.4 * box])
    single, double = (to_length(sample.seen_along(_AXIS), box, dtype).T.copy() for dtype in (np.float32, np.float64))

    def by_ring(coordinates: Array) -> Array:
        return theory.wp(box, depth, threads, rings, *coordinates)["npairs"] // 2

    def by_angle(coordinates: Array) -> Array:
        found = theory.DDsmu(1, threads, shells, 1.0, _PEER_ANGLES, *coordinates, periodic=True, boxsize=box)
        return found["npairs"].reshape(-1, _PEER_ANGLES).sum(axis=1) // 2

    seen = partial(seen_points, _COMM, sample, _AXIS)
    contests: dict[str, tuple[Callable[[], Array], Callable[[Array], Array]]] = {
        "wp": (lambda: np.diff(seen(rings[-1] / box, depth / box).pairs_below(rings / box)), by_ring),
        "xi0, xi2, xi4": (lambda: seen(shells[-1] / box).pairs_by_angle(shells / box).sum(axis=1), by_angle),
    }
    rows = {}
    for name, (ours, peer) in contests.items():
        seconds, (own, _) = _race(rounds, ours, partial(peer, single))
        rows[name] = {"ours, s": seconds[0], "peer over ours": seconds[1] / seconds[0], "pairs": own.sum()}
        rows[name]["pairs in other bins"] = abs(own - peer(double).astype(np.int64)).sum()
    return rows


if __name__ == "__main__":
    typer.run(main)

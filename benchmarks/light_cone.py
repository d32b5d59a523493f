"""python -m benchmarks.light_cone: what a light cone adds to a run, and how its shells compare with another code's."""

import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from typer import Option

from benchmarks import peers
from benchmarks.cases import initial_conditions
from benchmarks.ours import added_cost, evolve
from ginkaku import LightCone


def against(cone: LightCone, theirs: np.ndarray) -> pd.DataFrame:
    """Compare each shell with another code's map of counts."""
    rows = []
    for shell, other in enumerate(theirs.astype(float)):
        ours = cone.counts(shell)
        differences = {"count, %": ours.sum() / other.sum(), "variance, %": ours.var() / other.var()}
        rows.append({name: 100 * (ratio - 1) for name, ratio in differences.items()})
        rows[-1]["correlation"] = np.corrcoef(ours, other)[0, 1]
    return pd.DataFrame(rows)


def main(
    initial: Annotated[Path | None, Option(help="By default they are made: 128^3 particles in 1 Gpc/h.")] = None,
    shells: Annotated[Path | None, Option(help="Compare with an .npz of `counts` and edges in `distance`.")] = None,
    pkdgrav3: Annotated[Path | None, Option(help="Time its light cone too.")] = None,
) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        start = initial.resolve() if initial else initial_conditions(folder, 128, 1000 / 128)
        if shells:
            theirs = np.load(shells)
            keys = {"nside": round((theirs["counts"].shape[1] / 12) ** 0.5), "edges": theirs["distance"].tolist()}
            run = evolve(start, folder / "cone", "rapid", more=["--lightcone", str(keys)])
            print(against(LightCone(run.snapshot.with_name("lightcone.hdf5")), theirs["counts"]).round(4))
            return
        print(added_cost(start, folder, "--lightcone", "{z_max: 1, nside: 512}", "{z_max: 0.01}").round(2))
        print(f"An open map takes {4 * 12 * 512**2 / 1e6:.0f} MB")
        if pkdgrav3:
            costs = [peers.run_pkdgrav3(pkdgrav3.resolve(), start, folder / f"peer{n}", n)[0].cpu for n in (0, 512)]
            print("PKDGRAV3 takes {:.0f} CPU s without its cone, and {:.0f} s with it".format(*costs))


if __name__ == "__main__":
    typer.run(main)

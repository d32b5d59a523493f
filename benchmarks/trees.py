"""python -m benchmarks.trees: what merger trees add to a run, and how good their main branches are."""

import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer
from typer import Option

from benchmarks.cases import initial_conditions
from benchmarks.ours import added_cost
from ginkaku import Trees
from ginkaku.halos.neighbours import wrapped

_NEAR, _LIGHTEST, _EARLIEST = 0.5, 1e13, 2.0  # Mpc/h, Msun/h and redshift: of the progenitors that are compared


def gains_into_the_past(trees: Trees, particle_mass: float) -> pd.DataFrame:
    """Return the percentage of last hosts' main branches whose mass is ever 20% higher at the output before."""
    table = trees.table
    hosts = table[(table["output"] == table["output"].max()) & (table["host_id"] < 0)]
    rows = {}
    for least in (50, 100, 200, 1000):
        branches = table[table["branch_id"].isin(hosts.loc[hosts["M200m"] > least * particle_mass, "branch_id"])]
        by_branch = branches.groupby("branch_id")
        rows[f"from {least} particles"] = {"branches": by_branch.ngroups} | {
            mass: 100 * (branches[mass] > 1.2 * by_branch[mass].shift()).groupby(branches["branch_id"]).any().mean()
            for mass in ("M200m", "M_vir", "M200m_found")
        }
    return pd.DataFrame(rows).T


def shared_progenitors(trees: Trees, theirs: pd.DataFrame, box: float) -> pd.Series:
    """Tell for each main progenitor of another code whether our main branch of the same halo passes near it."""
    hosts, axes, found = trees.select(where="redshift == 0 and host_id == -1"), ["x", "y", "z"], []
    for _, branch in theirs.groupby("halo"):
        distances = np.linalg.norm(wrapped(hosts[axes].to_numpy() - branch[axes].to_numpy()[0], box), axis=1)
        ours = trees.main_branch(hosts.index[distances.argmin()])
        branch = branch[(branch["redshift"] <= _EARLIEST) & (branch["M200m"].fillna(branch["M_bound"]) > _LIGHTEST)]
        paths = np.unwrap(ours[axes].to_numpy(), period=box, axis=0).T
        places = np.column_stack(
            [np.interp(branch["redshift"], ours["redshift"], path, right=np.nan) for path in paths]
        )
        found.append(
            pd.Series(np.linalg.norm(wrapped(places - branch[axes].to_numpy(), box), axis=1) < _NEAR, branch.index)
        )
    return pd.concat(found)


def report(path: Path, branches: Path | None) -> None:
    trees = Trees(path)
    epoch = trees._stored.provenance.notes["epochs"][-1]
    print(f"\n{trees}, of which {100 * trees.table['phantom'].mean():.1f}% are phantoms")
    print("Main branches that ever gain 20% into the past, in percent")
    print(gains_into_the_past(trees, epoch["particle_mass"]).round(1))
    if branches:
        found = shared_progenitors(trees, pd.read_csv(branches, comment="#"), epoch["box"])
        print(f"{100 * found.mean():.1f}% of the other code's {len(found)} main progenitors are on our branches")


def main(
    initial: Annotated[Path | None, Option(help="By default they are made, with a spacing of 2 Mpc/h.")] = None,
    particles: Annotated[int, Option(help="Along a side, of the initial conditions that are made.")] = 128,
    outputs: int = 64,
    branches: Annotated[Path | None, Option(help="Another code's: halo, redshift, x, y, z, M200m, M_bound.")] = None,
) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        start = initial.resolve() if initial else initial_conditions(folder, particles, 2)
        print(added_cost(start, folder, "--trees", f"{{outputs: {outputs}}}").round(2))
        report(folder / "with" / "0" / "trees.hdf5", branches)


if __name__ == "__main__":
    typer.run(main)

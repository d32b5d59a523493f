"""Print how far each setting of accuracy_scan.yaml is from its first grid, in percent.

ginkaku run benchmarks/accuracy_scan.yaml && python -m benchmarks.accuracy_scan results/accuracy-scan
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from benchmarks.spectra import percent_errors, worst
from ginkaku import Catalogue, read

_SIZES = [30, 100, 300, 1000, np.inf]  # particles in a halo


def paired(catalogue: Catalogue, kind: str) -> pd.DataFrame:
    """Each product's `path` beside `path_best`, that of the first grid's run from the same initial conditions."""
    runs = catalogue.runs[["run", "accuracy"]]
    products = catalogue.products.query("kind == @kind").merge(runs, on="run")
    products["path"] = [catalogue.folder / path for path in products["path"]]
    best = products[products["accuracy"] == runs["accuracy"].iloc[0]]
    return products.merge(best, on=["box", "realization", "redshift"], suffixes=("", "_best"))


def spectra_table(catalogue: Catalogue) -> pd.DataFrame:
    """The worst band of the mean over realizations, the worst of any one, and the worst shell at small k."""
    rows = {}
    for (accuracy, box, redshift), pairs in paired(catalogue, "power").groupby(["accuracy", "box", "redshift"]):
        tables = [(read(mine), read(best)) for mine, best in zip(pairs["path"], pairs["path_best"], strict=True)]
        errors = np.array([percent_errors(*two) for two in tables])
        shells = np.mean([100 * (mine["P_cb"] / best["P_cb"] - 1) for mine, best in tables], axis=0)
        first = tables[0][0]
        large_scales = first["k"] < np.pi / first["shot_noise"].iloc[0] ** (1 / 3) / 4
        records = [json.loads(path.with_name("record.json").read_text()) for path in pairs["path"]]
        costs = pd.DataFrame({key: sum(each) for key, each in record["by_rank"].items()} for record in records).sum()
        rows[accuracy, box, redshift] = {
            "mean": worst(errors.mean(axis=0)),
            "any one": worst(errors.ravel()),
            "mean below a quarter of Nyquist": worst(shells[large_scales]),
            "mesh steps": np.mean([record["mesh_steps"] for record in records]),
            "forces a particle": costs["forces"] / costs["particles"],
            "list length": costs["interactions"] / costs["forces"],
            "seconds": np.mean([record["seconds"] for record in records]),
        }
    return pd.DataFrame(rows).T


def halos_table(catalogue: Catalogue) -> pd.DataFrame:
    """Counts of hosts above each size, and the median V_max of matched ones between sizes, in all boxes at z <= 1."""
    rows = {}
    for accuracy, pairs in paired(catalogue, "halos").query("redshift <= 1").groupby("accuracy"):
        tables = [(_hosts(mine), _hosts(best)) for mine, best in zip(pairs["path"], pairs["path_best"], strict=True)]
        mine, best = (pd.concat([each["size"] for each in side]) for side in zip(*tables, strict=True))
        matched = pd.concat([_matched(*two) for two in tables if len(two[0])])
        speeds = matched.groupby(pd.cut(matched["size"], _SIZES, right=False), observed=False)["excess"].median()
        rows[accuracy, "hosts"] = [(mine >= size).sum() for size in _SIZES[:-1]]
        rows[accuracy, "counts"] = [100 * ((mine >= size).sum() / (best >= size).sum() - 1) for size in _SIZES[:-1]]
        rows[accuracy, "V_max"] = list(speeds)
    return pd.DataFrame(rows, index=_SIZES[:-1]).T


def _hosts(path: Path) -> pd.DataFrame:
    halos = read(path)
    epoch = halos.attrs["notes"]["epoch"]
    hosts = halos[halos["host_id"] < 0].assign(size=lambda table: table["M_vir"] / epoch["particle_mass"])
    hosts[["x", "y", "z", "R_vir"]] = hosts[["x", "y", "z", "R_vir"]] / epoch["box"] % 1
    hosts.attrs = {}
    return hosts


def _matched(mine: pd.DataFrame, best: pd.DataFrame) -> pd.DataFrame:
    """Each of the reference's hosts takes the nearest within half its radius."""
    distances, nearest = cKDTree(mine[["x", "y", "z"]], boxsize=1).query(best[["x", "y", "z"]])
    excess = 100 * (mine["vmax"].to_numpy()[nearest] / best["vmax"] - 1)
    return best.assign(excess=excess)[distances < best["R_vir"] / 2]


if __name__ == "__main__":
    scan = Catalogue(Path(sys.argv[1]))
    for table in (spectra_table(scan), halos_table(scan)):
        print(table.round(2).to_string(), end="\n\n")

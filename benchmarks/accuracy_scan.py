"""Print the worst P(k) error of each setting in accuracy_scan.yaml, against its first grid.

ginkaku run benchmarks/accuracy_scan.yaml && python -m benchmarks.accuracy_scan results/accuracy-scan
"""

import json
import sys
from pathlib import Path

import pandas as pd

from benchmarks.spectra import percent_errors, worst
from ginkaku import Catalogue, read
from ginkaku.dynamics.accuracy import Accuracy


def scan_table(catalogue: Catalogue) -> pd.DataFrame:
    """A row for each setting and box: by redshift the worst band of any realization in percent, and the mean cost."""
    runs, keys = catalogue.runs, list(Accuracy.model_fields)
    fast = Accuracy.parse("fast").as_dict()
    changes = [", ".join(f"{key} {run[key]}" for key in keys if run[key] != fast[key]) for _, run in runs.iterrows()]
    runs["setting"] = runs["accuracy"].where(runs["accuracy"] != "custom", changes)
    spectra = catalogue.products.query("kind == 'power'").merge(runs[["run", "setting"]], on="run")
    converged = spectra["setting"] == runs["setting"].iloc[0]
    pairs = spectra[~converged].merge(spectra[converged], on=["box", "realization", "redshift"], suffixes=("", "_best"))
    paths = [[catalogue.folder / path for path in pairs[column]] for column in ("path", "path_best")]
    pairs["error"] = [worst(percent_errors(read(mine), read(best))) for mine, best in zip(*paths, strict=True)]
    costs = [json.loads(path.with_name("record.json").read_text())["by_rank"] for path in paths[0]]
    pairs["forces"] = [sum(cost["forces"]) / sum(cost["particles"]) for cost in costs]
    pairs["pairs/1e9"] = [sum(cost["interactions"]) / 1e9 for cost in costs]
    errors = pairs.groupby(["setting", "box", "redshift"])["error"].agg(lambda each: worst(each.to_numpy())).unstack()
    means = pairs.groupby(["setting", "box"])[["forces", "pairs/1e9"]].mean()
    return errors[errors.columns[::-1]].add_prefix("z=").join(means).round(2)


if __name__ == "__main__":
    print(scan_table(Catalogue(Path(sys.argv[1]))).to_string())

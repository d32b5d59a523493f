"""python -m benchmarks.many_runs: the time that the campaign manager takes, for campaigns of many runs.

No simulation is run. The catalogue is opened on stand-in products, three for each run.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from benchmarks.processes import ginkaku, timed
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import write_product

_OPEN = [sys.executable, "-c", "import ginkaku; assert len(ginkaku.Catalogue('results').products)"]


def main(runs: str = "1000,10000") -> None:
    """Each campaign has a tenth as many cosmologies as runs."""
    table = pd.DataFrame({f"{count} runs": _measure(int(count)) for count in runs.split(",")})
    print(table.rename_axis("CPU s").round(1).to_string())


def _measure(runs: int) -> dict[str, float]:
    spec = {
        "cosmology_defaults": {"omega_b": 0.02225, "ln10As": 3.094, "n_s": 0.9645, "h": 0.67},
        "design": {"count": runs // 10, "ranges": {"omega_cdm": [0.1, 0.14], "w0": [-1.2, -0.8]}},
        "boxes": {"box": {"size": 1000, "particles": 512}},
        "realizations": 10,
        "redshifts": [1, 0],
    }
    with tempfile.TemporaryDirectory() as name:
        folder, target = Path(name), ("spec.yaml", "--results", "results")
        (folder / "spec.yaml").write_text(json.dumps(spec))
        seconds = {
            "plan": timed([ginkaku("plan", *target)], folder).cpu,
            "dry run": timed([ginkaku("run", *target, "--dry-run", "--quiet", "all")], folder).cpu,
        }
        plan = Plan(folder / "spec.yaml", folder / "results")
        plan.register()
        for task in (*plan.of_kind("power"), *plan.of_kind("health")):
            made = Provenance(kind=task.kind, settings={}, labels=task.labels | {"redshift": 0.0}, digest=task.digest)
            write_product(plan.results / task.product, {"k": (np.zeros(1), "1")}, made)
        return seconds | {
            "status": timed([ginkaku("status", *target)], folder).cpu,
            "catalogue, with no index": timed([_OPEN], folder).cpu,
            "catalogue": timed([_OPEN], folder).cpu,
        }


if __name__ == "__main__":
    typer.run(main)

"""Print what the jobs of some campaigns took, over what the cost model says.

ginkaku run benchmarks/costs.yaml --config ranks=1 && python -m benchmarks.costs benchmarks/costs.yaml results/costs
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ginkaku.campaign.planning.plan import Plan
from ginkaku.cluster.site import Site
from ginkaku.files.names import HEADING, parts_folder
from ginkaku.pipeline.tasks import Task

_OF_PARTICLES = ("initial", "evolve", "drop")  # whose sizes are exact, and would hide the errors of the others


def _product_bytes(plan: Plan, task: Task) -> int:
    heads = [] if task.kind in _OF_PARTICLES else [plan.results / path for path in task.products]
    return sum(file.stat().st_size for head in heads for file in (head, *parts_folder(head).glob("*")))


def measured(plan: Plan) -> Iterator[dict[str, Any]]:
    for own in plan.by_run.values():
        record, run = plan.record(own.evolve), own.evolve.labels["parameters"]
        name = f"{own.evolve.labels['cosmology']}, "
        name += f"{run['particles']}^3 in {run['size']:g}, {run['accuracy']}, z = {run['redshifts'][-1]:g}"
        for task in own.every if record and "ranks" in record else ():
            logs = "".join(log.read_text() for log in (plan.results / task.logs).glob("*.log"))
            ranks, cost = record["ranks"] if record and task.uses_mpi else 1, task.cost
            # A product that was made in memory has no such line, since it is part of its simulation's cost.
            line = rf"{re.escape(HEADING + task.target)}\n(?:(?!{re.escape(HEADING)}).)*?took ([\d.]+) s and (\d+) MB"
            for seconds, megabytes in re.findall(line, logs, re.DOTALL)[-1:]:
                spent = {"s": ranks * float(seconds), "MB": float(megabytes)}
                yield {
                    "run": name,
                    "stage": task.kind,
                    **spent,
                    "model s": ranks * cost.seconds(ranks, 1, Site().disk_gb_per_second),
                    "model MB": cost.peak_bytes(ranks) / 1e6,
                    "disk": _product_bytes(plan, task),
                    "model disk": 0 if task.kind in _OF_PARTICLES else cost.disk_bytes,
                }


if __name__ == "__main__":
    plans = (Plan(Path(spec), Path(results)) for spec, results in zip(sys.argv[1::2], sys.argv[2::2], strict=True))
    jobs = pd.DataFrame(row for plan in plans for row in measured(plan))
    combined = {"s": "sum", "model s": "sum", "MB": "max", "model MB": "max", "disk": "sum", "model disk": "sum"}
    for table in (
        jobs.groupby(["stage", "run"], sort=False).agg(combined).sort_index(),
        jobs.groupby("run").agg(combined),
    ):
        ratios = {
            "time over model": table["s"] / table["model s"],
            "memory over model": table["MB"] / table["model MB"],
            "disk over model": table["disk"] / table["model disk"],
        }
        print(table.assign(**ratios).round(2).to_string(), end="\n\n")

"""What each run of a plan will cost, and all of them together."""

from typing import Any

from ginkaku.campaign.costs import cost_of
from ginkaku.campaign.plan import Plan, run_row
from ginkaku.campaign.resources import request_for
from ginkaku.campaign.tasks import RunTasks, Task


def run_rows(plan: Plan) -> list[dict[str, Any]]:
    """Each run's parameters and costs. `ranks` is what it would get on a cluster, and the memory is for that many."""
    rows, known = [], {}
    for own in plan.by_run.values():
        # Realizations cost the same.
        start = own.initial.settings["order"], "lattice" in own.initial.settings
        alike = own.evolve.labels["box"], start, *(str((task.stage, task.settings)) for task in own.every[1:])
        if alike not in known:
            known[alike] = _costs(own)
        left, redshifts = plan.left_of(own), " ".join(map(str, own.evolve.settings["redshifts"]))
        hours_left = known[alike]["core_hours"] if len(left) == len(own.every) else _rounded(_hours(left))
        rows.append(
            run_row(own.evolve.labels)
            | {"redshifts": redshifts}
            | known[alike]
            | {"core_hours_left": hours_left, "done": not left}
        )
    return rows


def totals(plan: Plan, rows: list[dict[str, Any]]) -> str:
    shared = plan.shared()
    hours = sum(row["core_hours"] for row in rows) + _hours(shared)
    left = sum(row["core_hours_left"] for row in rows) + _hours([task for task in shared if not plan.is_done(task)])
    disk = sum(row["disk_gb"] for row in rows) + sum(cost_of(task).disk_bytes for task in shared) / 1e9
    memory = max((row["memory_gb"] for row in rows), default=0.3)
    return (
        f"about {_rounded(hours):g} core hours, of which {_rounded(left):g} are left; "
        f"{_rounded(disk):g} GB on disk at the end; at most {memory:g} GB of memory for one run"
    )


def _costs(run: RunTasks) -> dict[str, Any]:
    request, disk = request_for(run.evolve, None), sum(cost_of(task).disk_bytes for task in run.every)
    memory = max(cost_of(task).peak_bytes(request.ranks if task.particles else 1) for task in run.every)
    costs = {"core_hours": _hours(run.every), "memory_gb": memory / 1e9, "disk_gb": disk / 1e9}
    return {"ranks": request.ranks, "threads": request.threads} | {key: _rounded(value) for key, value in costs.items()}


def _hours(tasks: list[Task]) -> float:
    return sum(cost_of(task).core_seconds for task in tasks) / 3600


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

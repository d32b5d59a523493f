"""What each run of a plan will cost, what its jobs would ask of a site, and the sums."""

import math
from collections.abc import Iterable
from typing import Any

from ginkaku.campaign.planning.chains import Steps
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.resources import ANYWHERE, modelled_minutes, request_for
from ginkaku.campaign.planning.scratch import Schedule
from ginkaku.campaign.planning.stages import RunTasks
from ginkaku.cluster.batches import request_of
from ginkaku.cluster.site import Site
from ginkaku.files.names import LARGEST_SINGLE_FILE, parts_for, run_row
from ginkaku.pipeline.tasks import Task, without_inner

_FILES_OF_A_JOB = 6  # a task's folder of logs, with its order, lock, log, note and link
_FILES_OF_A_TASK = 2  # a product, and Snakemake's record of it
_CHECKPOINTS = 3  # two are kept until a third is whole
_COMPRESSION = 3  # of a large product


def run_rows(plan: Plan, site: Site = ANYWHERE) -> list[dict[str, Any]]:
    """Return each run's parameters and costs. `ranks` is its count on a cluster, and the memory is for that count."""
    rows, known = [], {}
    for own in plan.by_run.values():
        # Realizations cost the same.
        start, labels = (own.initial.settings["order"], "lattice" in own.initial.settings), own.evolve.labels
        alike = labels["cosmology"], labels["box"], start, *(str((task.kind, task.settings)) for task in own.every[1:])
        if alike not in known:
            known[alike] = _costs(own, site)
        left, redshifts = plan.remaining_of(own), " ".join(map(str, own.evolve.settings["redshifts"]))
        hours_left = known[alike]["core_hours"] if len(left) == len(own.every) else _rounded(_hours(left, site))
        rows.append(
            run_row(labels)
            | {"redshifts": redshifts}
            | known[alike]
            | {"core_hours_left": hours_left, "done": not left and own.evolve.target not in plan.lacking}
        )
    return rows


def totals(plan: Plan, rows: list[dict[str, Any]], site: Site = ANYWHERE) -> str:
    shared, schedule = plan.shared(), Schedule(plan, site.scratch_gb)
    hours = sum(row["core_hours"] for row in rows) + _hours(shared, site)
    left = sum(row["core_hours_left"] for row in rows) + _hours(
        (each for each in shared if not plan.is_done(each)), site
    )
    memory = max((row["memory_gb"] for row in rows), default=0.3)
    peak = ""
    if schedule.runs_at_once:
        peak = f", and up to {_rounded(schedule.peak_bytes / 1e9):g} GB at the peak, with "
        peak += f"{schedule.runs_at_once} run(s) at a time"
    return (
        f"about {_rounded(hours):g} core hours, of which {_rounded(left):g} are left; "
        f"{_rounded(schedule.final_bytes / 1e9):g} GB on disk at the end{peak}; "
        f"at most {memory:g} GB of memory for one run; about {count_files(plan, schedule, site):,} files at the peak"
    )


def count_files(plan: Plan, schedule: Schedule, site: Site) -> int:
    """Estimate the most files and folders that a campaign has at one time on a cluster, if no job is tried twice."""
    count, passing, known = 0, [], {}
    own_jobs = {task.target for task in without_inner(list(plan.tasks.values()))}
    for task in plan.tasks.values():
        alike = task.kind, task.labels.get("box")
        if alike not in known:  # the ranks hardly matter beyond the most parts
            known[alike] = parts_for(request_for(task, None, site=site).ranks, task.particles)
        parts = known[alike]
        count += _FILES_OF_A_JOB * (task.target in own_jobs) + _FILES_OF_A_TASK * (
            1 if task.kind == "evolve" else len(task.products)
        )
        if task.kind == "initial":
            count += parts
        elif task.kind == "evolve":
            count += parts * (len(task.products) - len(task.in_memory))
            passing.append(_CHECKPOINTS * (parts + 2))
        elif task.uses_mpi and _COMPRESSION * task.cost.disk_bytes > LARGEST_SINGLE_FILE:
            count += parts + 1
    return int(_rounded(count + sum(sorted(passing, reverse=True)[: schedule.runs_at_once])))


def job_rows(plan: Plan, site: Site) -> list[dict[str, Any]]:
    """Return the remaining jobs' requests: a row for each box, type of work and partition, with the largest values."""
    rows: dict[tuple[str, str, str], dict[str, Any]] = {}
    for chain in Steps(plan, Schedule(plan, site.scratch_gb), on_cluster=True).chains(site):
        tasks, request = [plan.tasks[step.target] for step in chain], request_of([chain], site)
        place = site.only(chain[0].partition).place(request)
        hours = sum(modelled_minutes(task, request, site) for task in tasks) / 60
        key = tasks[-1].labels.get("box", ""), _work_of(tasks), chain[0].partition or (place and place.partition) or ""
        row = rows.setdefault(key, dict(zip(("box", "work", "partition"), key, strict=True)) | {"jobs": 0})
        sizes: dict[str, float] = {"ranks": request.ranks, "threads": request.threads}
        if place:
            per_node = -(-request.ranks // place.nodes) * request.threads * request.megabytes_a_core
            per_node += request.node_megabytes
            sizes |= {"nodes": place.nodes, "gb_a_node": _rounded(per_node / 1000)}
        else:
            sizes["memory_gb"] = _rounded(request.megabytes / 1000)
        sizes |= {"model_hours": _rounded(hours), "limit_hours": _rounded(request.minutes / 60)}
        row |= {name: max(value, row.get(name, 0)) for name, value in sizes.items()}
        in_turn = int(hours * 60 // request.minutes) + 1 if any(step.is_simulation for step in chain) else 1
        row["jobs"] += in_turn / (site.runs_per_job if request.ranks == 1 else 1)
        row["core_hours"] = row.get("core_hours", 0) + hours * request.cores
    return [
        row | {"jobs": math.ceil(round(row["jobs"], 6)), "core_hours": _rounded(row["core_hours"])}
        for row in rows.values()
    ]


def _work_of(tasks: list[Task]) -> str:
    stages = list(dict.fromkeys(task.kind for task in tasks))
    if "evolve" in stages and len(stages) > 1:
        return "run"
    is_analysis = any("snapshot" in task.sources for task in tasks)
    return "analysis" if is_analysis and len(stages) > 1 else "+".join(stages)


def _costs(run: RunTasks, site: Site) -> dict[str, Any]:
    requests = [(task, request_for(task, None, site=site)) for task in without_inner(run.every)]
    memory = max(task.cost.peak_bytes(request.ranks, request.threads) for task, request in requests)
    disk, simulation = sum(task.cost.disk_bytes for task in run.every), requests[1][1]
    costs = {"core_hours": _hours(run.every, site), "memory_gb": memory / 1e9, "disk_gb": disk / 1e9}
    return {"ranks": simulation.ranks, "threads": simulation.threads} | {key: _rounded(costs[key]) for key in costs}


def _hours(tasks: Iterable[Task], site: Site) -> float:
    """Return the core hours of some tasks, counting all the cores that their jobs hold, busy or idle."""
    requests = ((task, request_for(task, None, site=site)) for task in without_inner(list(tasks)))
    return sum(modelled_minutes(task, request, site) * request.cores for task, request in requests) / 60


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

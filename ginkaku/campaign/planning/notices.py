"""The warnings that the user gets about a plan before anything runs."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ginkaku.base.names import listed
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.stages import RunTasks
from ginkaku.campaign.planning.upgrades import upgrade_problem
from ginkaku.campaign.spec.slips import slips_in
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files.names import MANIFEST, RECORD, run_row, whole_name
from ginkaku.files.records import lost_files, read_json
from ginkaku.pipeline.product import Product
from ginkaku.pipeline.tasks import Task

AGAIN = "`ginkaku run SPEC --simulate-again`, or `--config simulate_again=true`,"
_SPEC_KEYS = {"start": "initial.z_start", "order": "initial.order", "fixed": "initial.fixed"}


def warnings_of(plan: Plan) -> list[str]:
    about_work = [
        *([stop] if (stop := upgrade_problem(plan)) else _superseded(plan)),
        *_elsewhere(plan),
        *_lost(plan),
        *_without_state(plan),
        *_outdated(plan),
        *_dropped(plan),
        *_spared(plan),
    ]
    about_work += _standing_in(plan)
    return [*about_work, *slips_in(plan.spec, plan.models.values(), plan.boxes), *_foreseen(plan), *_unused(plan)]


def warn(plan: Plan) -> None:
    for warning in warnings_of(plan):
        print(f"warning: {warning}", file=sys.stderr)


def _superseded(plan: Plan) -> Iterator[str]:
    """Warn of finished runs, from this spec as it last ran, that new simulations will replace."""
    before = plan.manifests.before(plan.remembered_as)
    if before is None or before["digest"] == plan.manifest["digest"]:
        return
    kept = {run.evolve.folder for run in plan.by_run.values()} | set(plan.inheritance.ancestors.values())
    folders = {path.rpartition("/")[0] for path in before["products"] if path.startswith("runs/")} - kept
    ended = {(*folder.split("/")[1:3], folder[-10:]) for folder in folders if (plan.results / folder / RECORD).exists()}
    replaced: defaultdict[tuple[Any, ...], list[dict[str, Any]]] = defaultdict(list)
    for row in (row for row in before["runs"] if (row["cosmology"], row["box"], row["run"]) in ended):
        for names in ((row["cosmology"], row["box"]), ()):  # a run that was renamed too is found by the second
            replaced[*names, row["realization"], row["flipped"]].append(row)
    by_cause: defaultdict[str, list[RunTasks]] = defaultdict(list)
    known = {(row["cosmology"], row["box"], row["run"]) for row in before["runs"]}
    for run in plan.by_run.values() if replaced else ():
        row = run_row(run.evolve.labels)
        phases = row["realization"], row["flipped"]
        rows = replaced.get((row["cosmology"], row["box"], *phases)) or replaced.get(phases, [])[:50]
        is_new = (
            row["cosmology"],
            row["box"],
            row["run"],
        ) not in known and run.evolve.folder not in plan.inheritance.ancestors
        keys = min((_differing(old, row) for old in rows), key=len, default=[]) if is_new else []
        if keys and not plan.is_done(run.evolve):
            by_cause[listed(keys, 4)].append(run)
    for cause, runs in by_cause.items():
        yield (
            f"the change of {cause} supersedes finished runs: {len(runs)} will be simulated anew, in about "
            f"{_hours(plan, runs)} core hours. The old ones stay until they are pruned"
        )


def _differing(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    old, new = Accuracy.implied() | old, Accuracy.implied() | new
    keys = [key for key in dict.fromkeys((*new, *old)) if old.get(key, new.get(key)) != new.get(key, old.get(key))]
    keys = keys or [key for key in old.keys() ^ new.keys() if key != "neutrinos"]
    if "accuracy" in keys and new["accuracy"] != "custom":  # the settings of a preset come with it
        keys = [key for key in keys if key not in Accuracy.model_fields]
    elif "accuracy" in keys:
        keys.remove("accuracy")
    if "particles" in keys and old["modes_of"] == old["particles"] and new["modes_of"] == new["particles"]:
        keys.remove("modes_of")
    return [_SPEC_KEYS.get(key, key) for key in keys if key not in ("run", "cosmology", "box")]


def _elsewhere(plan: Plan) -> Iterator[str]:
    """Point to results beside the spec, if the command was given in another folder."""
    usual = Path("results", plan.name)
    for folder in plan.spec_path.absolute().parents[:2] if plan.results == usual and not plan.manifests.last else ():
        if (folder / usual / MANIFEST).exists():
            yield (
                f"there are no results in {usual} here, but there are in {folder / usual}: to go on with those, "
                f"work in {folder} or give --results"
            )


def _lost(plan: Plan) -> Iterator[str]:
    """Name the finished runs that have lost a file."""
    lost: dict[Path, RunTasks] = {}
    for run in plan.by_run.values():
        record = plan.record(run.evolve)
        if record and not plan.is_done(run.evolve) and run.evolve.target not in plan.inheritance.records:
            folder = plan.results / run.evolve.folder
            lost |= {folder / name: run for name in lost_files(folder, record)[:1] if not record.get("unfinished")}
    if lost:
        yield (
            f"{len(lost)} finished run(s) will be simulated again, in at most {_hours(plan, list(lost.values()))} core "
            f"hours, since snapshots such as {next(iter(lost))} were deleted or cut short. If you do not need those, "
            "say so with keep_snapshots"
        )


def _without_state(plan: Plan) -> Iterator[str]:
    """Warn of runs that resume from an earlier point than they, or their twins, had reached."""
    runs = [run for run in plan.by_run.values() if not plan.is_done(run.evolve) and _goes_back(plan, run.evolve)]
    if late := [run for run in plan.by_run.values() if run.evolve.target in plan.starting_again]:
        runs = [run for run in runs if run not in late]
        yield (
            f"{len(late)} run(s) that have begun will start again, in about {_hours(plan, late)} core hours, since "
            "trees and light cones have to follow a run from its start to its last redshift"
        )
    if runs:
        yield (
            f"the change of redshifts or names repeats a part of {len(runs)} finished run(s), in at most "
            f"{_hours(plan, runs)} core hours: a run goes on from the last snapshot that it has kept, before the first "
            "redshift that differs"
        )


def _goes_back(plan: Plan, simulation: Task) -> bool:
    record, inheritance = plan.record(simulation) or {}, plan.inheritance
    passed = {*map(whole_name, record.get("files", ())), *record.get("dropped", ())}
    if simulation.folder in inheritance.overtaken:
        return True
    if not (record.get("unfinished") and passed):
        return False
    if max(passed) in record.get("dropped", ()):
        saved = (read_json(path) for path in (plan.results / simulation.folder).glob(f"checkpoint-*/{RECORD}"))
        return not any(saved)
    if simulation.target not in inheritance.records or len(passed) == len(simulation.products):
        return False
    ancestor = read_json(plan.results / inheritance.ancestors[simulation.folder] / RECORD) or {}
    return len(passed) < len(ancestor.get("redshifts", ())) and not ancestor.get("unfinished")


def _hours(plan: Plan, runs: list[RunTasks]) -> str:
    costs = (task.cost for run in runs for task in plan.remaining_of(run))
    return f"{float(f'{sum(cost.core_seconds + cost.serial_seconds for cost in costs) / 3600:.2g}'):g}"


def _outdated(plan: Plan) -> Iterator[str]:
    """Name the products that stay as an earlier release made them."""
    if tasks := [task for task in plan.tasks.values() if task.is_outdated and task.kind != "tables"]:
        yield (
            f"{len(tasks)} products ({listed(sorted({task.kind for task in tasks}))}) stay as an earlier release made "
            f"them, since their snapshots were dropped: CHANGELOG.md has their errata. {AGAIN} makes them anew"
        )


def _cost_of_simulating_again(plan: Plan) -> str:
    """Describe the cost of simulating again, including runs whose products use the subsample for want of a snapshot."""
    runs = [
        run
        for target, run in plan.by_run.items()
        if target in plan.lacking or any(task.stands_in for task in run.later)
    ]
    hours = sum(run.evolve.cost.core_seconds + run.initial.cost.core_seconds for run in runs) / 3600
    return f"{len(runs)} run(s) again, in about {float(f'{hours:.2g}'):g} core hours"


def _dropped(plan: Plan) -> Iterator[str]:
    if not plan.lacking.keys() - plan.starting_again:
        return
    cost = _cost_of_simulating_again(plan)
    if not all(plan.lacking.values()):
        advice = "This simulates" if plan.simulates_again else f"They are left out. {AGAIN} simulates"
        yield (
            "trees and light cones are made during a run, and some runs have ended without those of this spec. "
            f"{advice} {cost}, and keeps the other products"
        )
    elif plan.simulates_again:
        yield f"dropped snapshots are needed, so this simulates {cost}. Their products are kept"
    elif plan.out_of_reach:
        yield (
            f"{len(plan.out_of_reach)} products are left out, since the snapshots that they need were dropped. "
            f"{AGAIN} simulates {cost}, and keeps the other products"
        )
    else:
        yield f"snapshots that the spec asks for were dropped. {AGAIN} simulates {cost}, and keeps their products"


def _standing_in(plan: Plan) -> Iterator[str]:
    tasks = [task for task in plan.tasks.values() if task.stands_in and not plan.is_done(task)]
    if tasks:
        yield (
            f"{len(tasks)} products ({listed(sorted({task.kind for task in tasks}))}) will be made from the "
            "subsample, since their snapshots were dropped. That adds shot noise for all their samples, and supersedes "
            f"any that were made from all particles. {AGAIN} simulates {_cost_of_simulating_again(plan)}"
        )


def _spared(plan: Plan) -> Iterator[str]:
    for name, count in plan.spared.items():
        yield f"{count} snapshot(s) are not dropped, since the spec '{name}' wants them: see `ginkaku prune --forget`"


def _foreseen(plan: Plan) -> Iterator[str]:
    """Yield the warnings that can be foreseen for products yet to be made. One realization stands for all."""
    places: defaultdict[tuple[str, str, str], set[float]] = defaultdict(set)
    for task in plan.tasks.values():
        kind = plan.kinds[task.kind]
        if not (isinstance(kind, Product) and kind.is_of_snapshots) or "tables" in task.run:  # no parameters
            continue
        if task.labels["realization"] == 0 and not plan.is_done(task):
            for warning in kind.warnings(task):
                places[task.labels["box"], task.kind, warning].add(task.redshift or 0.0)
    for (box, stage, warning), redshifts in places.items():
        yield f"boxes.{box}: {stage} at z = {listed([f'{z:g}' for z in sorted(redshifts)])}: {warning}"


def _unused(plan: Plan) -> Iterator[str]:
    for name, task in plan.emulators.items():
        for runs in task.options["unused"]:
            yield f"emulators.{name} will not use {runs}"
    for task in plan.out_of_reach.values():
        if task.kind == "emulator":
            yield f"emulators.{task.labels['emulator']} is left out: too many of its snapshots were dropped"

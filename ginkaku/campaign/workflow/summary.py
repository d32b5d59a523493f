"""The summary printed when Snakemake ends: what was made, what failed, the jobs' warnings, and what to do next."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from ginkaku.campaign.workflow.emulators import emulator_lines
from ginkaku.campaign.workflow.work import Work
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.tries import Outcome
from ginkaku.pipeline.tasks import Task

_MOST_SHOWN = 8  # kinds of warning, or of failure


def name_of(task: Task) -> str:
    """Return the name of the run, cosmology or emulator that a task belongs to."""
    labels = task.labels
    if "emulator" in labels:
        return f"emulator {labels['emulator']}"
    if "box" not in labels:
        return labels.get("cosmology", "figures")
    name = f"{labels['cosmology']} {labels['box']} r{labels['realization']}"
    if labels["flipped"]:
        name += " flipped"
    if delta_b := labels.get("parameters", {}).get("delta_b"):
        name += f" delta_b {delta_b:+g}"
    return name


def place_of(task: Task) -> str:
    return name_of(task) if task.redshift is None else f"{name_of(task)} at z = {task.redshift:g}"


def pattern_of(message: str) -> str:
    """Return a message with its numbers, paths and pairs (such as halo-cb) masked, so that similar messages match."""
    return re.sub(r"\S*/\S*\.\w+|^\w+-\w+( \S+)?(?= is not)|-?\d[\d.e+-]*", "#", message)


def summary_of(work: Work, dispatcher: Dispatcher) -> Iterator[str]:
    plan, results = work.plan, work.results.resolve()
    warnings, failures = [], []
    for target in filter(dispatcher.endings.__contains__, plan.tasks):
        ending = dispatcher.endings[target]
        warnings += [(plan.tasks[target], warning) for warning in ending.warnings]
        if ending.outcome is not Outcome.SUCCEEDED:
            stage, is_named = plan.tasks[target].kind, ending.reason.startswith("the analysis ")
            failures.append((plan.tasks[target], ending.reason if is_named else f"{stage}: {ending.reason}"))
    yield from _grouped("warning", warnings)
    if dispatcher.is_cancelled:
        yield "Stopped. What is finished is kept, and simulations have saved themselves."
        yield "To go on from here, give the same command again."
        return
    if dispatcher.disk_is_full:
        yield "What is finished is kept. Make room, with `ginkaku prune` for instance, and give the same command again."
        return
    yield from _grouped("failed", failures)
    if failures:
        yield f"For each run's state and log: ginkaku status {shlex.join([str(work.spec), '--results', str(results)])}"
    yield f"Open the results with ginkaku.Catalogue({str(results)!r})"
    yield from emulator_lines(plan, work.untrained)
    figures = {name: results / task.target for name, task in plan.figures.items()}
    if any(map(Path.exists, figures.values())):
        yield "Figures:"
        yield from (f"  {name}: {path}" for name, path in figures.items() if path.exists())


def _grouped(label: str, messages: list[tuple[Task, str]]) -> Iterator[str]:
    groups: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for task, message in messages:
        groups[pattern_of(message)].setdefault(place_of(task), message)
    # A failed health check must not be crowded out.
    ordered = sorted(groups.values(), key=lambda group: "health check" not in next(iter(group.values())))
    for group in ordered[:_MOST_SHOWN]:
        place, message = next(iter(group.items()))
        yield f"{label}: {place}{f' and {len(group) - 1} more' if len(group) > 1 else ''}: {message}"
    if len(groups) > _MOST_SHOWN:
        yield f"{label}: and {len(groups) - _MOST_SHOWN} more kinds, which are in the logs"

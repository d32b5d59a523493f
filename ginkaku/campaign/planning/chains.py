"""Which tasks may share a job: all the tasks of a small run, or in a large run the tasks of one snapshot."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.resources import is_small, most_minutes, placement_of, request_for
from ginkaku.campaign.planning.scratch import Schedule
from ginkaku.cluster.batches import Chain, Step, chain_from
from ginkaku.cluster.site import Request, Site
from ginkaku.pipeline.tasks import Task, without_inner

# These kinds are short, and should not wait for simulations. Drops go first: a job of tables may go on to simulate.
_TURNS = {"drop": 0, "tables": 1, "linear": 1}


class Steps:
    """A plan's tasks, as the dispatcher needs them."""

    def __init__(self, plan: Plan, schedule: Schedule, *, on_cluster: bool) -> None:
        self._plan, self._schedule = plan, schedule
        self._keys = _keys(plan, on_cluster)
        ordered = sorted(plan.tasks.values(), key=lambda task: _TURNS.get(task.kind, 2))
        self._places = {task.target: place for place, task in enumerate(ordered)}
        self._mates: defaultdict[str, list[Task]] = defaultdict(list)
        for task in ordered:
            self._mates[self._keys[task.target]].append(task)

    def of(self, task: Task) -> Step:
        plan = self._plan
        return Step(
            target=task.target,
            key=self._keys[task.target],
            needs=tuple(need.target for need in (*task.needs, *self._schedule.waits_for(task))),
            place=self._places[task.target],
            logs=plan.results / task.logs,
            uses_mpi=task.uses_mpi or "snapshot" in task.sources,  # if only with one rank
            is_stale=not plan.is_done(task) and plan.is_stale(task),
            is_simulation=task.kind == "evolve",
            most_minutes=most_minutes(task),
            is_complete=partial(plan.is_complete, task),
            write_order=lambda: task.order().write(plan.results),
        )

    def mates_of(self, task: Task) -> list[Task]:
        """Return the tasks that may share a job with `task`, including `task` itself."""
        return self._mates[self._keys[task.target]]

    def chains(self, site: Site) -> Iterator[Chain]:
        """Yield the remaining tasks grouped into chains, as a cluster would get them if nothing failed."""
        tasks = (
            task for task in without_inner(self._plan.remaining_tasks()) if task.kind != "drop"
        )  # which needs no job
        pending = {
            task.target: self.of(task)._replace(
                resources=resources_for(request_for(task, None, site=site)) | placement_of(task)
            )
            for task in sorted(tasks, key=lambda task: self._places[task.target])
        }
        for target in list(pending):
            if target in pending:
                mates = [pending[mate.target] for mate in self._mates[self._keys[target]] if mate.target in pending]
                chain = chain_from(pending[target], mates, pending.__contains__, site)
                for step in chain:
                    del pending[step.target]
                yield chain


def resources_for(request: Request) -> dict[str, Any]:
    """Translate a request into resources, by the names that Snakemake's executors for Slurm know."""
    many = request.ranks > 1
    return {
        "cpus_per_task": request.threads,
        "runtime": request.minutes,
        "mem_mb": request.megabytes,
        "tasks": request.ranks if many else None,
        "mpi": "yes" if many else None,
        "mem_mb_per_cpu": request.megabytes_a_core if many else None,
        "mem_mb_node": request.node_megabytes or None,
    }


def _keys(plan: Plan, on_cluster: bool) -> dict[str, str]:
    """Return a key for each task's target. Tasks with the same key may share a job.

    Tables and initial conditions share a run's key only if no other run would then have to wait for that run.
    """
    keys = {target: "figures" if task.kind == "figure" else target for target, task in plan.tasks.items()}
    users: defaultdict[str, list[Task]] = defaultdict(list)
    for run in plan.by_run.values():
        for task in (*run.tables, run.initial):
            users[task.target].append(run.evolve)
        is_one_job = not on_cluster or is_small(run.evolve)
        for task in (task for task in run.later if task.kind != "drop"):  # which waits until the others have reported
            keys[task.target] = run.evolve.target if is_one_job else f"{run.evolve.target} at {task.redshift}"
    for target, (simulation, *others) in users.items():
        if not others and (not on_cluster or is_small(simulation)):
            keys[target] = simulation.target
    return keys | {task.target: keys[task.needs[0].target] for task in plan.of_kind("linear")}

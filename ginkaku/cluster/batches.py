"""What one of Snakemake's jobs becomes on Slurm: a request, and a script that runs our commands directly.

Snakemake's own script would start it twice on the node. That takes seconds, reads the spec and looks at the whole
campaign, hides the allocation from the launcher, and ties the job to the controller that submitted it.
"""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.cluster.site import Request, Site

START_MINUTES = 10  # in every time limit, for starting and for compiling kernels
ALLOCATION = '--allocation "${SLURM_JOB_CPUS_PER_NODE:-}"'  # by which a command checks where its ranks are
_SIZES = ("tasks", "tasks_per_node", "cpus_per_task", "mpi", "mem_mb", "mem_mb_per_cpu", "runtime")


class Step(NamedTuple):
    """One task of a job."""

    command: str
    logs: Path
    is_complete: Callable[[], bool]  # looks at its files anew
    resources: Mapping[str, Any]  # as Snakemake has them, with the user's changes


class _Resources(dict[str, Any]):
    """The plugin reads them as attributes too."""

    def __getattr__(self, name: str) -> Any:
        return self.get(name)


class Batch:
    """Stands in for one of Snakemake's jobs while the plugin submits it, and takes the answer."""

    def __init__(self, job: Any, resources: dict[str, Any], ticket: str, script: str, sign_of_success: Path) -> None:
        """Without a `script` the job runs inside Snakemake, and then touches `sign_of_success`."""
        self.job, self.resources, self.script, self.sign_of_success = (
            job,
            _Resources(resources),
            script,
            sign_of_success,
        )
        first = next(iter(job)) if job.is_group() else job
        self.rule = first.rule  # which the plugin's error messages name, though a group has none
        self.wildcards = [*(first.wildcards or ()), ticket]  # these become the job's comment
        self.submitted: Any = None
        self.refusal = ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.job, name)


def launched(launcher: str, ranks: int, threads: int) -> str:
    """What goes before a command to start it on the ranks of an allocation.

    srun does not inherit the cores for each rank from sbatch, and by default lets the other ranks wait for one that
    has died. Both are set by variables, which also reach an srun inside a script of the user's.
    """
    return f"SRUN_CPUS_PER_TASK={threads} SLURM_KILL_BAD_EXIT=1 {launcher} -n {ranks}"


def script(commands: Sequence[tuple[str, Path]], preamble: str = "") -> str:
    """Runs each command in turn, with its output in its log. The shell outlives a signal, to wait for a checkpoint."""
    lines = ["trap : TERM USR1", preamble]
    lines += [f"{command} >> {shlex.quote(str(log))} 2>&1 || exit" for command, log in commands]
    return "exec bash /dev/fd/3 3<<'END_OF_JOB'\n" + "\n".join(lines) + "\nEND_OF_JOB\n"


def slurm_resources(steps: Sequence[Step], site: Site) -> dict[str, Any]:
    """The steps run one after another, so the job needs the size of the largest and the time of all."""
    requests = [_request_of(step.resources) for step in steps]
    longest = max(request.minutes for request in requests)
    whole = Request(
        ranks=max(request.ranks for request in requests),
        threads=max(request.threads for request in requests),
        megabytes=max(request.megabytes for request in requests),
        minutes=longest + sum(sorted(max(request.minutes - START_MINUTES, 0) for request in requests)[:-1]),
    )
    if site.partitions and not site.place(whole):  # each step has its own spare time, and all will not need it
        limits = [each.minutes for each in site.partitions if not each.obstacle(replace(whole, minutes=longest))]
        whole = replace(whole, minutes=max(limits, default=whole.minutes))
    resources = {name: value for step in steps for name, value in step.resources.items() if name not in _SIZES}
    resources |= {"tasks": whole.ranks, "cpus_per_task": whole.threads, "runtime": whole.minutes}
    if whole.ranks > 1:  # memory for each core is what holds across nodes
        resources |= {"mpi": "yes", "mem_mb_per_cpu": whole.megabytes_a_core}
    else:
        resources["mem_mb"] = whole.megabytes
    place = site.place(whole)
    if place and not (place.partition and "slurm_partition" in resources):  # a partition that the user set comes first
        resources.setdefault("nodes", place.nodes)
        resources |= {"slurm_partition": place.partition} if place.partition else {}
    return resources


def _request_of(resources: Mapping[str, Any]) -> Request:
    ranks, threads = resources.get("tasks") or 1, resources.get("cpus_per_task") or 1
    megabytes = ranks * threads * (resources.get("mem_mb_per_cpu") or 0) or resources["mem_mb"]
    return Request(ranks, threads, megabytes, resources["runtime"])

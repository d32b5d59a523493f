"""What a job asks for: from the cost model, unless the spec says otherwise for its box. No product depends on it."""

import math
from dataclasses import dataclass

from ginkaku.campaign.costs import cost_of
from ginkaku.campaign.tasks import Task

_FEWEST_ON_A_RANK = 16_384  # particles; with fewer, a further rank costs more than it gives
_ON_A_CLUSTER_RANK = 2**22  # about 1 GB, and ten minutes of simulation
_SPARE_MEMORY, _SPARE_TIME = 1.5, 3.0  # factors over the model; each retry asks for as much again
_SNAKEMAKE_MB, _START_MINUTES = 300, 10  # for the Snakemake that runs inside each job, and for compiling kernels
_LONGEST_HOURS = 24  # a longer simulation goes on from its checkpoint in the next job


@dataclass(frozen=True)
class Request:
    ranks: int
    threads: int
    megabytes: int  # for all ranks together
    minutes: int


def request_for(task: Task, cores: int | None, ranks: int = 0, attempt: int = 1) -> Request:
    """`cores` is what a local machine has, and None on a cluster. `ranks` is the user's choice for all boxes, or 0."""
    chosen, threads = task.resources, 1
    if not task.particles:
        ranks = 1
    elif cores is not None:
        ranks = ranks or min(cores, chosen.ranks or max(1, task.particles // _FEWEST_ON_A_RANK))
        threads = max(1, min(chosen.threads or 1, cores // ranks))
    else:
        wanted = chosen.ranks or ranks or math.ceil(task.particles / _ON_A_CLUSTER_RANK / (chosen.threads or 1))
        if not (chosen.ranks or ranks or chosen.threads):
            # Ranks beyond the planes of the particles' lattice would idle in the FFTs, so threads are added.
            threads = math.ceil(wanted / task.particles ** (1 / 3))
        ranks, threads = math.ceil(wanted / threads), chosen.threads or threads
    cost, longest = cost_of(task), 60 * (chosen.hours or _LONGEST_HOURS)
    # A simulation stops by itself before its limit, so a retry seldom means that it lacked memory.
    spare_memory = _SPARE_MEMORY * (min(attempt, 1.5) if task.stage == "evolve" else attempt)
    megabytes = spare_memory * cost.peak_bytes(ranks) / 1e6 + _SNAKEMAKE_MB
    minutes = min(_SPARE_TIME * attempt * cost.core_seconds / (60 * ranks * threads) + _START_MINUTES, longest)
    if chosen.memory_gb and task.particles:
        megabytes = 1000 * chosen.memory_gb
    if chosen.hours and task.stage == "evolve":
        minutes = longest
    return Request(ranks, threads, math.ceil(megabytes), math.ceil(minutes))

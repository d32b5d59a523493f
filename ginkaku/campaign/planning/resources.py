"""The resources of a job: from the cost model, unless the spec sets them for the box. No product depends on them."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import psutil

from ginkaku.base.errors import GinkakuError
from ginkaku.cluster.batches import START_MINUTES
from ginkaku.cluster.site import Partition, Request, Site
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.tasks import Resources, Task

_FEWEST_ON_A_RANK = 16_384  # particles; with fewer, a further rank costs more than it gives
_ON_A_CLUSTER_CORE = 2**22  # particles: about 1 GB, and ten minutes of simulation
_HALOS_ON_A_RANK = 2**20  # in a stage that needs no particles: about 500 MB, and half a minute
_SMALL_RUN = 512  # particles along a side, up to which all of a run's tasks share one job
_SPARE_MEMORY, _SPARE_TIME = 1.5, 3.0  # factors over the model; each retry asks for as much again
_LEAST_SPARE_MEMORY = 1.15  # where a partition has no room for more
_SHELL_MB = 300  # for the job's script and its launcher, and for compiling kernels
_LONGEST_HOURS = 24  # a longer simulation goes on from its checkpoint in the next job

ANYWHERE = Site()


def request_for(task: Task, cores: int | None, ranks: int = 0, attempt: int = 1, site: Site = ANYWHERE) -> Request:
    """Return the ranks, threads, memory and time that a task's job asks for.

    `cores` is what a local machine has, and None on a cluster. `ranks` is the user's choice for all boxes, or 0.
    """
    if cores is not None:
        return _sized(task, *_local_layout(task, cores, ranks), attempt, site)
    site = site.only(_chosen(task).partition)
    if not site.partitions:
        return _sized(task, *_cluster_layout(task, ranks), attempt, site)
    first, partition = _first_fit(task, ranks, site)
    if attempt == 1:
        return first
    # A retry asks for more, as far as the partition has it.
    more = _sized(task, first.ranks, first.threads, attempt, site)
    megabytes = min(more.megabytes, _room(partition, first))
    return replace(first, megabytes=max(megabytes, first.megabytes), minutes=min(more.minutes, partition.minutes))


def modelled_minutes(task: Task, request: Request, site: Site) -> float:
    return task.cost.seconds(request.ranks, request.threads, site.disk_gb_per_second) / 60


def check_site(tasks: Iterable[Task], site: Site, ranks: int = 0) -> None:
    """Refuse now a job that no partition would take."""
    for task in tasks if site.partitions else ():
        request_for(task, None, ranks, site=site)


def placement_of(task: Task) -> dict[str, Any]:
    """Return the resources by which the spec places a task's job on a cluster."""
    given = {"slurm_partition": _chosen(task).partition, "nodes": _chosen(task).nodes}
    return {name: value for name, value in given.items() if value}


def check_memory(tasks: Iterable[Task], cores: int, ranks: int = 0) -> None:
    """Refuse now a job that cannot fit in this machine's memory."""
    for task in tasks:
        request = request_for(task, cores, ranks)
        if (needed := local_megabytes(task, request)) > local_memory() / 1e6:
            raise GinkakuError(
                f"{_subject(task)} needs about {needed / 1000:.3g} GB of memory on {request.ranks} rank(s), and this "
                f"machine has {local_memory() / 1e9:.3g}: use fewer particles, or a cluster. If you know that it "
                "needs less, say so with the box's `resources: {memory_gb: ...}`"
            )


def local_megabytes(task: Task, request: Request) -> int:
    """Return a local job's memory: the cost model's peak with no margin, or less if the spec says so."""
    modelled = (task.cost.peak_bytes(request.ranks, request.threads) + task.cost.node_bytes) / 1e6
    return math.ceil(min(modelled, 1000 * (task.resources.memory_gb or math.inf)))


@cache
def local_memory() -> int:
    """Return the memory in bytes of this machine, or of the container or batch job that this process runs in."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            root, name = ("memory", "memory.limit_in_bytes") if "memory" in controllers else ("", "memory.max")
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{root}{folder}", name).read_text()))
    return int(min(limits))


def is_small(task: Task) -> bool:
    """Tell whether a task belongs to a run that is short enough to keep its ranks from start to end."""
    return task.run["particles"] <= _SMALL_RUN


def most_minutes(task: Task) -> float:
    """Return the longest time limit for a job that does several tasks."""
    return 60 * (task.resources.hours or task.resources.analysis_hours or _LONGEST_HOURS)


def _chosen(task: Task) -> Resources:
    """Return the box's resources that apply to a task. Ranks, threads and memory are for jobs that handle particles."""
    if task.particles:
        return task.resources
    if task.shares_halos and is_small(task):
        return task.resources.model_copy(update={"memory_gb": None})
    return task.resources.model_copy(update=dict.fromkeys(("ranks", "threads", "nodes", "partition", "memory_gb")))


def _local_layout(task: Task, cores: int, ranks: int) -> tuple[int, int]:
    if not task.uses_mpi:
        return 1, 1
    count = task.particles or task.run["particles"] ** 3
    ranks = ranks or min(cores, task.resources.ranks or max(1, count // _FEWEST_ON_A_RANK))
    return ranks, max(1, min(task.resources.threads or 1, cores // ranks))


def _cluster_layout(task: Task, ranks: int) -> tuple[int, int]:
    chosen = task.resources
    if not task.uses_mpi:
        return 1, 1
    if task.shares_halos and not is_small(task):
        wanted = max(1, math.ceil(halos_of(task).count / _HALOS_ON_A_RANK))
        return min(wanted, chosen.ranks or ranks or wanted), 1
    if chosen.ranks or ranks:
        return chosen.ranks or ranks, chosen.threads or 1
    cores = math.ceil((task.particles or task.run["particles"] ** 3) / _ON_A_CLUSTER_CORE)
    threads = chosen.threads or _fewest_threads(task, cores)
    return math.ceil(cores / threads), threads


def _fewest_threads(task: Task, cores: int) -> int:
    """Return the fewest threads per rank that leave no more ranks than lattice planes. More would idle in the FFTs."""
    return math.ceil(cores / task.particles ** (1 / 3)) if task.particles else 1


def _sized(task: Task, ranks: int, threads: int, attempt: int, site: Site) -> Request:
    chosen, cost = _chosen(task), task.cost
    # A simulation stops by itself before its limit, so a retry seldom means that it lacked memory.
    spare_memory = _SPARE_MEMORY * (min(attempt, 1.5) if task.kind == "evolve" else attempt)
    megabytes = spare_memory * cost.peak_bytes(ranks, threads) / 1e6 + _SHELL_MB
    if chosen.memory_gb:
        megabytes = 1000 * chosen.memory_gb
    modelled = cost.seconds(ranks, threads, site.disk_gb_per_second) / 60
    minutes = min(_SPARE_TIME * attempt * modelled + START_MINUTES, 60 * (chosen.hours or _LONGEST_HOURS))
    if _own_hours(task):
        minutes = 60 * _own_hours(task)
    elif task.kind != "evolve":  # nothing else can stop and go on
        minutes = max(minutes, modelled)
    on_one_node = 0 if chosen.memory_gb else math.ceil(_LEAST_SPARE_MEMORY * cost.node_bytes / 1e6)
    return Request(ranks, threads, math.ceil(megabytes), math.ceil(minutes), chosen.nodes or 1, on_one_node)


def _own_hours(task: Task) -> float:
    return (task.resources.hours if task.kind == "evolve" else task.resources.analysis_hours) or 0


def _first_fit(task: Task, ranks: int, site: Site) -> tuple[Request, Partition]:
    """Return a request and the first partition that takes it: at the modelled size, or else on other node counts."""
    obstacles: dict[str, str] = {}
    is_ours_to_size = task.uses_mpi and not (_chosen(task).ranks or ranks)
    for resized in (False, True) if is_ours_to_size else (False,):
        for number, partition in enumerate(site.partitions, 1):
            for layout in _layouts_on(partition, task, ranks, resized):
                request, obstacle = _fitted(task, _sized(task, *layout, 1, site), partition, site)
                if not obstacle:
                    return request, partition
                obstacles[partition.name or f"partition {number}"] = obstacle
    reasons = "; ".join(f"on {name}, {obstacle}" for name, obstacle in obstacles.items())
    raise GinkakuError(f"{_subject(task)} fits no partition of the site: {reasons}")


def _layouts_on(partition: Partition, task: Task, ranks: int, resized: bool) -> list[tuple[int, int]]:
    """Return the (ranks, threads) to try on a partition. A modelled job of several nodes is sized to fill them."""
    chosen, usual = _chosen(task), _cluster_layout(task, ranks)
    nodes = math.ceil(usual[0] * usual[1] / partition.cores)
    if not resized and (nodes == 1 or chosen.ranks or ranks):
        return [usual]
    counts = [nodes]
    if resized:  # as near to that as the limits allow, and then more for their memory or their speed
        counts = [
            min(max(math.ceil(nodes * 1.25**step), partition.min_nodes), partition.max_nodes) for step in range(20)
        ]
    layouts = []
    for count in dict.fromkeys(counts):
        fewest = min(_fewest_threads(task, count * partition.cores), partition.cores)
        threads = chosen.threads or next(n for n in range(fewest, partition.cores + 1) if partition.cores % n == 0)
        layouts.append((count * max(partition.cores // threads, 1), threads))
    return layouts


def _fitted(task: Task, request: Request, partition: Partition, site: Site) -> tuple[Request, str]:
    """Return a request with its margins cut to fit a partition, and the reason if the partition still refuses it."""
    if not _own_hours(task):
        needed = 0 if task.kind == "evolve" else math.ceil(modelled_minutes(task, request, site))
        request = replace(request, minutes=max(min(request.minutes, partition.minutes), needed))
    if not _chosen(task).memory_gb:
        least = math.ceil(_LEAST_SPARE_MEMORY * task.cost.peak_bytes(request.ranks, request.threads) / 1e6)
        fewest_nodes = math.ceil(request.ranks / max(partition.cores // request.threads, 1))
        for nodes in (fewest_nodes, partition.max_nodes):
            room = _room(partition, request, nodes)
            if room >= least:
                request = replace(request, megabytes=min(request.megabytes, room))
                break
        else:
            request = replace(request, megabytes=least)
    return request, partition.obstacle(request)


def _room(partition: Partition, request: Request, nodes: int | None = None) -> int:
    """Return the most megabytes that a request can have on `nodes` nodes, or on as many as the partition allows."""
    cores_a_node = math.ceil(request.ranks / (nodes or partition.max_nodes)) * request.threads
    return partition.room(request) // cores_a_node * request.cores


def _subject(task: Task) -> str:
    box = task.labels.get("box")
    return f"the job '{task.kind}'" + (f" of the box '{box}'" if box else "")

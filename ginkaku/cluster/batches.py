"""Tasks that run together. A *chain* is done by one command, in turn. A *batch* is one or more chains side by side."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.cluster.partitions import Offer
from ginkaku.cluster.site import Request, Site
from ginkaku.cluster.tries import Ending, Outcome, ending_of

START_MINUTES = 10  # in every time limit, for starting and for compiling kernels
_SIZES = ("tasks", "tasks_per_node", "cpus_per_task", "mpi", "mem_mb", "mem_mb_per_cpu", "mem_mb_node", "nodes")
_UNKNOWN = Offer()
_MAY_DIFFER = ("mem", "disk", "runtime", "tmpdir", "_")  # how the names of resources begin that one chain can reconcile


class Step(NamedTuple):
    """A task as the dispatcher sees it, with its resources."""

    target: str
    key: str = ""  # steps with the same key may share a chain
    needs: tuple[str, ...] = ()  # the targets that it waits for
    place: int = 0  # in the order of the campaign
    logs: Path = Path()
    link: str = "latest"  # the name in `logs` of the log that its rule declares, a link to the latest try's log
    uses_mpi: bool = False
    is_stale: bool = False  # its files exist, but must be made again
    is_simulation: bool = False  # it can stop and go on
    most_minutes: float = math.inf  # that a chain with it asks for, unless one step alone needs more
    resources: Mapping[str, Any] = {}  # as Snakemake has them, with the user's changes
    is_complete: Callable[[], bool] = bool  # looks at its files anew
    write_order: Callable[[], None] = lambda: None

    @property
    def ranks(self) -> int:
        return self.resources.get("tasks") or 1

    @property
    def threads(self) -> int:
        return self.resources.get("cpus_per_task") or 1

    @property
    def request(self) -> Request:
        by_core = self.ranks * self.threads * (self.resources.get("mem_mb_per_cpu") or 0)
        nodes, on_one_node = self.resources.get("nodes") or 1, self.resources.get("mem_mb_node") or 0
        megabytes = by_core or self.resources["mem_mb"]
        return Request(self.ranks, self.threads, megabytes, self.resources["runtime"], nodes, on_one_node)

    @property
    def partition(self) -> str | None:
        return self.resources.get("slurm_partition")

    @property
    def layout(self) -> dict[str, Any]:
        """The resources that must be the same for all steps of a batch."""
        return {name: value for name, value in self.resources.items() if not name.startswith(_MAY_DIFFER)}


Chain = list[Step]


def chain_from(lead: Step, others: Iterable[Step], is_pending: Callable[[str], bool], site: Site) -> Chain:
    """Build a chain from `lead` and, in order, the `others` that can share its job and wait for nothing outside it."""
    chain, inside = [lead], {lead.target}
    for step in others:
        if step.target in inside or step.layout != lead.layout:
            continue
        if any(need not in inside and is_pending(need) for need in step.needs):
            continue
        if fits([[*chain, step]], site):
            chain.append(step)
            inside.add(step.target)
    return chain


def fits(chains: Sequence[Chain], site: Site) -> bool:
    """Tell whether the site takes these chains as one job. A site that describes no partition takes any."""
    site = site.only(chains[0][0].partition)
    return not site.partitions or site.place(request_of(chains, site)) is not None


def request_of(chains: Sequence[Chain], site: Site) -> Request:
    """Return a batch's request: room for its largest step in every chain, and the time of its longest chain."""
    steps = [step for chain in chains for step in chain]
    site, longest = site.only(steps[0].partition), max(step.request.minutes for step in steps)
    whole = Request(
        ranks=len(chains) * steps[0].ranks,
        threads=steps[0].threads,
        megabytes=len(chains) * max(step.request.megabytes for step in steps),
        minutes=max(map(_minutes_of, chains)),
        nodes=steps[0].request.nodes,
        node_megabytes=len(chains) * max(step.request.node_megabytes for step in steps),
    )
    if site.partitions and not site.place(whole):  # each step has its own spare time, and all will not need it
        limits = [each.minutes for each in site.partitions if not each.obstacle(replace(whole, minutes=longest))]
        return replace(whole, minutes=max(limits, default=whole.minutes))
    return whole


def _minutes_of(chain: Chain) -> int:
    *others, longest = sorted(step.request.minutes for step in chain)
    total = longest + sum(max(minutes - START_MINUTES, 0) for minutes in others)
    return math.ceil(max(longest, min(total, *(step.most_minutes for step in chain))))


def slurm_resources(chains: Sequence[Chain], site: Site, offer: Offer = _UNKNOWN) -> dict[str, Any]:
    """Return what a batch asks of sbatch. Where site.yaml does not describe its partition, Slurm's `offer` does.

    Memory is asked for by the node. A site that gives out whole nodes would multiply memory for each CPU by all the
    hardware threads of a node, so that form is only for a job whose ranks Slurm must spread by itself.
    """
    whole, partition = request_of(chains, site), chains[0][0].partition
    resources = {name: value for name, value in chains[0][0].resources.items() if name not in _SIZES}
    resources |= {"tasks": whole.ranks, "cpus_per_task": whole.threads, "runtime": whole.minutes}
    if place := site.only(partition).place(whole):
        partition = partition or place.partition
    real = offer.site_of(partition)
    place = place or real.place(replace(whole, minutes=1))
    on_a_node = 1
    if place or whole.ranks == 1 or whole.nodes > 1:
        nodes = place.nodes if place else min(whole.nodes, whole.ranks)
        on_a_node = math.ceil(whole.ranks / nodes)
        megabytes = math.ceil(on_a_node * whole.megabytes / whole.ranks) + whole.node_megabytes
        resources |= {"nodes": nodes, "mem_mb": megabytes} | ({"tasks_per_node": on_a_node} if nodes > 1 else {})
    else:
        resources["mem_mb_per_cpu"] = math.ceil((whole.megabytes + whole.node_megabytes) / whole.cores)
    # Slurm's CPUs may be hardware threads. Each of ours gets a whole core, unless site.yaml counts threads as cores.
    if offer.has_hardware_threads(partition) and any(on_a_node * whole.threads <= p.cores for p in real.partitions):
        resources["threads_per_core"] = 1
    return resources | ({"slurm_partition": partition} if partition else {})


@dataclass
class Batch:
    chains: list[Chain]
    forced: set[str] = field(default_factory=set)  # the targets that must be made even if their files exist

    @property
    def steps(self) -> list[Step]:
        return [step for chain in self.chains for step in chain]

    def remaining(self) -> list[Chain]:
        chains = ([step for step in chain if not self._is_made(step)] for chain in self.chains)
        return [chain for chain in chains if chain]

    def endings(self, log_name: str, slurm_state: str = "") -> dict[str, Ending]:
        """Return how each step ended, judging by its files and by the log of a finished try."""
        endings = {}
        for step in self.steps:
            ending = ending_of(step.logs / log_name, slurm_state, step.target)
            if ending.outcome is Outcome.SUCCEEDED:
                self.forced.discard(step.target)
            if self._is_made(step):
                ending = Ending(Outcome.SUCCEEDED, warnings=ending.warnings)
            elif ending.outcome is Outcome.SUCCEEDED:
                ending = Ending(Outcome.FILES_MISSING, "it ended well, but its files are not there")
            endings[step.target] = ending
        return endings

    def _is_made(self, step: Step) -> bool:
        return step.target not in self.forced and step.is_complete()

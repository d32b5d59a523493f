"""What a site offers, from the site.yaml of a profile, and where on it a job fits."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from ginkaku.base.settings import Settings


@dataclass(frozen=True)
class Request:
    ranks: int
    threads: int
    megabytes: int  # for all ranks together
    minutes: int
    nodes: int = 1  # the fewest
    node_megabytes: int = 0  # that one node needs besides, for a program that cannot spread over nodes

    @property
    def cores(self) -> int:
        return self.ranks * self.threads

    @property
    def megabytes_a_core(self) -> int:
        return math.ceil(self.megabytes / self.cores)


class Partition(Settings):
    """Some nodes, and the jobs that they take."""

    name: Annotated[str | None, Field(description="without one, the profile's slurm_partition is used")] = None
    cores: Annotated[int, Field(ge=1, description="of a node")]
    memory_gb: Annotated[float, Field(gt=0, description="of a node, that jobs can have")]
    min_nodes: Annotated[int, Field(ge=1)] = 1
    max_nodes: Annotated[int, Field(ge=1)] = 1_000_000
    hours: Annotated[float, Field(ge=1 / 60, description="the longest time limit")] = 1e6

    @model_validator(mode="after")
    def _check_nodes(self) -> Self:
        if self.min_nodes > self.max_nodes:
            raise ValueError(f"min_nodes = {self.min_nodes} is more than max_nodes = {self.max_nodes}")
        return self

    @property
    def minutes(self) -> int:
        return math.floor(60 * self.hours + 1e-6)

    def room(self, request: Request) -> int:
        """Return the megabytes of a node that the ranks of a job can have."""
        return max(int(1000 * self.memory_gb) - request.node_megabytes, 0)

    def ranks_a_node(self, request: Request) -> int:
        by_memory = self.room(request) // (request.megabytes_a_core * request.threads)
        return min(self.cores // request.threads, by_memory)

    def nodes_for(self, request: Request) -> int:
        return max(math.ceil(request.ranks / self.ranks_a_node(request)), min(request.nodes, request.ranks))

    def obstacle(self, request: Request) -> str:
        """Return the reason why the partition would not take a job, or an empty string."""
        if request.threads > self.cores:
            return f"a rank has {request.threads} threads, and a node {self.cores} cores"
        if self.ranks_a_node(request) == 0 and request.node_megabytes:
            needed = f"{request.node_megabytes / 1000:.3g} GB on one node, which has {self.memory_gb:g}"
            return f"ROCKSTAR needs {needed}. MPI-Rockstar with its default launcher spreads over all nodes"
        if self.ranks_a_node(request) == 0:
            return f"a rank needs {request.megabytes / request.ranks / 1000:.3g} GB, and a node has {self.memory_gb:g}"
        nodes = self.nodes_for(request)
        if nodes > self.max_nodes:
            return f"it needs {nodes} nodes, and the limit is {self.max_nodes}"
        if nodes < self.min_nodes:
            return f"it needs {nodes} node(s), and the least is {self.min_nodes}"
        if request.minutes > self.minutes:
            return f"it needs {request.minutes / 60:.3g} hours, and the limit is {self.hours:g}"
        return ""


class Place(NamedTuple):
    partition: str | None
    nodes: int


class Site(Settings):
    """Whatever it leaves out is taken to be unlimited."""

    partitions: Annotated[list[Partition], Field(description="a job goes to the first that takes it")] = Field(
        default_factory=list
    )
    scratch_gb: Annotated[float | None, Field(gt=0, description="the most that the campaign may have on disk")] = None
    runs_per_job: Annotated[int, Field(ge=1, le=4096, description="of one rank, side by side in an allocation")] = 1
    disk_gb_per_second: Annotated[float, Field(gt=0, description="what one large job reads or writes")] = 5.0

    def changed(self, **keys: object) -> "Site":
        """Return a copy of the site with the keys from a command line, except those that are None."""
        return Site.parse(dict(self) | {key: value for key, value in keys.items() if value is not None})

    def only(self, name: str | None) -> "Site":
        """Return the site as a job sees it that names its partition. Nothing is known of one that is not described."""
        chosen = [each for each in self.partitions if not (name and each.name) or each.name == name]
        return self if len(chosen) == len(self.partitions) else self.model_copy(update={"partitions": chosen})

    def place(self, request: Request) -> Place | None:
        """Return the first partition that takes a job and the number of nodes, or None if no described one does."""
        for partition in self.partitions:
            if not partition.obstacle(request):
                return Place(partition.name, partition.nodes_for(request))
        return None

"""A task makes the files of one product. Its paths are relative to the results folder.

A path holds readable names and the start of the product's digest. So an edit of the spec leads to new paths, and a file
that exists is always up to date.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field

from ginkaku.base.settings import Settings
from ginkaku.files.orders import Order, logs_of
from ginkaku.pipeline.costs import Cost


class Resources(Settings):
    """What each job that handles a box's particles asks for, in place of what the cost model would."""

    ranks: Annotated[int | None, Field(ge=1, le=10**6)] = None
    threads: Annotated[int | None, Field(ge=1, le=1024, description="for each rank")] = None
    nodes: Annotated[int | None, Field(ge=1, le=10**6, description="the fewest that its ranks spread over")] = None
    partition: Annotated[str | None, Field(min_length=1, description="of Slurm, in place of the first that fits")] = (
        None
    )
    memory_gb: Annotated[float | None, Field(gt=0, description="for all ranks together")] = None
    hours: Annotated[float | None, Field(gt=0, description="the time limit of its simulation's jobs")] = None
    analysis_hours: Annotated[float | None, Field(gt=0, description="that of each of its other jobs")] = None


_BY_THE_MODEL = Resources()


@dataclass(frozen=True, kw_only=True)
class Task:
    kind: str  # of what it makes, and the name of its rule
    cost_model: Callable[["Task"], Cost]
    target: str  # the file that is written last
    products: dict[str, str]  # the digest of each product by its path; a split snapshot goes by snap_000.hdf5
    settings: dict[str, Any]
    labels: dict[str, Any]
    needs: tuple["Task", ...] = ()
    sources: dict[str, str] = field(default_factory=dict)  # the paths that it reads, by role
    options: dict[str, Any] = field(default_factory=dict)  # what it needs to know that changes no product
    redshift: float | None = None  # of the snapshot that it follows from
    particles: int = 0  # how many it shares among its ranks
    shares_halos: bool = False  # it handles no particles, but can spread its haloes over ranks
    stands_in: bool = False  # it takes the subsample, since the snapshot that the spec asks for was dropped
    resources: Resources = _BY_THE_MODEL  # what the spec says for its box
    is_outdated: bool = False  # an earlier method made its files, which are kept and cannot be made again
    # Of a simulation: the tasks that it does itself, by the name of each snapshot that it therefore does not write.
    in_memory: dict[str, list["Task"]] = field(default_factory=dict)
    observed: list["Task"] = field(default_factory=list)  # of a simulation: the tasks that its observers do

    @cached_property
    def cost(self) -> Cost:
        return self.cost_model(self)

    @property
    def run(self) -> dict[str, Any]:
        """The parameters of the task's run."""
        return self.labels["parameters"]

    @property
    def uses_mpi(self) -> bool:
        return self.particles > 0 or self.shares_halos

    @property
    def product(self) -> str:
        """The path of the task's last product."""
        return next(reversed(self.products))

    @property
    def digest(self) -> str:
        return self.products[self.product]

    @property
    def folder(self) -> str:
        return self.target.rpartition("/")[0]

    @property
    def logs(self) -> str:
        return logs_of(self.target)

    def order(self) -> Order:
        return Order(
            kind=self.kind,
            target=self.target,
            outputs=list(self.products),
            needs=[need.target for need in self.needs],
            sources=self.sources,
            settings=self.settings,
            labels=self.labels,
            options=self.options,
            core_seconds=self.cost.core_seconds,
            in_memory={name: [task.order() for task in tasks] for name, tasks in self.in_memory.items()},
            observed=[task.order() for task in self.observed],
        )


def without_inner(tasks: Sequence[Task]) -> list[Task]:
    """Return the tasks without any that a simulation among them will do itself."""
    inner = {each.target for task in tasks for some in (*task.in_memory.values(), task.observed) for each in some}
    return [task for task in tasks if task.target not in inner]

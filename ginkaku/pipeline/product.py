"""The declaration of a product, from which follow its key in the spec, rule, command, figure and manual entry."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from ginkaku.base.settings import Settings
from ginkaku.clustering.halo_columns import FURTHER_SOURCES
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.tables import Results, Table
from ginkaku.pipeline.tasks import Task

if TYPE_CHECKING:
    from ginkaku.pipeline.observer import ObservedRun, Outs, RunObserver
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

S = TypeVar("S", bound=Settings)


class Scope(Enum):
    """How often a product is made."""

    SNAPSHOT = "each snapshot"
    LAST_SNAPSHOT = "the last snapshot of each run"
    RUNS = "each redshift of a set of runs"
    COSMOLOGY = "each redshift of each cosmology"


@dataclass(frozen=True)
class Setup(Generic[S]):
    """What a product is told of the runs in one box, before anything runs."""

    settings: S  # as the user gave them
    size: float  # of the box, in Mpc/h
    count: int  # of its particles
    has_patches: bool = False  # whether any run is a separate universe
    folder: Path = Path()  # of the spec
    redshifts: Sequence[float] = ()  # of the snapshots, if they are a campaign's
    is_curved: bool = False  # whether any run has an Omega_k
    others: Mapping[str, Any] = field(default_factory=dict)  # the settings of all the box's products, as given


class Plot(NamedTuple):
    name: str  # of its file
    title: str  # in the report
    also: tuple[str, ...] = ()  # the other products that it shows
    is_file: bool = True  # or it is only in the report


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind of task that makes no product, such as a simulation. `stages/jobs.py` has the function of each."""

    name: str  # also that of its rule
    summary: str
    cost: Callable[[Task], Cost]
    pattern: str  # of its target, for Snakemake
    plot: Plot | None = None

    def task(self, **fields: Any) -> Task:
        return Task(kind=self.name, cost_model=self.cost, **fields)


class Product(Generic[S]):
    """A measurement. A subclass needs a `name`, `tables`, a `measure`, and a docstring that serves as its help.

    Planning imports every product, and must stay quick. So `measure` imports the physics modules inside its body.
    """

    name: str  # also that of its rule, and of its main table
    tables: Mapping[str, Table]  # each is a file
    scope = Scope.SNAPSHOT
    settings_class: type[Any] = Settings
    needs: tuple[str, ...] = ("snapshot",)  # what it reads
    may_need: tuple[str, ...] = ()  # what it reads only with some settings
    key = ""  # of a spec, which has its settings. By default, the name of the product or of the one that brings it
    made_from: tuple[str, ...] = ()  # the needs that go into its digest, if the others follow from them
    comes_with = ""  # the product that brings it, and whose settings it shares
    is_always_made = False
    follows_run = False  # only a running simulation can make it, through the `observer` of the product that brings it
    works_without_samples = False  # it then measures matter alone, and needs no haloes
    takes_ranges = False  # it is of the samples whose occupation has ranges, and is made only if there are some
    one_rank = False
    pattern = ""  # of its path, for Snakemake, unless it lies beside a snapshot
    command = ""  # by default, its name
    options: tuple[str, ...] = ()  # the settings that have an option of their own in its command
    reads: tuple[Path, ...] = ()  # the user's files that it depends on
    key_names: Mapping[str, str] = {}  # in the catalogue, of settings whose own names are taken
    references: tuple[str, ...] = ()  # that its `method` cites
    curve_settings: tuple[str, ...] = ()  # the settings that only say which curves it has

    def __init_subclass__(cls) -> None:
        cls.key = cls.key or cls.comes_with or getattr(cls, "name", "")
        if "samples" in cls.settings_class.model_fields and "halos" in cls.needs:
            cls.may_need = FURTHER_SOURCES  # for samples that are chosen by their columns

    def measure(self, inputs: "SnapshotInputs", settings: S) -> Results:
        """Return the content of the product's tables. All ranks call this, and none may change its input arrays."""
        raise NotImplementedError

    def observer(self, run: "ObservedRun", settings: S, outs: "Outs") -> "RunObserver":
        """Return what makes a product that follows the run. It takes the place of `measure`."""
        raise NotImplementedError

    def resolve(self, setup: Setup[S]) -> S:
        """Return the settings with the defaults that depend on the box, or raise a GinkakuError if they cannot work."""
        return setup.settings

    def identity(self, settings: S) -> dict[str, Any]:
        """Return the settings that determine the result. They are stored in the product, and go into its digest."""
        return settings.as_dict()

    def extras(self, setup: Setup[S]) -> dict[str, Any]:
        """Return what the product's task needs beside the settings of `identity`, such as the path of a program."""
        return {}

    def command_defaults(self, inputs: "SnapshotInputs") -> dict[str, Any]:
        """Return the settings that the product's command takes over from its input files."""
        return {}

    def needs_with(self, settings: S) -> list[str]:
        """Return the inputs that the product needs with these settings. Haloes are needed only for samples."""
        unused = {"snapshot": "subsample", "subsample": "snapshot"}.get(getattr(settings, "matter", ""))
        is_of_matter = self.works_without_samples and not getattr(settings, "samples", None)
        needs = [need for need in self.needs if need != unused and not (is_of_matter and need == "halos")]
        named = {source for sample in getattr(settings, "samples", {}).values() for source in sample.sources}
        return needs + [need for need in self.may_need if need in named]

    def cost(self, task: Task) -> Cost:
        """Estimate the cost of one task. The default is about the cost of a power spectrum."""
        count = task.run["particles"] ** 3
        return Cost(1.2e-6 * count, (SNAPSHOT_BYTES + 120) * count, 2e4, snapshot_bytes=SNAPSHOT_BYTES * count)

    def warnings(self, task: Task) -> Iterable[str]:
        """Yield warnings about a task's result that can be given before it runs."""
        return ()

    def check_programs(self, tasks: list[Task]) -> None:
        """Raise a GinkakuError if these tasks need an outside program that is not there."""

    def can_run_in_memory(self, task: Task) -> bool:
        """Tell whether a task can be done inside the simulation, with no snapshot file."""
        return True

    def method(self, settings: Mapping[str, Any]) -> str:
        """Return a sentence on how the product is made, for the methods paragraph of the report."""
        return ""

    def draw(self, canvas: "Canvas") -> None:
        """Draw the product's figure. The default is each column against x."""
        canvas.draw_curves(self.name)

    @property
    def plot(self) -> Plot | None:
        return Plot(self.name, self.name.replace("_", " ").capitalize())

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self) or "").partition("\n")[0]

    @property
    def word(self) -> str | None:
        """The word that asks for the product under a spec's `products`, or None if every run has the product."""
        return None if self.is_always_made else self.comes_with or self.name

    @property
    def has_command(self) -> bool:
        """Whether its command is generated."""
        return self.is_of_snapshots and not (self.is_always_made or self.follows_run)

    @property
    def has_key(self) -> bool:
        """Whether a spec has a `key` for the product's own settings."""
        return self.is_of_snapshots and bool(self.settings_class.model_fields) and not self.comes_with

    @property
    def is_of_snapshots(self) -> bool:
        return self.scope in (Scope.SNAPSHOT, Scope.LAST_SNAPSHOT)

    @property
    def outputs(self) -> list[str]:
        """The names of the product's files. The main file is written last, and so shows that the others exist."""
        return [*(name for name in self.tables if name != self.name), self.name]

    def digested(self, needs: Collection[str]) -> list[str]:
        """Return the inputs, among a task's `needs`, that go into the product's digest."""
        return list(self.made_from or needs)

    def task(self, **fields: Any) -> Task:
        return Task(kind=self.name, cost_model=self.cost, **fields)


def inputs_of_observer(snapshots: Sequence[str], index: int) -> dict[str, str]:
    """Return the digests that an observer's file follows from: those of its own snapshot, and of the run's last."""
    return {"snapshot": snapshots[index], "run": snapshots[-1]}

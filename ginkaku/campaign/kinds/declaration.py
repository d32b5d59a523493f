"""What a kind of product declares. The spec, the plan, the rules, the jobs, the catalogue and the report follow it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.base.settings import Settings
from ginkaku.campaign.costs import Cost
from ginkaku.campaign.tasks import Task

TRUST_COLUMNS = ("trusted", "resolved")  # by which a product marks the rows that can be used


@dataclass(frozen=True)
class Setup:
    """What a declaration is told of the runs in one box."""

    options: Any  # the spec's key for the word that asks for the kind, such as `halos`, if it has one
    size: float  # of the box, in Mpc/h
    count: int  # of its particles
    has_patches: bool  # whether any run is a separate universe
    folder: Path  # of the spec


class Curves(NamedTuple):
    """How the rows of a product form curves, which can be averaged and lined up."""

    x: str
    keys: tuple[str, ...] = ()  # the columns that tell one curve from another
    sparse: bool = False  # a product may lack some points
    # The columns that can be emulated, the usual one first, each with the form of theory that is divided out of it.
    statistics: Mapping[str, str] = {}
    flags: Mapping[str, str] = {}  # the column that takes the place of `trusted`, for statistics that have their own
    cleaned: tuple[str, ...] = ()  # the statistics that are partly a model, whose error is in the column `model_error`


def over(form: str, columns: str) -> dict[str, str]:
    """For `Curves.statistics`. The forms are those of `emulation.scales.Scale`."""
    return dict.fromkeys(columns.split(), form)


class Plot(NamedTuple):
    name: str  # of its file
    title: str  # in the report
    function: str = "ginkaku.report.curves:plot_curves"  # takes the catalogue and the kind's name
    also: tuple[str, ...] = ()  # the other kinds that it shows
    is_file: bool = True  # or it is only in the report


@dataclass(frozen=True, kw_only=True)
class Kind:
    """Functions are given by name, as "module:function", and imported only when they run."""

    name: str  # also that of its rule
    summary: str
    function: str  # takes a `Job`
    cost: Callable[[Task], Cost]
    curves: Mapping[str, Curves] = field(default_factory=dict)  # of each of its outputs that has any
    plot: Plot | None = None
    pattern: str = ""  # of its target, for Snakemake, unless that lies beside a snapshot

    def task(self, **fields: Any) -> Task:
        return Task(stage=self.name, function=self.function, cost_model=self.cost, **fields)


@dataclass(frozen=True, kw_only=True)
class SnapshotKind(Kind):
    """One that is made for each snapshot."""

    word: str | None  # that asks for it under `products`. With None, every run has it.
    options: type[Settings] | None = None  # the spec then has a key of the kind's name
    settings: Callable[[Setup], dict[str, Any]] = lambda setup: {}  # all that determines it, beside its inputs
    extras: Callable[[Setup], dict[str, Any]] = lambda setup: {}  # what its job needs to know that changes no product
    needs: tuple[str, ...] = ("snapshot",)  # what it reads
    spares: Callable[[Any], tuple[str, ...]] = lambda options: ()  # those of its needs that these options do without
    made_from: tuple[str, ...] = ()  # the needs that go into its digest, if the others follow from them
    by_products: tuple[str, ...] = ()  # further kinds of file that its job writes
    last_only: bool = False  # it is made for a run's last snapshot alone
    one_rank: bool = False
    reads: tuple[Path, ...] = ()  # the user's files that it depends on
    check: Callable[[Setup], object] = lambda setup: None  # raises a GinkakuError for what cannot work
    check_programs: Callable[[list[Task]], None] = lambda tasks: None  # the same, for tasks that are yet to run
    warnings: Callable[[Task], Iterable[str]] = lambda task: ()  # what can be foreseen of a task's result
    key_names: Mapping[str, str] = field(default_factory=dict)  # in the catalogue, of settings whose own are taken
    curve_settings: tuple[str, ...] = ()  # those that only say which curves a product has

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*self.by_products, self.name)

    def needs_with(self, options: Any) -> list[str]:
        return [need for need in self.needs if need not in self.spares(options)]

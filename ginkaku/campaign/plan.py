"""The plan of a campaign: all its tasks, and which of them are still to do."""

import itertools
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign import tasks
from ginkaku.campaign.analysis import analysis_tasks
from ginkaku.campaign.runs import Grid, Model, expand, table_range
from ginkaku.campaign.spec import read_spec
from ginkaku.campaign.tasks import Task
from ginkaku.cosmology.parameters import TableRange
from ginkaku.files import records
from ginkaku.files.names import MANIFEST, RECORD
from ginkaku.halos.settings import HaloSettings

_FIGURES = {
    "power": ("power", "linear"),
    "halos": ("mass_function", "halos"),
    "shapes": ("alignments",),
    "correlation": ("correlation",),
}  # what each shows


class Plan:
    """A task is done when its files exist. Nothing depends on file times or on what Snakemake remembers."""

    def __init__(self, spec_path: Path, results: Path | None = None) -> None:
        spec = read_spec(spec_path)
        self.name = spec.name
        self.results = results or Path("results", spec.name)
        self.tasks: dict[str, Task] = {}  # by target
        self._tables: defaultdict[str, dict[TableRange, Task]] = defaultdict(dict)  # by cosmology and range
        try:
            grids = expand(spec, spec_path.parent)
            for grid in grids:
                self._add_runs(grid)
            for grid in grids:
                self._add_linear(grid)
        except GinkakuError as error:
            raise GinkakuError(f"{spec_path}: {error}") from None
        self.figures = {
            subject: self._add(tasks.figure_task(subject, [task for stage in stages for task in self.of_stage(stage)]))
            for subject, stages in _FIGURES.items()
            if self.of_stage(stages[0])
        }

    def check_programs(self) -> None:
        """Fail now, rather than after the simulations, if an outside halo finder is needed and is not there."""
        checked = set()
        for task in self.of_stage("halos"):
            settings = {"finder": task.settings["finder"]} | task.options["program"]
            if str(settings) not in checked and not self.is_done(task):
                HaloSettings.parse(settings).located()
                checked.add(str(settings))

    def of_stage(self, stage: str) -> list[Task]:
        return [task for task in self.tasks.values() if task.stage == stage]

    def runs(self) -> list[dict[str, Any]]:
        """A row for each run: its keys and its resolved parameters."""
        return [run_row(task.labels) for task in self.of_stage("evolve")]

    def is_done(self, task: Task) -> bool:
        target = self.results / task.target
        return records.is_whole(target.parent) if target.name == RECORD else not self.missing(task)

    def missing(self, task: Task) -> list[str]:
        """The products that are not there, of a task that writes single files."""
        return [path for path in task.products if not (self.results / path).exists()]

    def wanted(self) -> list[Task]:
        """The tasks that are not done. Initial conditions are made only for a simulation that needs them."""
        return [task for task in self.tasks.values() if task.stage != "initial" and not self.is_done(task)]

    def manifest(self) -> dict[str, Any]:
        """What the catalogue needs to tell this spec's products from those of earlier ones."""
        products = {path: digest for task in self.tasks.values() for path, digest in task.products.items()}
        return {"name": self.name, "products": products, "runs": self.runs()}

    def is_registered(self) -> bool:
        stored = records.read_json(self.results / MANIFEST) or {}
        return all(stored.get(key) == value for key, value in self.manifest().items())

    def register(self) -> None:
        records.write_json(self.results / MANIFEST, self.manifest())

    def _add(self, task: Task) -> Task:
        return self.tasks.setdefault(task.target, task)

    def _add_runs(self, grid: Grid) -> None:
        for run in grid.runs():
            tables = self._add_tables(run.model, run.table_range)
            evolve = self._add(tasks.evolve_task(run, tables, self._add(tasks.initial_task(run, tables))))
            for task in analysis_tasks(run, evolve):
                self._add(task)

    def _add_linear(self, grid: Grid) -> None:
        """Each cosmology gets one spectrum for each redshift, from its widest tables."""
        for model, redshift in itertools.product(grid.models, grid.keys.redshifts):
            fitting = [tables for tables in self._tables[model.name].values() if _reach(tables)[1] >= redshift]
            tables = max(fitting, key=_reach) if fitting else self._add_tables(model, table_range(grid.keys))
            self._add(tasks.linear_task(tables, redshift))

    def _add_tables(self, model: Model, extent: TableRange) -> Task:
        known = self._tables[model.name]
        if extent not in known:
            known[extent] = self._add(tasks.tables_task(model, extent))
        return known[extent]


def run_row(labels: dict[str, Any]) -> dict[str, Any]:
    """A run's row in a table, from the labels of one of its tasks or products."""
    return {key: labels[key] for key in ("cosmology", "box", "realization", "flipped", "run")} | labels["parameters"]


def _reach(tables: Task) -> tuple[float, float]:
    """The highest k and z. A user's own tables are taken to reach everywhere, until a look-up says otherwise."""
    extent = tables.settings.get("range", {})
    return extent.get("k_max", math.inf), extent.get("z_max", math.inf)

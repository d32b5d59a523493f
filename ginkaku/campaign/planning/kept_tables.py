"""The tables of an earlier method that a campaign keeps, because new ones would repeat its simulations."""

from collections.abc import Iterable

from ginkaku.campaign.planning import stages
from ginkaku.campaign.planning.inheritance import Inheritance
from ginkaku.campaign.spec.runs import ExpandedGrid, Run
from ginkaku.cosmology.parameters import TableRange
from ginkaku.pipeline.tasks import Task


def kept_tables(grids: Iterable[ExpandedGrid], inheritance: Inheritance) -> dict[tuple[str, TableRange], Task]:
    """Find the tables of an earlier method that runs of these grids have begun with, by cosmology and range.

    All runs of such a cosmology go on using the old tables, so that its realizations stay alike.
    """
    kept: dict[tuple[str, TableRange], Task] = {}
    stored: dict[tuple[str, TableRange], list[Task]] = {}
    for grid in grids if inheritance.has_runs() else ():
        for run in (run for family in grid.families() for run in family):
            key = run.model.name, run.table_range
            if key not in stored:
                stored[key] = list(filter(inheritance.has_file, stages.earlier_tables(run.model, run.table_range)))
            for tables in stored[key]:
                if key not in kept and inheritance.has_begun(_simulation(run, tables)):
                    kept[key] = tables
    return kept


def _simulation(run: Run, tables: Task) -> Task:
    own = stages.patch_task(tables, run) if run.delta_b else tables
    return stages.evolve_task(run, own, stages.initial_task(run, own))

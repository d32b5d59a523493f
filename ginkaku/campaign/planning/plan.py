"""The plan of a campaign: all its tasks, and which of them are still to do."""

import itertools
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from ginkaku.base.digests import digest_of
from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.kinds import KINDS, AnyProduct
from ginkaku.campaign.models import Model
from ginkaku.campaign.planning import stages
from ginkaku.campaign.planning.analysis import analysis_tasks
from ginkaku.campaign.planning.emulators import Emulators, is_within_reach
from ginkaku.campaign.planning.inheritance import Inheritance
from ginkaku.campaign.planning.kept_tables import kept_tables
from ginkaku.campaign.planning.selection import Row, rows_of
from ginkaku.campaign.planning.stages import RunTasks
from ginkaku.campaign.spec.keys import read_spec
from ginkaku.campaign.spec.runs import ExpandedGrid, Run, expand, table_range
from ginkaku.cosmology.parameters import TableRange
from ginkaku.files import records
from ginkaku.files.manifests import Manifests, is_current
from ginkaku.files.names import AWAITS_DROP, RECORD, run_row, snapshot_files, snapshot_name, snapshot_of, whole_name
from ginkaku.files.remade import has_outlived, remade_names
from ginkaku.pipeline.product import Kind, Product
from ginkaku.pipeline.tasks import Task

_SIMULATING = ("tables", "initial", "evolve")  # making these again leaves the products that came from them


class Plan:
    """The tasks of a campaign. A task is done when its files exist and are not stale, whatever Snakemake remembers.

    The files are looked at once, so a plan describes the moment at which it was first asked.
    """

    def __init__(self, spec_path: Path, results: Path | None = None, *, simulates_again: bool = False) -> None:
        """Expand a spec into tasks. With `simulates_again`, dropped snapshots that are needed are made anew."""
        spec = read_spec(spec_path)
        self.spec, self.spec_path, self.simulates_again = spec, spec_path, simulates_again
        self.name = spec.name
        self.results = results or Path("results", spec.name)
        self.tasks: dict[str, Task] = {}  # by target, each after those that it needs
        self.out_of_reach: dict[str, Task] = {}  # tasks that would need a snapshot that was dropped
        self.by_run: dict[str, RunTasks] = {}  # by the target of its simulation
        self.aliases: dict[tuple[str, str, str], Task] = {}  # the simulation of each run that only repeats another
        self.models: dict[str, Model] = {}  # the cosmologies that some grid uses, by name
        self.emulators: dict[str, Task] = {}  # by name
        self.kinds: dict[str, Kind | AnyProduct] = dict(KINDS)  # with the user's own
        # The dropped snapshots that are needed, by simulation. There are none if it lacks only an observer's product.
        self.lacking: defaultdict[str, set[str]] = defaultdict(set)
        self.starting_again: set[str] = set()  # the simulations that have begun without an observer that they need
        self.spared: Counter[str] = Counter()  # how many snapshots are not dropped for each other spec's sake
        self.manifests = Manifests(self.results)
        self.remembered_as = self.manifests.name_of(spec_path)
        self.inheritance = Inheritance(self.results, self.manifests)
        self._dropping: dict[str, list[str]] = {}  # the snapshots that this spec does not keep, by their folder
        self._tables: defaultdict[str, dict[TableRange, Task]] = defaultdict(dict)  # by cosmology and range
        self._solved: dict[str, Task] = {}  # the tables that run CLASS, by the digest of their transfer functions
        self._kept: defaultdict[str, set[float]] = defaultdict(set)  # the redshifts that some grid keeps, by run
        self._simulations: dict[str, Task] = {}  # by digest
        self._is_registering_done = False
        self._remade = remade_names(self.results)
        self._done: dict[str, bool] = {}
        self._records: dict[str, dict[str, Any] | None] = {}
        try:
            grids = expand(spec, spec_path.parent)
            self.models = {model.name: model for grid in grids for model in grid.models}
            self.boxes = {name: box for grid in grids for name, box in grid.boxes.items()}
            self.kinds |= {each.kind.name: each.kind for grid in grids for box in grid.wanted.values() for each in box}
            self._kept_tables = kept_tables(grids, self.inheritance)
            for family in (family for grid in grids for family in grid.families()):
                self._add_family(family)
            for grid in grids:
                self._add_linear(grid)
            for task in Emulators(spec, self.models, dict(self.tasks), self.out_of_reach, self.product_rows).tasks():
                if is_within_reach(task):
                    self.emulators[task.labels["emulator"]] = self._add(task)
                else:
                    self.out_of_reach[task.target] = task
        except GinkakuError as error:
            raise GinkakuError(f"{spec_path}: {error}") from None
        sharing = Counter(own.initial.target for own in self.by_run.values())
        for target, own in self.by_run.items():
            if self._may_repeat(own.evolve) and target in self.lacking:
                own.evolve.options["restore"] = sorted(self.lacking[target])
            own.evolve.observed.extend(task for task in own.later if self.follows_run(task))
            if snapshots := self._to_drop(own.evolve):
                self._plan_in_memory(own, snapshots)
                drop = stages.drop_task(own, snapshots, sharing[own.initial.target] > 1, self.remembered_as)
                own.later.append(self._add(drop))
        self.figures: dict[str, Task] = {}  # by subject
        for name, kind in self.kinds.items():
            if kind.plot and kind.plot.is_file and self.of_kind(name):
                shown = self.of_kind(name, *kind.plot.also)
                self.figures[kind.plot.name] = self._add(stages.figure_task(name, kind.plot, shown, self.remembered_as))

    def check_programs(self) -> None:
        """Fail now, rather than after the simulations, if an outside program is needed and is not there."""
        for name, kind in self.kinds.items():
            if isinstance(kind, Product):
                kind.check_programs([task for task in self.of_kind(name) if not self.is_done(task)])

    def has_run(self) -> bool:
        """Tell whether a spec with just these products has been run in the results folder."""
        known = (self.manifests.last, *self.manifests.by_name.values())
        return any(manifest and manifest["digest"] == self.manifest["digest"] for manifest in known)

    def registered_name(self) -> str:
        """Return the name under which the results folder knows a spec with just these products."""
        for name, manifest in self.manifests.by_name.items():
            if manifest["digest"] == self.manifest["digest"]:
                return name
        raise GinkakuError(f"{self.results} has not been run with this version of this spec: run it first")

    def follows_run(self, task: Task) -> bool:
        """Tell whether only a running simulation can do a task."""
        kind = self.kinds[task.kind]
        return isinstance(kind, Product) and kind.follows_run

    def of_kind(self, *names: str) -> list[Task]:
        return [task for task in self.tasks.values() if task.kind in names]

    def shared(self) -> list[Task]:
        """Return the tasks that belong to no single run."""
        return self.of_kind("tables", "linear", "emulator", "figure")

    def runs(self) -> list[dict[str, Any]]:
        """Return a row for each run, with its keys and its resolved parameters."""
        rows = [run_row(task.labels) for task in self.of_kind("evolve")]
        return rows + [run_row(task.labels | _names(alias)) for alias, task in self.aliases.items()]

    def product_rows(self, tasks: Iterable[Task]) -> list[Row]:
        """Return the rows of these tasks' products, and the same again under any other names that their runs have."""
        rows, others = [row for task in tasks for row in rows_of(task)], defaultdict(list)
        for alias, simulation in self.aliases.items():
            others[simulation.folder].append(_names(alias))
        return rows + [row | names for row in rows for names in others.get(row["task"].folder, ())]

    def record(self, task: Task) -> dict[str, Any] | None:
        if task.target not in self._records:
            inherited = self.inheritance.records.get(task.target)
            self._records[task.target] = inherited or records.read_json(self.results / task.target)
        return self._records[task.target]

    def is_done(self, task: Task) -> bool:
        if task.target not in self._done:
            self._done[task.target] = self._has_its_files(task) and not self.is_stale(task)
        return self._done[task.target]

    def is_stale(self, task: Task) -> bool:
        """Tell whether a task's files must be made again because one of its inputs was remade, or will be."""
        needs = [need for need in task.needs if need.kind not in _SIMULATING]
        if task.kind in (*_SIMULATING, "drop") or task.is_outdated:
            return False
        coming = [need for need in needs if not self.is_done(need)]
        if not (coming or self._remade) or self.missing(task):
            return False
        own = self.results / self.inheritance.links.get(task.product, task.product)
        for path in (path for need in needs for path in need.products) if self._remade else ():
            source = self.results / self.inheritance.links.get(path, path)
            if source.name in self._remade and has_outlived(own, source):
                return True
        if not coming or any(need.target not in self.tasks for need in coming):
            return False
        # What only a new simulation could restore stays, unless the content that it came from turns out to differ.
        dropped = {
            name
            for need in task.needs
            if need.kind == "evolve"
            for name in (self.record(need) or {}).get("dropped", ())
        }
        return self.simulates_again or task.sources.get("snapshot", "").rpartition("/")[2] not in dropped

    def is_complete(self, task: Task) -> bool:
        """Tell whether a task that has run has all its files now. Unlike `is_done`, this looks at the disk anew."""
        if task.kind in ("initial", "evolve"):
            dropped = (records.read_json(self.results / task.target) or {}).get("dropped", ())
            gone = set(task.options.get("restore", ())) & set(dropped)
            inner = [*task.observed, *(each for name in gone for each in task.in_memory.get(name, ()))]
            is_whole = records.is_whole(self.results / task.folder)
            return is_whole and gone <= task.in_memory.keys() and all(map(self.is_complete, inner))
        if task.kind == "drop":  # another spec may have come to want some of them
            folder, manifests = task.sources["run"], Manifests(self.results)
            free = [
                name
                for name in task.settings["snapshots"]
                if not manifests.keepers(f"{folder}/{name}", self.remembered_as)
            ]
            return self._has_dropped(folder, free, records.read_json(self.results / task.needs[0].target))
        return all((self.results / path).exists() for path in task.products)

    def missing(self, task: Task) -> list[str]:
        """Return the paths of a task's missing products. This is only for tasks that write single files."""
        own = (path for path in task.products if path not in self.inheritance.links)
        return [path for path in own if not os.path.exists(f"{self.results}/{path}")]  # noqa: PTH110

    def wanted(self) -> list[Task]:
        """Return the tasks that are not done, except initial conditions, which are made only for a simulation."""
        return [task for task in self.tasks.values() if task.kind != "initial" and not self.is_done(task)]

    def remaining_tasks(self) -> list[Task]:
        """Return all the tasks that the campaign would run now."""
        of_runs = {task.target: task for run in self.by_run.values() for task in self.remaining_of(run)}
        return [*(task for task in self.shared() if not self.is_done(task)), *of_runs.values()]

    def remaining_of(self, run: RunTasks) -> list[Task]:
        """Return a run's tasks that are not done. Initial conditions count only until the simulation has ended."""
        return [task for task in (run.later if self.is_done(run.evolve) else run.every) if not self.is_done(task)]

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The manifest, by which the catalogue tells this spec's products from the products of earlier specs."""
        products = {path: digest for task in self.tasks.values() for path, digest in task.products.items()}
        content = {"name": self.name, "products": products, "runs": self.runs()}
        if self.spec.derivatives:
            content["derivatives"] = self.spec.stencils.described
        if self.aliases:
            content["aliases"] = [_names(alias) | {"folder": task.folder} for alias, task in self.aliases.items()]
        # The products' digests cover these already, and a manifest of an earlier release stays valid without them.
        cosmologies = {name: model.parameters for name, model in self.models.items()}
        rest = {"cosmologies": cosmologies, "dropping": self._dropping, "reads": self.reads}
        return {"digest": digest_of(content)} | content | rest

    @cached_property
    def reads(self) -> list[str]:
        """The paths of the spec's own inputs that lie in the results folder."""
        files = {model.file for model in self.models.values() if model.file}
        files |= {Path(run.initial.sources["own"]) for run in self.by_run.values() if "own" in run.initial.sources}
        files |= {path for kind in self.kinds.values() if isinstance(kind, Product) for path in kind.reads}
        places = {place for path in files for place in (path.resolve(), path.parent.resolve() / path.name)}
        results = self.results.resolve()
        return sorted(path.relative_to(results).as_posix() for path in places if path.is_relative_to(results))

    def is_registered(self) -> bool:
        has_inherited = not (self.inheritance.links or self.inheritance.records)
        last = self.manifests.last
        return has_inherited and last is not None and is_current(last) and last["digest"] == self.manifest["digest"]

    def register(self) -> None:
        """Link the inherited files and record this spec in the results folder. Work already done is not repeated."""
        if not self._is_registering_done:
            self.inheritance.apply()
            self.manifests.remember(self.remembered_as, self.spec_path, self.manifest)
            self._is_registering_done = True

    def _has_its_files(self, task: Task) -> bool:
        if task.kind in ("initial", "evolve"):
            record = self.record(task)
            if record is None or record.get("unfinished") or "restore" in task.options:
                return False
            lost = (
                []
                if task.target in self.inheritance.records
                else records.lost_files(self.results / task.folder, record)
            )
            return not lost or self._are_expendable(task, set(map(whole_name, lost)))
        if task.kind == "drop":
            simulation = task.needs[0]
            is_dropped = self._has_dropped(simulation.folder, task.settings["snapshots"], self.record(simulation))
            return is_dropped and self.is_done(simulation)  # which may have inherited a snapshot that was dropped
        if self.follows_run(task) and not self.simulates_again:  # trees whose orphans were deleted are still trees
            return task.product not in self.missing(task)
        return not self.missing(task)

    def _has_dropped(self, folder: str, snapshots: list[str], record: dict[str, Any] | None) -> bool:
        is_noted = set(snapshots) <= set((record or {}).get("dropped", ())) and AWAITS_DROP not in (record or {})
        return is_noted and not snapshot_files(self.results / folder, snapshots)

    def _to_drop(self, simulation: Task) -> list[str]:
        """Return the names of a simulation's snapshots that neither this spec nor another wants to keep."""
        redshifts, dropped = simulation.settings["redshifts"], (self.record(simulation) or {}).get("dropped", ())
        unwanted = [snapshot_name(index) for index, z in enumerate(redshifts) if z not in self._kept[simulation.target]]
        unwanted = [name for name in unwanted if f"{simulation.folder}/{name}" not in map(whole_name, self.reads)]
        if unwanted:
            self._dropping[simulation.folder] = unwanted
        free = []
        for name in unwanted:
            keepers = self.manifests.keepers(f"{simulation.folder}/{name}", self.remembered_as)
            if not keepers:
                free.append(name)
            elif name not in dropped:
                self.spared.update(keepers)
        return free

    def _plan_in_memory(self, run: RunTasks, snapshots: list[str]) -> None:
        """Have a simulation make a dropped snapshot's products in memory, wherever it can make all of them so."""
        by_snapshot: defaultdict[str, list[Task]] = defaultdict(list)
        for task in (task for task in run.later if task.kind != "response" and not self.follows_run(task)):
            by_snapshot[snapshot_of(task.target).rpartition("/")[2]].append(task)
        for name in snapshots:
            needed: set[str] = set()
            for task in reversed(by_snapshot[name]):  # the others need only files that stay
                if "snapshot" in task.sources or task.target in needed:
                    needed |= {task.target, *(need.target for need in task.needs)}
            tasks = [task for task in by_snapshot[name] if task.target in needed]
            is_restored = name in run.evolve.options.get("restore", ())
            if all(cast(AnyProduct, self.kinds[task.kind]).can_run_in_memory(task) for task in tasks) and not (
                is_restored and any(not self.missing(task) and not self.is_done(task) for task in tasks)
            ):  # a stale product is made again by its own task
                run.evolve.in_memory[name], run.evolve.options["spec"] = tasks, self.remembered_as

    def _are_expendable(self, simulation: Task, snapshots: set[str]) -> bool:
        """Tell whether these snapshots were going to be dropped anyway, and all their products are done."""
        run = self.by_run.get(simulation.target)
        if run is None or not run.later or run.later[-1].kind != "drop":
            return False
        users = [task for task in run.later if task.sources.get("snapshot", "").endswith(tuple(snapshots))]
        return snapshots <= set(run.later[-1].settings["snapshots"]) and all(map(self.is_done, users))

    def _add(self, task: Task) -> Task:
        if task.target not in self.tasks:
            self.inheritance.consider(task)
        return self.tasks.setdefault(task.target, task)

    def _add_family(self, runs: list[Run]) -> None:
        """Add runs that differ only in delta_b, and the responses that come from them."""
        tables, keys = self._add_tables(runs[0].model, runs[0].table_range), runs[0].keys
        analyses = {run.delta_b: self._add_run(run, tables) for run in runs}
        if keys.has_responses:
            spectra = {key: [task for task in own if task.kind == "power"] for key, own in analyses.items()}
            for task in stages.response_tasks(spectra, tables, keys.delta_b_k):
                self._add_later(self.by_run[f"{task.folder}/{RECORD}"], task)

    def _add_run(self, run: Run, tables: Task) -> list[Task]:
        """Add the tasks of one run, and return the tasks that analyse its snapshots."""
        if run.delta_b:
            tables = self._add(stages.patch_task(tables, run))
        initial = stages.initial_task(run, tables)
        named = stages.evolve_task(run, tables, initial)
        evolve = self._simulations.setdefault(named.digest, named)
        if evolve.target != named.target:
            self.aliases[run.model.name, run.box, named.labels["run"]] = evolve
        if evolve.target not in self.by_run:
            self.by_run[evolve.target] = RunTasks(self._add(initial), self._add(evolve), [])
        own = self.by_run[evolve.target]
        self._kept[evolve.target] |= set(run.keys.kept_redshifts)
        if "snapshot" in run.keys.products or not isinstance(run.keys.keep_snapshots, bool):
            asked = {snapshot_name(run.keys.redshifts.index(redshift)) for redshift in run.keys.kept_redshifts}
            if gone := asked.intersection((self.record(evolve) or {}).get("dropped", ())):
                self.lacking[evolve.target] |= gone
        dropped = () if self.simulates_again else tuple((self.record(evolve) or {}).get("dropped", ()))
        analysis = list(analysis_tasks(run, evolve, lambda path: path.endswith(dropped), self._is_made))
        if self._starts_again(evolve, analysis):  # and so it passes its dropped snapshots anyway
            self.starting_again.add(evolve.target)
            analysis = list(analysis_tasks(run, evolve, lambda _: False, self._is_made))
        for task in analysis:
            self._add_later(own, task)
        return analysis

    def _starts_again(self, simulation: Task, analysis: list[Task]) -> bool:
        """Tell whether an unfinished run has made progress, but has no checkpoint with all of its observers."""
        record = self.record(simulation)
        wanted = {
            task.digest
            for task in analysis
            if self.follows_run(task) and not cast(AnyProduct, self.kinds[task.kind]).comes_with
            if not self._is_made(task)
        }
        if not wanted or (record and not record.get("unfinished")):
            return False
        folders = {simulation.folder, self.inheritance.ancestors.get(simulation.folder, simulation.folder)}
        paths = [path for each in folders for path in (self.results / each).glob(f"checkpoint-*/{RECORD}")]
        saved = [set((records.read_json(path) or {}).get("observers", ())) for path in paths]
        return bool(saved or record) and not any(wanted <= each for each in saved)

    def _may_repeat(self, simulation: Task) -> bool:
        return self.simulates_again or simulation.target in self.starting_again

    def _add_later(self, run: RunTasks, task: Task) -> None:
        self.inheritance.consider(task)
        lacks = self._lacks(run, task)
        if lacks:
            self.lacking[run.evolve.target].add(task.sources["snapshot"].rpartition("/")[2])
        elif lacks := self._was_not_observed(run, task):
            self.lacking.setdefault(run.evolve.target, set())
        waits_in_vain = any(need.target in self.out_of_reach for need in task.needs) and not self.is_done(task)
        if (lacks and not self._may_repeat(run.evolve)) or waits_in_vain:
            self.out_of_reach[task.target] = task
        elif self._add(task) is task:
            run.later.append(task)

    def _lacks(self, run: RunTasks, task: Task) -> bool:
        """Tell whether a task is not done and needs a snapshot that was dropped."""
        snapshot = task.sources.get("snapshot", "").rpartition("/")[2]
        return snapshot in (self.record(run.evolve) or {}).get("dropped", ()) and not self._is_made(task)

    def _was_not_observed(self, run: RunTasks, task: Task) -> bool:
        """Tell whether a task follows a run that has ended without it."""
        record = self.record(run.evolve)
        return (
            self.follows_run(task) and record is not None and not record.get("unfinished") and not self._is_made(task)
        )

    def _is_made(self, task: Task) -> bool:
        """Tell whether a task is done, or can inherit its files."""
        self.inheritance.consider(task)
        return self.is_done(task)

    def _add_linear(self, grid: ExpandedGrid) -> None:
        """Add one linear spectrum for each cosmology and redshift, from the cosmology's widest tables."""
        for model, redshift in itertools.product(grid.models, grid.keys.redshifts):
            fitting = [tables for tables in self._tables[model.name].values() if _reach(tables)[1] >= redshift]
            tables = max(fitting, key=_reach) if fitting else self._add_tables(model, table_range(grid.keys))
            self._add(stages.linear_task(tables, redshift))

    def _add_tables(self, model: Model, extent: TableRange) -> Task:
        known = self._tables[model.name]
        if extent not in known:
            task = self._kept_tables.get((model.name, extent)) or stages.tables_task(model, extent)
            if transfers := stages.transfer_functions_of(task):
                first = self._solved.setdefault(transfers, task)
                task = task if first is task or self._is_made(task) else stages.tables_like(task, first)
            known[extent] = self._add(task)
        return known[extent]


def _names(alias: tuple[str, str, str]) -> dict[str, str]:
    return {"cosmology": alias[0], "box": alias[1]}


def _reach(tables: Task) -> tuple[float, float]:
    """Return the tables' highest k and z. A user's own tables count as unlimited, until a look-up in them fails."""
    extent = tables.settings.get("range", {})
    return extent.get("k_max", math.inf), extent.get("z_max", math.inf)

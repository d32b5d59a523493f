"""The tasks that train emulators. All that can be checked is checked here, before anything is simulated."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

from ginkaku.base.digests import SHORT, canonical_json, digest_of, identity, is_analysis
from ginkaku.base.errors import GinkakuError
from ginkaku.base.overdensities import name_of, parse_overdensity
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds import BY_OUTPUT, CURVES
from ginkaku.campaign.models import Model
from ginkaku.campaign.planning.selection import Row, selected
from ginkaku.campaign.planning.training_runs import Runs, TrainingRuns, training_runs
from ginkaku.campaign.spec.emulators import EmulatorKeys, check_spread, own_words, point_in, space_of_table
from ginkaku.campaign.spec.keys import Spec
from ginkaku.emulation.space import FEWEST, Space, fewest_cosmologies
from ginkaku.files.names import RECORD
from ginkaku.pipeline.simulation import EMULATOR
from ginkaku.pipeline.tables import TRUST_COLUMNS
from ginkaku.pipeline.tasks import Task

_NOT_SELECTED = ("task", "parameters", "kind", "path", "first redshift", "core seconds")


class Emulators:
    def __init__(
        self,
        spec: Spec,
        models: Mapping[str, Model],
        tasks: Mapping[str, Task],
        out_of_reach: Mapping[str, Task],
        rows_of: Callable[[Iterable[Task]], list[Row]],
    ) -> None:
        """Take the plan's tasks by target. Tasks in `out_of_reach` will not be made, so their runs are left out."""
        self._spec, self._models, self._tasks, self._every = spec, models, tasks, {**tasks, **out_of_reach}
        self._rows_of = rows_of

    def tasks(self) -> Iterator[Task]:
        for name, keys in self._spec.emulators.items():
            try:
                yield self._task(name, keys)
            except GinkakuError as error:
                raise GinkakuError(f"emulators.{name}: {error}") from None

    def _task(self, name: str, keys: EmulatorKeys) -> Task:
        keys = self._with_ranged_sample(keys)
        rows = self._rows(keys.kind)
        column = _column(keys, rows)
        of_runs, of_curves = _split(keys, rows)
        rows = selected(rows, keys.kind, self._with_design(of_runs))
        rows = self._under_one_name(rows)
        _check_curves(keys.kind, of_curves, rows)
        names, space = self._cosmologies({row["cosmology"] for row in rows})
        runs = training_runs(rows, set(names), lambda name: self._point(space, name))
        if keys.sample_noise == "keep":
            runs = runs._replace(further=None)
        names = [name for name in names if name in runs.levels[0]]
        if len(names) < (fewest := fewest_cosmologies(len(space.ranges))):
            raise GinkakuError(
                f"{len(space.ranges)} parameter(s) need at least {fewest} cosmologies, and it has {len(names)}; about "
                "ten for each parameter are usual"
            )
        check_spread(space, [self._point(space, name) for name in names], is_design=bool(self._spec.design))
        settings = {
            "kind": keys.kind,
            "column": column,
            "select": of_curves,
            "parameters": [[key, *ends] for key, ends in space.ranges.items()],
            "defaults": dict(space.defaults),
            "redshifts": runs.redshifts,
            "sample_noise": keys.sample_noise,
        }
        if not _is_own(rows) and keys.kind in BY_OUTPUT and BY_OUTPUT[keys.kind].takes_ranges:
            trained = next(row for row in rows if row["cosmology"] in names)
            ranges = trained["samples"][of_curves["sample"][0]]["hod"]["ranges"]
            settings["occupation"] = [[key, *ends] for key, ends in ranges.items()]
        options = self._options(runs, names, space)
        paths = [path for path in _paths_in(options) if self._makers[path].target in self._tasks]
        options["inputs"] = {path: self._makers[path].products[path] for path in paths}
        digest = identity(EMULATOR.name, settings, options["inputs"])
        path = f"emulators/{name}-{digest[:SHORT]}.hdf5"
        needs = {self._makers[path].target: self._makers[path] for path in paths}
        return EMULATOR.task(
            target=path,
            products={path: digest},
            settings=settings,
            labels={"emulator": name},
            needs=tuple(needs.values()),
            options=options,
        )

    def _with_ranged_sample(self, keys: EmulatorKeys) -> EmulatorKeys:
        """Turn to the tabulated means of a sample whose occupation has ranges, if the selection has one."""
        kind, asked = f"mean_{keys.kind.removeprefix('mean_')}", keys.select.get("sample")
        means = (task for task in self._every.values() if task.kind == kind and not is_analysis(task.settings))
        ranged = sorted({name for task in means for name in task.settings["samples"]})
        ranged = [name for name in ranged if not isinstance(asked, list) or name in map(str, asked)]
        if not ranged or keys.select.get("pair") == ["cb-cb"]:
            return keys
        if len(ranged) > 1 or (isinstance(asked, list) and len(asked) > 1):
            raise GinkakuError(
                f"a sample with ranges needs an emulator of its own: choose one with select: {{sample: {ranged[0]}}}"
            )
        return keys.model_copy(update={"kind": kind, "select": keys.select | {"sample": ranged}})

    def _rows(self, kind: str) -> list[Row]:
        """Return a row for each product of a kind, with the keys of its run and the settings of its analysis."""
        rows = self._rows_of(self._every.values())
        with_curves = dict.fromkeys(row["kind"] for row in rows if row["kind"] in CURVES or _is_own([row]))
        if kind in CURVES and kind not in with_curves:
            word = BY_OUTPUT[kind].word if kind in BY_OUTPUT else kind
            raise GinkakuError(f"the campaign makes no {kind}: add {word} to its products")
        if kind not in with_curves:
            raise GinkakuError(f"it needs a product that has curves: {unknown('kind', kind, with_curves)}")
        rows = [row for row in rows if row["kind"] == kind]
        for row in rows if kind != "linear" else ():
            simulation = self._every[f"{row['task'].folder}/{RECORD}"]
            # With the paper's rule, the first snapshot can decide the start, and so the small scales of later ones.
            first = row["redshifts"][0] if row["start"] == "paper" else None
            row |= {"first redshift": first, "core seconds": simulation.cost.core_seconds}
            row |= {key: value for key, value in _analysis_settings(row["task"]).items() if key not in row}
        return rows

    def _under_one_name(self, rows: list[Row]) -> list[Row]:
        """Give cosmologies that have the same parameters one name, so that each counts once in the validation."""
        present, first = {row["cosmology"] for row in rows}, dict[str, str]()
        names = {
            name: first.setdefault(canonical_json(self._models[name].parameters), name)
            for name in (*self._designed, *self._models)
            if name in present
        }
        return [row | {"cosmology": names[row["cosmology"]]} for row in rows]

    def _with_design(self, selection: dict[str, Any]) -> dict[str, Any]:
        """Replace the design's name in a selection by the design's cosmologies, as a grid does."""
        design = self._spec.design
        if design is None or design.name not in selection.get("cosmology", ()):
            return selection
        others = [name for name in selection["cosmology"] if name != design.name]
        simulated = {task.labels["cosmology"] for task in self._tasks.values() if task.kind == "evolve"}
        designed = [name for name in self._designed if name in simulated] or list(self._designed)
        return selection | {"cosmology": [*designed, *others]}

    def _cosmologies(self, present: set[str]) -> tuple[list[str], Space]:
        """Return the cosmologies to train on and their space, ordered so that any stretch covers the space."""
        spec = self._spec
        if spec.design:
            if not (names := [name for name in self._designed if name in present]):
                raise GinkakuError("no cosmology of the design has that product, or the selection leaves none")
            return names, Space(spec.design.ranges, spec.cosmology_defaults)
        models = [model for name, model in self._models.items() if name in present]
        return sorted(present, key=digest_of), space_of_table(models, spec.entries, spec.cosmology_defaults)

    def _point(self, space: Space, name: str) -> list[float]:
        if name in self._designed:
            return [self._designed[name][key] for key in space.ranges]
        words = own_words(self._spec.entries[name], self._spec.cosmology_defaults)
        point = point_in(space, self._models[name], words)
        if outside := space.outside(point):
            raise GinkakuError(f"{name} lies outside the design in {', '.join(outside)}")
        return list(point.values())

    def _options(self, runs: TrainingRuns, names: list[str], space: Space) -> dict[str, Any]:
        def listing(own: Runs) -> list[dict[str, Any]]:
            return [
                {
                    "realization": f"{seed} {realization}",
                    "products": [products[redshift]["path"] for redshift in runs.redshifts],
                    "tables": self._tables[products[runs.redshifts[0]]["cosmology"]],
                    "health": self._health_of(products[runs.redshifts[0]]["task"]),
                }
                for (seed, realization, _), products in own.items()
            ]

        examples = [next(iter(next(iter(level.values())).values()))[runs.redshifts[0]] for level in runs.levels]
        options = {
            "cosmologies": [
                {"name": name, "point": self._point(space, name), "tables": self._tables[name]} for name in names
            ],
            "levels": [{name: listing(own) for name, own in level.items()} for level in runs.levels],
            "accuracies": [row.get("accuracy", "") for row in examples],
            "box": [examples[0].get(key) for key in ("size", "particles")],
            "shares_phases": runs.shares_phases,
            "unused": runs.unused,
        }
        if runs.further:
            level, name, own = runs.further
            further = {"name": name, "level": level, "point": self._point(space, name), "runs": listing(own)}
            return options | {"further": further}
        return options

    def _health_of(self, task: Task) -> list[str]:
        """Return the paths of the health checks of all the runs that a product comes from."""
        folders = dict.fromkeys(each.folder for each in (task, *task.needs))
        return [self._health[folder] for folder in folders if folder in self._health]

    @cached_property
    def _designed(self) -> dict[str, dict[str, float]]:
        points = self._spec.design.cosmologies() if self._spec.design else {}
        return {name: point for name, point in points.items() if name in self._models}

    @cached_property
    def _makers(self) -> dict[str, Task]:
        return {path: task for task in self._every.values() for path in task.products}

    @cached_property
    def _health(self) -> dict[str, str]:
        """The path of each run's health check, by the run's folder."""
        return {task.folder: task.product for task in self._tasks.values() if task.kind == "health"}

    @cached_property
    def _tables(self) -> dict[str, str]:
        """The path of each cosmology's own tables, not its separate universes', by the cosmology's name."""
        tables = [task for task in self._tasks.values() if task.kind == "tables" and "delta_b" not in task.settings]
        return {task.labels["cosmology"]: task.product for task in reversed(tables)}


def is_within_reach(emulator: Task) -> bool:
    """Tell whether enough of an emulator's runs have their products, or the snapshots to make them from."""
    inputs, least = emulator.options["inputs"], fewest_cosmologies(len(emulator.settings["parameters"]))
    counts = [
        sum(all(path in inputs for run in runs for path in run["products"]) for runs in level.values())
        for level in emulator.options["levels"]
    ]
    return counts[0] >= least and min(counts) >= FEWEST


def _is_own(rows: list[Row]) -> bool:
    """Tell whether these products come from a user's analysis."""
    return is_analysis(rows[0]["task"].settings)


def _column(keys: EmulatorKeys, rows: list[Row]) -> str:
    """Return the column to emulate. For a user's analysis it is unchecked, as the columns are unknown until it runs."""
    if _is_own(rows):
        if keys.column is None:
            raise GinkakuError(f"give the column of {keys.kind} to emulate")
        return keys.column
    statistics = CURVES[keys.kind].statistics
    if keys.column is not None and keys.column not in statistics:
        raise GinkakuError(f"'{keys.kind}' products: {unknown('column', keys.column, statistics)}")
    return keys.column or next(iter(statistics))


def _split(keys: EmulatorKeys, rows: list[Row]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the selection into the keys that choose runs and the keys that choose rows within each product."""
    if not _is_own(rows):
        inside = {*CURVES[keys.kind].keys, *TRUST_COLUMNS} - {"node"} | {CURVES[keys.kind].x} & {"sample"}
        of_runs = [key for key in dict.fromkeys(key for row in rows for key in row) if key not in _NOT_SELECTED]
        for key in sorted(keys.select.keys() - inside - set(of_runs)):
            raise GinkakuError(f"select: {unknown('key', key, [*sorted(inside), *of_runs])}")
    else:
        inside = {key for key in keys.select if not any(key in row for row in rows)}
    of_curves = {key: value for key, value in keys.select.items() if key in inside}
    return {key: value for key, value in keys.select.items() if key not in inside}, of_curves


def _check_curves(kind: str, selection: dict[str, Any], rows: list[Row]) -> None:
    """Refuse a selection of curves that will not exist, for the keys whose values the spec determines."""
    if _is_own(rows):
        return
    samples = {name for row in rows for name in row.get("samples", ())}
    crosses = {f"{first}*{second}" for first in samples for second in samples if first != second}
    known = {"sample": [*sorted(samples), *sorted(crosses), ""], "axis": ["mean", "x", "y", "z"]}
    known["pair"] = ["cb-cb", "halo-cb", "halo-halo", "cross"]
    known["delta"] = list({name_of(each): None for row in rows for each in row.get("overdensities", ())})
    for key in selection.keys() & known.keys():
        for value in selection[key]:
            try:
                word = name_of(parse_overdensity(value)) if key == "delta" else str(value)
            except ValueError as error:
                raise GinkakuError(f"select.delta {error}") from None
            if word not in known[key]:
                raise GinkakuError(f"select: {unknown(key, value, filter(None, known[key]))}")


def _analysis_settings(task: Task) -> dict[str, Any]:
    """Return the settings of a task and of the products that it is made from, by their names in the catalogue."""
    settings: dict[str, Any] = {}
    if task.kind in ("evolve", "tables"):
        return settings
    for need in task.needs:
        settings |= _analysis_settings(need)
    if is_analysis(task.settings):
        own = {f"{task.kind}_{key}": value for key, value in task.settings.items() if key != "settings"}
        arguments = task.settings["settings"]  # whose names get a prefix only where another key has them
        return arguments | settings | own | {f"{task.kind}_{key}": value for key, value in arguments.items()}
    if task.kind not in BY_OUTPUT:
        return settings | task.settings
    kind = BY_OUTPUT[task.kind]
    own = kind.settings_class.implied() | task.settings
    return settings | {kind.key_names.get(key, key): value for key, value in own.items()}


def _paths_in(options: dict[str, Any]) -> Iterator[str]:
    yield from (cosmology["tables"] for cosmology in options["cosmologies"])
    sets = [runs for level in options["levels"] for runs in level.values()]
    for runs in [*sets, options.get("further", {}).get("runs", [])]:
        for run in runs:
            yield from (*run["products"], *run["health"], run["tables"])

"""What a campaign keeps of an earlier release's work. An upgrade never deletes or repeats a simulation by itself."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.campaign.planning import stages
from ginkaku.campaign.planning.inheritance import Inheritance
from ginkaku.campaign.spec.runs import Grid, Run
from ginkaku.campaign.tasks import Task
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.files.manifests import Manifest, Manifests, is_current
from ginkaku.files.names import run_row
from ginkaku.files.text import read_yaml

if TYPE_CHECKING:
    from ginkaku.campaign.planning.plan import Plan

_NAMES = ("cosmology", "box", "run")


def kept_tables(grids: Iterable[Grid], inheritance: Inheritance) -> dict[tuple[str, TableRange], Task]:
    """Find the tables of an earlier method that runs of these grids have begun with, by cosmology and range.

    All runs of such a cosmology go on using them, so that its realizations stay alike.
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


def check_upgrade(plan: "Plan") -> None:
    """Stop if new defaults would put new simulations in the place of those that an earlier release has made."""
    if problem := upgrade_problem(plan):
        raise GinkakuError(problem)


def upgrade_problem(plan: "Plan") -> str:
    """Return the message of `check_upgrade`, or nothing."""
    folders = [] if plan.simulates_again else list(dict.fromkeys(_replaced_runs(plan)))
    if not folders:
        return ""
    return (
        f"the defaults have changed since an earlier release simulated {len(folders)} run(s) in {plan.results}, and "
        f"this spec would now repeat them: {listed(folders, 6)}. To keep those runs and go on with them, name their "
        "settings in the spec, as CHANGELOG.md says under 'Keeping finished runs'. To simulate anew beside them, give "
        "`ginkaku run SPEC --simulate-again`, or `--config simulate_again=true`"
    )


def _replaced_runs(plan: "Plan") -> Iterator[str]:
    """Yield the folder of each earlier run that has begun, and whose twin in the plan differs only in the defaults."""
    own = plan.manifests.before(plan.remembered_as)
    if own and is_current(own):
        return
    earlier = [own] if own else [each for each in plan.manifests.by_name.values() if not is_current(each)]
    if not earlier:
        return
    kept = {run.evolve.folder for run in plan.by_run.values()} | set(plan.inheritance.ancestors.values())
    new = {
        _without_defaults(run_row(run.evolve.labels)) for run in plan.by_run.values() if not plan.is_done(run.evolve)
    }
    for manifest in earlier:
        folders = {path.rpartition("/")[0] for path in manifest["products"] if path.startswith("runs/")}
        by_names = {(*folder.split("/")[1:3], folder.rpartition("-")[2]): folder for folder in folders - kept}
        for row in manifest["runs"]:
            folder = by_names.get(tuple(row[key] for key in _NAMES))
            if folder and _without_defaults(row) in new and (plan.results / folder).is_dir():
                yield folder


def _without_defaults(row: dict[str, Any]) -> tuple[Any, ...]:
    """Return what tells a run from others, apart from its names, its redshifts and its numerical settings."""
    keys = [key for key in Cosmology.model_fields if key != "neutrinos"]  # which the first release's rows can lack
    return tuple(row.get(key) for key in (*keys, "tables", "size", "particles", "seed", "realization", "flipped"))


def earlier_manifest(spec: Path, results: Path | None) -> tuple[Path, str | None, Manifest] | None:
    """Return a spec's results folder, its name there and its manifest, if an earlier release was the last to run it.

    That needs only the spec's `name`, so stored results can be read before the spec is brought up to date.
    """
    given = read_yaml(spec)
    folder = results or Path("results", str(given.get("name", spec.stem)) if isinstance(given, dict) else spec.stem)
    manifests = Manifests(folder)
    name = manifests.name_of(spec)
    manifest = manifests.before(name)
    if manifest is None or is_current(manifest):
        return None
    return folder, name if name in manifests.by_name else None, manifest

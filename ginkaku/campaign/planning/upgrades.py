"""Handling a spec that an earlier release ran last. An upgrade never deletes or repeats a simulation by itself."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.campaign.planning.plan import Plan
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.files.manifests import Manifest, Manifests, is_current
from ginkaku.files.names import run_row
from ginkaku.files.text import read_yaml

_NAMES = ("cosmology", "box", "run")


def check_upgrade(plan: Plan) -> None:
    """Stop if new defaults would replace simulations that an earlier release has made."""
    if problem := upgrade_problem(plan):
        raise GinkakuError(problem)


def upgrade_problem(plan: Plan) -> str:
    """Return the message of `check_upgrade`, or an empty string."""
    folders = [] if plan.simulates_again else list(dict.fromkeys(_replaced_runs(plan)))
    if not folders:
        return ""
    return (
        f"the defaults have changed since an earlier release simulated {len(folders)} run(s) in {plan.results}, and "
        f"this spec would now repeat them: {listed(folders, 6)}. To keep those runs and go on with them, name their "
        "settings in the spec, as CHANGELOG.md says under 'Keeping finished runs'. To simulate anew beside them, give "
        "`ginkaku run SPEC --simulate-again`, or `--config simulate_again=true`"
    )


def _replaced_runs(plan: Plan) -> Iterator[str]:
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
    """Return the values that identify a run, apart from its names, its redshifts and its numerical settings."""
    # The first release's rows can lack `neutrinos`, and CAMB's count of neutrinos once gave another N_eff.
    keys = [key for key in Cosmology.model_fields if key not in ("neutrinos", "N_eff", "h", "Omega_de")]
    return tuple(row.get(key) for key in (*keys, "tables", "size", "particles", "seed", "realization", "flipped"))


def earlier_manifest(spec: Path, results: Path | None) -> tuple[Path, str | None, Manifest] | None:
    """Return a spec's results folder, its name there and its manifest, if an earlier release was the last to run it.

    Only the spec's `name` is read, so stored results can be opened before the spec is brought up to date.
    """
    given = read_yaml(spec)
    folder = results or Path("results", str(given.get("name", spec.stem)) if isinstance(given, dict) else spec.stem)
    manifests = Manifests(folder)
    name = manifests.name_of(spec)
    with suppress(GinkakuError):  # one that has been moved goes by its file's name, which is enough for reading
        name = name if name in manifests.by_name else manifests.find(spec.name)
    manifest = manifests.before(name)
    if manifest is None or is_current(manifest):
        return None
    return folder, name if name in manifests.by_name else None, manifest

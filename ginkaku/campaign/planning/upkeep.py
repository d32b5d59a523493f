"""Looking after a results folder: what is damaged, and what the spec no longer needs."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.base.digests import SHORT
from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.kinds import BY_OUTPUT
from ginkaku.campaign.planning.losses import Guard
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.atomic import write_errors
from ginkaku.files.locks import is_locked
from ginkaku.files.manifests import Manifest
from ginkaku.files.names import INITIAL, RECORD, incomplete_emulator, snapshot_of
from ginkaku.files.places import labels_at
from ginkaku.files.records import is_whole, read_json

_FOLDERS = ("tables", "linear", "initial", "runs", "emulators", "figures")
_DIGEST = "-[0-9a-f]{10}"
_RUN = rf"[^/]+/[^/]+/r\d+(?:-flipped)?(?:-delta_b[+-][\d.e-]+)?{_DIGEST}"
_PRODUCT = re.compile(
    rf"(tables/[^/]+|linear/[^/]+/z[\d.e+-]+|(?P<run>runs/{_RUN})/(?P<kind>\w+)_\d{{3}}){_DIGEST}\.hdf5"
    rf"|emulators/[^/]+{_DIGEST}(-incomplete)?\.hdf5|figures/(?P<figure>\w+){_DIGEST}\.png"
)
_OF_A_RUN = re.compile(
    rf"((?:runs|initial)/{_RUN})/"
    r"((snap_\d+|initial)(\.\d+)?\.hdf5|(record|progress)\.json|\.lock|\.owner|\.(done|dropped)-\w+|"
    rf"checkpoint-\d+/((part\.\d+|observed{_DIGEST})\.h5|record\.json)|observed{_DIGEST}/piece\.\d+\.h5|"
    rf"(checkpoint-\d+/|observed{_DIGEST}/)?\..+\.partial(/\w+)?)"
)
_IN_PARTS_FOLDER = re.compile(r"\.parts/([0-9a-f]{8}\.\d+\.h5|\.[^/]+\.partial/\w+)$")


def problems(results: Path, manifest: Manifest, stale: Collection[str]) -> Iterator[str]:
    """Yield, for each file of a manifest that should be there, what is wrong with it or an empty string."""
    record_in = cache(lambda folder: read_json(results / folder / RECORD) or {})
    for path, digest in manifest["products"].items():
        folder, _, name = path.rpartition("/")
        is_snapshot = re.fullmatch(r"snap_\d{3}\.hdf5", name)
        record = record_in(folder) if is_snapshot else {}  # other files may be deleted, and are then made again
        has_ended = record and not record.get("unfinished")
        if folder != "figures" and name not in record.get("dropped", ()) and (has_ended or _exists(results / path)):
            problem = _problem(results, path, digest, has_particles=bool(is_snapshot) or name == INITIAL)
            yield problem or (f"{results / path} is stale: what it was made from has changed" if path in stale else "")


class Superseded(NamedTuple):
    files: list[Path]
    irreplaceable: list[Path]  # further ones, which only a new simulation could restore


def superseded(plan: Plan, *, initial: bool = False, forgotten: Collection[str] = ()) -> Superseded:
    """Return GINKAKU's files that no spec of the folder names, and with `initial` finished runs' initial conditions.

    Whatever else lies in the folder is the user's. A run that is being written is left alone.
    """
    wanted, results = _wanted(plan, initial, forgotten), plan.results
    folders = {path.rpartition("/")[0] for path in wanted} | set(plan.inheritance.ancestors.values())
    have = {Path(path).name for path in wanted if snapshot_of(path) and (results / path).exists()}
    of_runs, named, ours = [], [], {None, *plan.kinds, *BY_OUTPUT}  # with the names of earlier analyses
    for path in sorted(path for folder in _FOLDERS for path in (results / folder).rglob("*") if path.is_file()):
        relative = _IN_PARTS_FOLDER.sub("", path.relative_to(results).as_posix())  # parts go with heads
        if of_run := _OF_A_RUN.fullmatch(relative):
            if of_run[1] not in folders and not is_locked(results / of_run[1]):
                of_runs.append(path)
        elif (product := _PRODUCT.fullmatch(relative)) and relative not in wanted:
            name = product["kind"] or product["figure"]
            if name not in ours and product["kind"] and _is_as_named(path):
                ours.add(name)
            named.append((path, relative, name))
    guard, found, spared = Guard(plan), list[Path](), list[Path]()
    # A slip in the spec may show only while its runs are under way, so the old ones stay until those have ended.
    is_too_early = not has_simulated(plan)
    for path, relative, name in named:
        if name in ours:
            is_lost = Path(relative).name not in have and guard.is_irreplaceable(relative)
            is_lost |= is_too_early and not relative.startswith("figures/")
            (spared if is_lost else found).append(path)
    homes = {parent for path in spared for parent in path.parents[:2]}
    for path in of_runs:  # a record says what its products are of
        is_simulated = is_too_early and path.is_relative_to(results / "runs")
        (spared if is_simulated or (path.name == RECORD and path.parent in homes) else found).append(path)
    return Superseded(sorted(found), sorted(spared))


def has_simulated(plan: Plan) -> bool:
    """Tell whether all of a spec's simulations have ended."""
    return all(plan.is_done(run.evolve) for run in plan.by_run.values())


def _wanted(plan: Plan, initial: bool, forgotten: Collection[str]) -> set[str]:
    """Return the paths that this spec and the folder's other specs want, and the paths yet to be inherited from."""
    paths = {path for task in plan.tasks.values() if task.kind != "initial" for path in task.products}
    paths |= {run.initial.product for run in plan.by_run.values() if not (initial and plan.is_done(run.evolve))}
    paths |= {*plan.inheritance.links.values(), *plan.reads}
    for name, manifest in plan.manifests.by_name.items():
        # This spec's own manifest counts too, unless it has run as it now stands.
        if name not in forgotten and (name != plan.remembered_as or manifest["digest"] != plan.manifest["digest"]):
            paths |= set(manifest.get("reads", ()))
            runs = {path.rpartition("/")[0] for path in manifest["products"] if path.startswith("runs/")}
            has_ended = initial and all(is_whole(plan.results / run) for run in runs)
            paths |= {path for path in manifest["products"] if not (has_ended and path.startswith("initial/"))}
    unmade = [path for path in paths if path.startswith("emulators/") and not (plan.results / path).exists()]
    return paths | set(map(incomplete_emulator, unmade))


def delete(files: list[Path], results: Path) -> None:
    """Delete files and the folders left empty.

    Records and head files go first, so that an interruption leaves nothing that looks complete.
    """
    for path in sorted(files, key=lambda path: (path.name != RECORD, path.suffix != ".hdf5")):
        with write_errors(path):
            path.unlink(missing_ok=True)
    for folder in sorted(
        {parent for path in files for parent in path.parents if results in parent.parents}, reverse=True
    ):
        with suppress(OSError):
            folder.rmdir()


def _is_as_named(path: Path) -> bool:
    """Tell whether a product has the name that GINKAKU gave it, unlike a copy that the user made."""
    from ginkaku.files.products import StoredProduct

    try:
        made = StoredProduct(path).provenance
    except GinkakuError:
        return False
    return bool(re.fullmatch(rf"{made.kind}_\d+-{made.digest[:SHORT]}\.hdf5", path.name))


def _exists(path: Path) -> bool:
    return path.exists() or path.with_suffix(".0.hdf5").exists()


def _problem(results: Path, relative: str, digest: str, *, has_particles: bool) -> str:
    try:
        found, labels = _verified(results, relative, has_particles)
        labels_at(relative, labels)
    except GinkakuError as error:
        return str(error)
    return "" if found == digest else f"{results / relative} is not the product that its name says"


def _verified(results: Path, relative: str, has_particles: bool) -> tuple[str, dict[str, Any]]:
    """Verify a file, and return its digest and labels. Readers are imported here, since `prune` needs none to list."""
    path = results / relative
    if has_particles:
        from ginkaku.files.snapshot_headers import open_snapshot
        from ginkaku.files.snapshots import verify_snapshot

        snapshot = open_snapshot(path)
        return verify_snapshot(snapshot), snapshot.provenance.labels if snapshot.provenance else {}
    if relative.startswith("tables/"):
        from ginkaku.cosmology.tables import read_tables

        return read_tables(path)[1], {}
    from ginkaku.files.products import StoredProduct

    product = StoredProduct(path)
    product.verify()
    return product.provenance.digest, product.provenance.labels

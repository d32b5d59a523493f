"""Looking after a results folder: what is damaged, and what the spec no longer needs."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ginkaku.base.digests import SHORT
from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.kinds import BY_OUTPUT
from ginkaku.campaign.planning.plan import Plan
from ginkaku.files.atomic import write_errors
from ginkaku.files.locks import is_locked
from ginkaku.files.names import RECORD

_FOLDERS = ("tables", "linear", "initial", "runs", "figures")
_DIGEST = "-[0-9a-f]{10}"
_RUN = rf"[^/]+/[^/]+/r\d+(?:-flipped)?(?:-delta_b[+-][\d.e-]+)?{_DIGEST}"
_PRODUCT = re.compile(
    rf"(tables/[^/]+|linear/[^/]+/z[\d.e+-]+|(?P<run>runs/{_RUN})/(?P<kind>\w+)_\d{{3}}){_DIGEST}\.hdf5"
    rf"|figures/(?P<figure>\w+){_DIGEST}\.png"
)
_OF_A_RUN = re.compile(
    rf"((?:runs|initial)/{_RUN})/"
    r"((snap_\d+|initial)(\.\d+)?\.hdf5|(record|progress)\.json|\.lock|\.owner|\.(done|dropped)-\w+|"
    r"checkpoint-\d+/(part\.\d+\.h5|record\.json)|(checkpoint-\d+/)?\..+\.partial(/\w+)?)"
)
_IN_PARTS_FOLDER = re.compile(r"\.parts/([0-9a-f]{8}\.\d+\.h5|\.[^/]+\.partial/\w+)$")


def problems(plan: Plan) -> Iterator[str]:
    """For each file of the spec that should be there, what is wrong with it or nothing."""
    for task in plan.tasks.values():
        record = plan.record(task) if task.stage == "evolve" else None  # initial conditions may be deleted freely
        for path, digest in task.products.items() if task.stage != "figure" else ():
            if not path.endswith(tuple((record or {}).get("dropped", ()))) and (record or _exists(plan.results / path)):
                yield _problem(plan.results / path, task.stage, digest)


def superseded(plan: Plan, *, initial: bool = False) -> list[Path]:
    """Our own files that the spec does not name, and with `initial` the initial conditions that no run still needs.

    Whatever else lies in the folder is the user's. A run that is being written is left alone, and so are the
    earlier products of a run whose snapshots were dropped before the new ones could be made.
    """
    current = {path for task in plan.tasks.values() for path in task.products}
    runs = {own.evolve.folder for own in plan.by_run.values()}
    runs |= {own.initial.folder for own in plan.by_run.values() if not (initial and plan.is_done(own.evolve))}
    found, irreplaceable = [], {task.folder for task in plan.out_of_reach.values()}
    named, ours = [], {None, *plan.kinds, *BY_OUTPUT}  # the names of kinds and figures, with those of earlier analyses
    for path in sorted(path for folder in _FOLDERS for path in (plan.results / folder).rglob("*") if path.is_file()):
        relative = _IN_PARTS_FOLDER.sub("", path.relative_to(plan.results).as_posix())  # parts go with heads
        if of_run := _OF_A_RUN.fullmatch(relative):
            if of_run[1] not in runs and not is_locked(plan.results / of_run[1]):
                found.append(path)
        elif (product := _PRODUCT.fullmatch(relative)) and relative not in current:
            name = product["kind"] or product["figure"]
            if name not in ours and product["kind"] and _is_as_named(path):
                ours.add(name)
            if product["run"] not in irreplaceable:
                named.append((path, name))
    found += [path for path, name in named if name in ours]
    return sorted(found)


def delete(files: list[Path], results: Path) -> None:
    """Records and heads go first, so that an interruption leaves nothing that passes for whole. Empty folders go."""
    for path in sorted(files, key=lambda path: (path.name != RECORD, path.suffix != ".hdf5")):
        with write_errors(path):
            path.unlink(missing_ok=True)
    for folder in sorted(
        {parent for path in files for parent in path.parents if results in parent.parents}, reverse=True
    ):
        with suppress(OSError):
            folder.rmdir()


def _is_as_named(path: Path) -> bool:
    """Whether a product has the name that we gave it, unlike a copy of the user's."""
    from ginkaku.files.products import Product

    try:
        made = Product(path).provenance
    except GinkakuError:
        return False
    return bool(re.fullmatch(rf"{made.kind}_\d+-{made.digest[:SHORT]}\.hdf5", path.name))


def _exists(path: Path) -> bool:
    return path.exists() or path.with_suffix(".0.hdf5").exists()


def _problem(path: Path, stage: str, digest: str) -> str:
    try:
        return "" if _verified_digest(path, stage) == digest else f"{path} is not the product that its name says"
    except GinkakuError as error:
        return str(error)


def _verified_digest(path: Path, stage: str) -> str:
    """The readers are imported here, since listing what to prune needs none of them."""
    if stage in ("initial", "evolve"):
        from ginkaku.files.snapshot_headers import open_snapshot
        from ginkaku.files.snapshots import verify_snapshot

        return verify_snapshot(open_snapshot(path))
    if stage == "tables":
        from ginkaku.cosmology.tables import read_tables

        return read_tables(path)[1]
    from ginkaku.files.products import Product

    product = Product(path)
    product.verify()
    return product.provenance.digest

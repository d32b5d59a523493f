"""Whether haloes belong to a snapshot. A run repeated on other ranks has the same digest, but other particles."""

from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import Product
from ginkaku.files.snapshot_headers import Snapshot
from ginkaku.files.snapshot_settings import GivenHeader


def fingerprint(snapshot: Snapshot, digest: str) -> str:
    """`digest` is from reading all of the snapshot's particles."""
    return snapshot.provenance.checksum if snapshot.provenance else digest


def check_same_particles(halos: Provenance, path: Path, snapshot: Snapshot, digest: str) -> None:
    if halos.notes["particles"] == fingerprint(snapshot, digest):
        return
    if halos.inputs["snapshot"] == digest:
        raise GinkakuError(
            f"{snapshot.path} was made anew since {path} was found in it, and differs by rounding: delete that file, "
            "the snapshot's subsample and its other products that need haloes, to have them made again"
        )
    raise _of_another(halos, path, str(snapshot.path), snapshot.given.as_dict())


def check_same_subsample(halos: Provenance, path: Path, subsample: Product) -> None:
    made = subsample.provenance
    if halos.notes["particles"] == made.notes["particles"]:
        return
    if halos.inputs["snapshot"] == made.inputs["snapshot"]:
        raise GinkakuError(
            f"{path} and {subsample.path} are from two makings of one snapshot, which differ by rounding: delete the "
            "older, and make it again from the snapshot"
        )
    raise _of_another(halos, path, f"that of {subsample.path}", made.notes["header"])


def _of_another(halos: Provenance, path: Path, snapshot: str, given: dict[str, Any]) -> GinkakuError:
    theirs = halos.notes.get("header", {})
    differing = [key for key in theirs | given if theirs.get(key) != given.get(key)]
    hint = f", or they were found with another --header {', '.join(differing)}" if differing else ""
    return GinkakuError(f"{path} has the haloes of another snapshot than {snapshot}{hint}")


def as_for_halos(given: GivenHeader, halos: Provenance) -> GivenHeader:
    """What was said of a snapshot when its haloes were found, and what is said now."""
    return GivenHeader.parse(halos.notes.get("header", {}) | given.as_dict())

"""Checks that haloes belong to a snapshot. A run repeated on other ranks has the same digest, but other particles."""

from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.products import StoredProduct
from ginkaku.files.snapshot_settings import GivenHeader
from ginkaku.pipeline.snapshot_data import SnapshotData


def check_same_particles(halos: StoredProduct, snapshot: SnapshotData) -> None:
    """Refuse haloes that were found in other particles."""
    if halos.provenance.notes["particles"] == snapshot.fingerprint():
        return
    if halos.provenance.inputs["snapshot"] == snapshot.digest:
        raise GinkakuError(
            f"{snapshot.file.path} was made anew since {halos.path} was found in it, and differs by rounding: delete "
            "that file, the snapshot's subsample and its other products that need haloes, to have them made again"
        )
    raise _of_another(halos, str(snapshot.file.path), snapshot.file.given.as_dict())


def check_same_subsample(halos: StoredProduct, subsample: StoredProduct) -> None:
    """Refuse haloes and a subsample that come from different particles."""
    made = subsample.provenance
    if halos.provenance.notes["particles"] == made.notes["particles"]:
        return
    if halos.provenance.inputs["snapshot"] == made.inputs["snapshot"]:
        raise GinkakuError(
            f"{halos.path} and {subsample.path} are from two makings of one snapshot, which differ by rounding: delete "
            "the older, and make it again from the snapshot"
        )
    raise _of_another(halos, f"that of {subsample.path}", made.notes["header"])


def _of_another(halos: StoredProduct, snapshot: str, given: dict[str, Any]) -> GinkakuError:
    theirs = halos.provenance.notes.get("header", {})
    differing = [key for key in theirs | given if theirs.get(key) != given.get(key)]
    hint = f", or they were found with another --header {', '.join(differing)}" if differing else ""
    return GinkakuError(f"{halos.path} has the haloes of another snapshot than {snapshot}{hint}")


def as_for_halos(given: GivenHeader, halos: Provenance) -> GivenHeader:
    """Merge the --header with which haloes were found with the --header that is given now, which wins."""
    return GivenHeader.parse(halos.notes.get("header", {}) | given.as_dict())

"""Whether haloes belong to a snapshot. A run repeated on other ranks has the same digest, but other particles."""

from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.files.hdf5 import Provenance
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
            "and the snapshot's other products that need haloes, to have them made again"
        )
    raise GinkakuError(f"{path} has the haloes of another snapshot than {snapshot.path}")


def as_for_halos(given: GivenHeader, halos: Provenance) -> GivenHeader:
    """What was said of a snapshot when its haloes were found, and what is said now."""
    return GivenHeader.parse(halos.notes.get("header", {}) | given.as_dict())

"""Whether haloes belong to a snapshot. A run repeated on other ranks has the same digest, but other particles."""

from pathlib import Path

from ginkaku.base.errors import GinkakuError
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.snapshot_headers import Snapshot


def fingerprint(snapshot: Snapshot, digest: str) -> str:
    """`digest` is from reading all of the snapshot's particles."""
    return snapshot.provenance.checksum if snapshot.provenance else digest


def check_same_particles(halos: Provenance, path: Path, snapshot: Snapshot, digest: str) -> None:
    if halos.notes["particles"] == fingerprint(snapshot, digest):
        return
    if halos.inputs["snapshot"] == digest:
        raise GinkakuError(
            f"{snapshot.path} was made anew since {path} was found in it: delete that, to have it made again"
        )
    raise GinkakuError(f"{path} has the haloes of another snapshot than {snapshot.path}")

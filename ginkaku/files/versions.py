"""The format version that every file carries. files/migrations.py says how the earlier ones differ."""

from pathlib import Path

from ginkaku.base.errors import GinkakuError

HDF5_VERSION = 3  # of HDF5 files that have a provenance
MANIFEST_VERSION = 3
FORMAT_VERSION = 1  # of all other files: records, locks, caches and exports


def check_version(path: Path, version: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a file that has no format version, or one from a later release."""
    if version is None:
        raise GinkakuError(f"{path} has no format_version, so it is not in one of GINKAKU's formats")
    if not any(version == known for known in range(1, newest + 1)):
        raise GinkakuError(f"{path} has format version {version}, but this release reads up to {newest}: upgrade it")

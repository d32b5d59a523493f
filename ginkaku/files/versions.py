"""The format version that every file carries."""

from pathlib import Path

from ginkaku.base.errors import GinkakuError

FORMAT_VERSION = 1
IN_PARTS_VERSION = 2  # only of the head file of a product in parts, so that earlier releases still read all others


def check_version(path: Path, version: object, readable: int = FORMAT_VERSION) -> None:
    if version is None:
        raise GinkakuError(f"{path} has no format_version, so it is not in one of GINKAKU's formats")
    if version != readable:
        raise GinkakuError(f"{path} has format version {version}, but this release reads {readable}: upgrade it")

"""The format version that every file carries."""

from pathlib import Path

from ginkaku.base.errors import GinkakuError

FORMAT_VERSION = 1


def check_version(path: Path, version: object) -> None:
    if version is None:
        raise GinkakuError(f"{path} has no format_version, so it is not in one of GINKAKU's formats")
    if version != FORMAT_VERSION:
        raise GinkakuError(f"{path} has format version {version}, but this release reads {FORMAT_VERSION}: upgrade it")

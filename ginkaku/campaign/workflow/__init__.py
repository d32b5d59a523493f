"""Running a plan through Snakemake."""

from pathlib import Path

from ginkaku.base.version import PACKAGE


def workflow_folder() -> Path:
    """Return the folder of the Snakefile and example campaigns: inside a wheel, or beside a checkout's package."""
    return PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent

"""The options that name a file to write. No such file may replace a campaign's file, or pass for one."""

import re
from pathlib import Path

from typer import Option

from ginkaku.base.errors import GinkakuError
from ginkaku.files.names import MANIFEST

_OF_A_CAMPAIGN = re.compile(
    r"campaign\.json|specs/.*\.json|(tables|linear|initial|runs|emulators|figures)/"
    r".*-[0-9a-f]{10}((-incomplete)?\.(hdf5|png)(\.parts/.*)?|/((snap_\d+|initial)(\.\d+)?\.hdf5|\w+\.json|checkpoint-.*))?"
)


def outside_campaigns(path: Path | None) -> Path | None:
    """Return a path, but refuse any that a campaign's results use for a product, a run or a record."""
    for real in dict.fromkeys([path.resolve(), path.parent.resolve() / path.name]) if path else ():
        for folder in real.parents:
            is_ours = _OF_A_CAMPAIGN.fullmatch(real.relative_to(folder).as_posix())
            if is_ours and ((folder / MANIFEST).exists() or (folder / "specs").is_dir()):
                raise GinkakuError(
                    f"{path} belongs to the campaign in {folder}, so no command may write there: choose another name. "
                    "To change a campaign's product, edit its spec"
                )
    return path


def out_option(text: str, metavar: str = "FILE", *names: str) -> object:
    return Option(*names, metavar=metavar, help=text, callback=outside_campaigns)

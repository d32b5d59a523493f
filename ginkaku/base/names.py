"""Names that users give. They go into paths, commands and pages, so they are kept plain."""

import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator

_NAME = r"[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}"


def _check_name(name: str) -> str:
    if not re.fullmatch(_NAME, name):
        raise ValueError(
            f"{name!r} cannot be a name, since names go into paths: use up to 64 letters, digits and _ . + -, "
            "and begin with a letter or a digit"
        )
    return name


Name = Annotated[str, AfterValidator(_check_name)]


def listed(names: Sequence[str], most: int = 8) -> str:
    """For a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

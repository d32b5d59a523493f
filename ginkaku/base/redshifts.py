"""Lists of output redshifts."""

import itertools
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from ginkaku.base.settings import Settings


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | int | float) else given


def _in_order_of_time(redshifts: list[float]) -> list[float]:
    ordered = sorted((redshift + 0.0 for redshift in redshifts), reverse=True)
    for earlier, later in itertools.pairwise(ordered):
        if earlier - later < 1e-9:
            raise ValueError(f"{later:g} is listed twice")
    return ordered


Redshifts = Annotated[
    list[Annotated[float, Field(ge=0, le=399)]],
    Field(min_length=1, max_length=1000),
    BeforeValidator(_as_list),
    AfterValidator(_in_order_of_time),
]


class _Listed(Settings):
    redshifts: Redshifts


def parse_redshifts(text: str) -> list[float]:
    """From a list such as 3,1,0."""
    return _Listed.parse({"redshifts": text.split(",")}).redshifts

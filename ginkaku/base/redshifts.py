"""Lists of output redshifts, and the checks that other lists in a spec share with them."""

import itertools
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from ginkaku.base.settings import Settings

OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str | int | float) else given)


def in_order(*, apart: float, falling: bool = False) -> AfterValidator:
    """Sorts a list of numbers, and refuses two that are not that far `apart`."""

    def check(values: list[float]) -> list[float]:
        ordered = sorted((value + 0.0 for value in values), reverse=falling)
        for first, second in itertools.pairwise(ordered):
            if abs(first - second) < apart:
                raise ValueError(f"{second:g} is listed twice")
        return ordered

    return AfterValidator(check)


Redshifts = Annotated[
    list[Annotated[float, Field(ge=0, le=399)]],
    Field(min_length=1, max_length=1000),
    OneOrMore,
    in_order(apart=1e-9, falling=True),
]


class _Listed(Settings):
    redshifts: Redshifts


def parse_redshifts(text: str) -> list[float]:
    """From a list such as 3,1,0."""
    return _Listed.parse({"redshifts": text.split(",")}).redshifts

"""The density that bounds a halo, as users name it: a number over the mean density, or 200m, 500c or vir."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, WithJsonSchema

_HIGHEST = 1e6


def parse_overdensity(given: Any) -> float | str:
    """One over the mean density becomes a number, however it was written. The others stay text."""
    text = str(given).strip().lower()
    if text == "vir":
        return text
    found = re.fullmatch(r"([\d.]+(?:e[+-]?\d+)?)([mc]?)", text)
    if found is None or found[1].count(".") > 1 or not 1 < float(f"0{found[1]}") <= _HIGHEST:
        raise ValueError(
            f"should be a number above 1 and up to {_HIGHEST:g}, which counts from the mean density, or a name such as "
            f"200m, 500c or vir, but is {given!r}"
        )
    return f"{float(found[1]):.10g}c" if found[2] == "c" else float(found[1])


def name_of(overdensity: float | str) -> str:
    return overdensity if isinstance(overdensity, str) else f"{overdensity:.10g}m"


def in_order(overdensities: list[float | str]) -> list[float | str]:
    """Each once, with the numbers first."""
    return sorted(set(overdensities), key=lambda each: (isinstance(each, str), each))


Overdensity = Annotated[
    float | str,
    BeforeValidator(parse_overdensity),
    WithJsonSchema({"type": ["number", "string"], "description": "over the mean density, or such as 200c or vir"}),
]

"""The base of all validated settings, and the wording of their errors."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, ClassVar, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator, model_validator

from ginkaku.base.errors import GinkakuError


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the likeliest fix."""
    known = list(known)
    by_lower_case = {option.lower(): option for option in known}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.7)
    advice = f"did you mean '{by_lower_case[close[0]]}'?" if close else f"choose from {', '.join(known)}"
    return f"unknown {what} '{name}'; {advice}"


def rounding_of(value: float) -> float:
    """By how much a number may have been rounded: half of its last digit, but no more than half of its third."""
    if value == 0:
        return 0.0
    digits = Decimal(repr(value)).normalize()
    return 0.5 * 10.0 ** min(int(digits.as_tuple().exponent), digits.adjusted() - 2)


class Settings(BaseModel):
    """Frozen settings that refuse unknown keys, non-finite numbers, and true or false in place of a number."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    silent_defaults: ClassVar[tuple[str, ...]] = ()  # keys that stay out of digests while they have their default

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(cls.explain_unknown(key))
        return given

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[str(info.field_name)].annotation if isinstance(value, bool) else bool
        if bool not in (kind, *get_args(kind)):
            raise ValueError(f"{str(value).lower()} is not a value that this key takes")
        return value

    @field_validator("*", mode="after")
    @classmethod
    def _drop_the_sign_of_zero(cls, value: Any) -> Any:
        return value + 0.0 if isinstance(value, float) else value  # -0.0 would have a digest of its own

    @classmethod
    def explain_unknown(cls, key: object) -> str:
        return unknown("key", key, cls.model_fields)

    @classmethod
    def parse(cls, given: Any, where: str = "") -> Self:
        """Validate a user's input. `where` is its place in their file, for the error message."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise GinkakuError(_describe(error, where)) from None

    @classmethod
    def implied(cls) -> dict[str, Any]:
        """The values of the keys that `as_dict` may leave out."""
        return {key: cls.model_fields[key].default for key in cls.silent_defaults}

    def as_dict(self) -> dict[str, Any]:
        silent = {key for key, default in self.implied().items() if getattr(self, key) == default}
        values = self.model_dump(mode="json", exclude=silent)
        return {key: _with_silence(getattr(self, key), dumped) for key, dumped in values.items()}


def _with_silence(value: Any, dumped: Any) -> Any:
    """Settings within settings have silent defaults too."""
    if isinstance(value, Settings):
        return value.as_dict()
    if isinstance(value, dict):
        return {key: _with_silence(value[key], each) for key, each in dumped.items()}
    return dumped


def _describe(error: ValidationError, where: str) -> str:
    problems = []
    for problem in error.errors():
        place = ".".join(str(part) for part in (where, *problem["loc"]) if part not in ("", "[key]"))
        if problem["type"] == "value_error":
            text = str(problem["ctx"]["error"])
        elif problem["type"] == "missing":
            text = "this key is required"
        else:
            wanted = "should be a mapping" if problem["type"] == "model_type" else problem["msg"]
            text = f"{wanted.removeprefix('Input ')}, but is {reprlib.repr(problem['input'])}"
        problems.append(f"{place}: {text}" if place else text)
    return "; ".join(problems)

"""The `emulators` key of a spec, and the space of cosmologies that they cover."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, JsonValue, field_validator

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.campaign.models import Model
from ginkaku.cosmology.layers import layered
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.vocabulary import FORM_OF, FORMS
from ginkaku.emulation.space import Space
from ginkaku.files.text import with_types

_SAME = 2e-3  # admits the rounding in a table that gives one quantity in two forms


class EmulatorKeys(Settings):
    """An emulator of one statistic, over the design's parameters and redshift."""

    kind: Annotated[str, Field(description="a product that has curves, such as power, or an analysis of your own")]
    column: Annotated[str | None, Field(description="its statistic; by default its usual one, such as P_cb")] = None
    select: Annotated[
        dict[str, JsonValue], BeforeValidator(with_types), Field(description="runs and curves, as in the catalogue")
    ] = Field(default_factory=dict)

    @field_validator("select")
    @classmethod
    def _as_lists(cls, given: dict[str, Any]) -> dict[str, Any]:
        lists = {key: value if isinstance(value, list) else [value] for key, value in given.items()}
        for key, values in lists.items():
            if not values or not all(isinstance(value, str | int | float) and value == value for value in values):
                raise ValueError(f"{key} should have a value, or a list of some, but has {given[key]!r}")
        return lists


def space_of_table(models: list[Model], entries: Mapping[str, Mapping[str, Any]], defaults: Mapping[str, Any]) -> Space:
    """Without a design, the parameters are the words in which the cosmologies differ, one for each quantity."""
    for model in models:
        if not isinstance(model.source, Cosmology):
            raise GinkakuError(f"{model.name} has tables of your own, and so no parameters to emulate over")
    words = {model.name: own_words(entries[model.name], defaults) for model in models}
    first, by_quantity = words[models[0].name], dict[str, str]()
    fixed = {key: value for key, value in first.items() if all(own.get(key) == value for own in words.values())}
    for key in dict.fromkeys(key for own in words.values() for key in own if key not in fixed):
        by_quantity.setdefault(FORMS[FORM_OF[key]].quantity, key)
    if "expansion" in by_quantity:  # from which dark energy follows
        by_quantity.pop("dark energy", None)
    unbounded = Space(dict.fromkeys(by_quantity.values(), (0, 0)), fixed)
    points = [point_in(unbounded, model, words[model.name]) for model in models]
    ranges = {key: (min(each[key] for each in points), max(each[key] for each in points)) for key in unbounded.ranges}
    varying = {key: (low, high) for key, (low, high) in ranges.items() if low < high}
    if not varying:
        raise GinkakuError("there is nothing to emulate over: add a design, or cosmologies that differ")
    return Space(varying, fixed | {key: ranges[key][0] for key in ranges.keys() - varying.keys()})


def own_words(entry: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A cosmology's words with its defaults, each under its first name."""
    given = {key: value for key, value in entry.items() if key not in ("seed", "tables")}
    return layered(defaults, given)


def point_in(space: Space, model: Model, words: Mapping[str, Any]) -> dict[str, float]:
    """An error says why, if the cosmology is not one of the space's."""
    try:
        if not isinstance(model.source, Cosmology):
            raise GinkakuError("it has tables of your own")
        point = space.point_of(model.source, words)
        if differing := space.differences(model.source, point, _SAME):
            raise GinkakuError(f"it differs from the others in {', '.join(differing)}")
    except GinkakuError as error:
        raise GinkakuError(f"{model.name} has no place among the emulator's cosmologies: {error}") from None
    return point

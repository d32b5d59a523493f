"""The `emulators` key of a spec, and the space of cosmologies that an emulator covers."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, JsonValue, field_validator

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.campaign.models import Model
from ginkaku.cosmology.layers import layered
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.vocabulary import FORM_OF
from ginkaku.emulation.space import Space
from ginkaku.files.text import with_types

_SAME = 2e-3  # admits the rounding in a table that gives one quantity in two forms
_THINNEST = 0.03  # the spread of cosmologies in one direction, over that in another
_COUNTS = ("massive_species", "N_ncdm", "deg_ncdm")
_FLAT = 1e-6  # the same ratio for a design, whose points are not rounded


class EmulatorKeys(Settings):
    """An emulator of one statistic, over the design's parameters and redshift."""

    kind: Annotated[str, Field(description="a product that has curves, such as power, or an analysis of your own")]
    column: Annotated[str | None, Field(description="its statistic; by default its usual one, such as P_cb")] = None
    select: Annotated[
        dict[str, JsonValue], BeforeValidator(with_types), Field(description="runs and curves, as in the catalogue")
    ] = Field(default_factory=dict)

    sample_noise: Annotated[
        Literal["remove", "keep"], Field(description="predict the mean of all realizations, or the runs' own phases")
    ] = "remove"

    @field_validator("select")
    @classmethod
    def _as_lists(cls, given: dict[str, Any]) -> dict[str, Any]:
        lists = {key: value if isinstance(value, list) else [value] for key, value in given.items()}
        for key, values in lists.items():
            if not values or not all(isinstance(value, str | int | float) and value == value for value in values):
                raise ValueError(f"{key} should have a value, or a list of some, but has {given[key]!r}")
        return lists


def space_of_table(models: list[Model], entries: Mapping[str, Mapping[str, Any]], defaults: Mapping[str, Any]) -> Space:
    """Return the space of a spec with no design: the non-redundant parameters in which its cosmologies differ."""
    for model in models:
        if model.file:
            raise GinkakuError(
                f"{model.name} has tables or a spectrum of your own, and so no parameters to emulate over"
            )
    words = _with_one_count_of_species(
        models, {model.name: own_words(entries[model.name], defaults) for model in models}
    )
    first = words[models[0].name]
    fixed = {key: value for key, value in first.items() if all(own.get(key) == value for own in words.values())}
    keys = list({FORM_OF[key]: key for own in words.values() for key in own if key not in fixed}.values())

    def points_with(keys: list[str], models: list[Model]) -> list[dict[str, float]]:
        return [point_in(Space(dict.fromkeys(keys, (0, 0)), fixed), model, words[model.name]) for model in models]

    for key in keys[::-1]:
        with suppress(GinkakuError):  # unless it follows from the others
            points_with([other for other in keys if other != key], models)
            keys.remove(key)
    if not keys:
        raise GinkakuError("there is nothing to emulate over: add a design, or cosmologies that differ")
    points = points_with(keys, models)
    return Space({key: (min(each[key] for each in points), max(each[key] for each in points)) for key in keys}, fixed)


def _with_one_count_of_species(models: list[Model], words: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Give massless cosmologies the number of species that the massive ones have, since a count is no parameter."""
    counts = {name: {key: own[key] for key in own if FORM_OF[key] in _COUNTS} for name, own in words.items()}
    sources = {model.name: model.source for model in models if isinstance(model.source, Cosmology)}
    massive = [name for name, source in sources.items() if source.M_nu]
    if len({sources[name].massive_species for name in massive}) > 1:
        raise GinkakuError("its cosmologies differ in the number of massive neutrinos: select those of one number")
    if all(count == counts[models[0].name] for count in counts.values()):
        return words
    shared, replaced = counts[massive[0]] if massive else {}, (*_COUNTS, "N_eff", "N_ur", "num_nu_massless")
    return {
        name: {key: value for key, value in own.items() if FORM_OF[key] not in replaced}
        | shared
        | {"N_eff": round(sources[name].N_eff, 3)}
        for name, own in words.items()
    }


def check_spread(space: Space, points: list[list[float]], *, is_design: bool) -> None:
    """Refuse cosmologies that lie on a plane in parameter space, since they say nothing of the rest of the ranges.

    The first points of a Sobol design in five or more parameters can lie on a plane.
    """
    coordinates = space.coordinates(np.array(points))
    _, sizes, directions = np.linalg.svd(coordinates - coordinates.mean(axis=0), full_matrices=False)
    if sizes[-1] < (_FLAT if is_design else _THINNEST) * sizes[0]:
        tied = [key for key, share in zip(space.ranges, directions[-1], strict=True) if abs(share) > 0.1]
        advice = "use more of the design's points" if is_design else "use a design"
        raise GinkakuError(f"its {len(points)} cosmologies vary {' and '.join(tied)} only together: {advice}")


def own_words(entry: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return a cosmology's parameters as the user named them, with the defaults filled in."""
    given = {key: value for key, value in entry.items() if key not in ("seed", "tables", "power_spectrum", "z_power")}
    return layered(defaults, given)


def point_in(space: Space, model: Model, words: Mapping[str, Any]) -> dict[str, float]:
    """Return a cosmology's point in an emulator's space, or raise an error that says why it has none."""
    try:
        if model.spectrum or not isinstance(model.source, Cosmology):
            raise GinkakuError("it has tables or a spectrum of your own")
        point = space.point_of(model.source, words)
        if differing := space.differences(model.source, point, _SAME):
            raise GinkakuError(f"it differs from the others in {', '.join(differing)}")
    except GinkakuError as error:
        raise GinkakuError(f"{model.name} has no place among the emulator's cosmologies: {error}") from None
    return point

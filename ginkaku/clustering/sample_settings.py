"""The samples of haloes and galaxies that two-point statistics are measured for."""

import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ginkaku.base.conditions import names_in
from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import Name
from ginkaku.base.overdensities import parse_overdensity
from ginkaku.base.settings import Settings
from ginkaku.clustering.halo_columns import SOURCE_OF, STORED_RANKINGS, check_property
from ginkaku.clustering.occupation import Occupation


def _as_ranking(given: Any) -> Any:
    """M200c and 200c are the same. M_vir is the bound mass, and vir that of all particles."""
    if given is None or given in STORED_RANKINGS:
        return given
    try:
        overdensity = parse_overdensity(given if given == "Mvir" else str(given).removeprefix("M"))
    except ValueError:
        raise ValueError(
            f"should be {', '.join(STORED_RANKINGS)}, or a mass such as 200c, 500c or vir, but is {given!r}"
        ) from None
    if overdensity == 200:
        return "M200m"
    return overdensity if isinstance(overdensity, str) else f"{overdensity:.10g}m"


def _check_condition(text: str) -> str:
    try:
        names = names_in(text)
    except GinkakuError as error:
        raise ValueError(str(error)) from None
    if not list(map(check_property, names)):
        raise ValueError("it names no property, as 'z_half > 0.8' does")
    return text


def _check_range(ends: list[float]) -> list[float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"a range must rise, but is {ends}")
    return ends


def _one_or_range(given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    try:
        return handler(given)
    except ValueError:
        raise ValueError(
            f"should be a mass from 1e3 to 1e18 Msun/h, or two in rising order, but is {given!r}"
        ) from None


_Mass = Annotated[float, Field(ge=1e3, le=1e18)]
_Masses = Annotated[list[_Mass], Field(min_length=2, max_length=2), AfterValidator(_check_range)]
_Percentiles = Annotated[
    list[Annotated[float, Field(ge=0, le=100)]], Field(min_length=2, max_length=2), AfterValidator(_check_range)
]


class Sample(Settings):
    """The heaviest haloes down to a number density, haloes by their mass, or galaxies from an occupation model.

    `where` and then `percentiles` keep a part of those haloes.
    """

    density: Annotated[float | None, Field(gt=0, le=1e3, description="in (h/Mpc)^3")] = None
    mass: Annotated[
        _Mass | _Masses | None, WrapValidator(_one_or_range), Field(description="in Msun/h: the least, or a range")
    ] = None
    hod: Occupation | None = None
    centrals: Annotated[bool, Field(description="leave out the satellite haloes")] = True
    by: Annotated[
        str | None, BeforeValidator(_as_ranking), Field(description="M200m, M_vir, vmax, or such as 200c or vir")
    ] = None
    where: Annotated[str, AfterValidator(_check_condition), Field(description="such as 'z_half > 0.8'")] | None = None
    percentiles: Annotated[
        dict[Annotated[str, AfterValidator(check_property)], _Percentiles] | None,
        Field(min_length=1, description="a range for each property, such as {z_half: [75, 100]}"),
    ] = None
    at_fixed_mass: Annotated[bool, Field(description="take the percentiles among haloes of the same mass")] = False

    silent_defaults = ("hod", "where", "percentiles", "at_fixed_mass")

    @model_validator(mode="after")
    def _check_threshold(self) -> Self:
        if [self.density, self.mass, self.hod].count(None) != 2:
            raise ValueError("give either density or mass, or hod for galaxies")
        if self.at_fixed_mass and not self.percentiles:
            raise ValueError("at_fixed_mass does nothing without percentiles")
        if self.hod and self.percentiles and not self.at_fixed_mass:
            raise ValueError("galaxies' hosts have no limit in mass, so their percentiles need at_fixed_mass")
        if self.by == "vmax" and not self.density:
            raise ValueError("'by: vmax' goes with a density, not a mass")
        if self.hod and (self.by == "M_vir" or not self.centrals):
            raise ValueError("galaxies go into central haloes, by a mass of all particles such as M200m, 200c or vir")
        if self.column not in STORED_RANKINGS and not self.centrals:
            raise ValueError(f"a satellite's mass at {self.by} is mostly its host's: rank them by M_vir or vmax")
        return self

    @classmethod
    def explain_unknown(cls, key: object) -> str:
        return f"the key '{key}' belongs under hod" if key in Occupation.model_fields else super().explain_unknown(key)

    @property
    def mass_range(self) -> tuple[float, float]:
        return (self.mass[0], self.mass[1]) if isinstance(self.mass, list) else (self.mass or 0.0, math.inf)

    @property
    def properties(self) -> list[str]:
        """The columns that `where`, `percentiles` and any assembly bias name."""
        assembly = [self.hod.assembly_by] if self.hod and self.hod.has_assembly_bias else []
        return list(
            dict.fromkeys([*(names_in(self.where) if self.where else ()), *(self.percentiles or ()), *assembly])
        )

    @property
    def has_ranges(self) -> bool:
        return bool(self.hod and self.hod.ranges)

    def at_centre(self) -> Self:
        """Return the sample whose galaxies are drawn, which is that at the middle of any ranges."""
        return self.model_copy(update={"hod": self.hod.at({})}) if self.hod else self

    @property
    def sources(self) -> set[str]:
        """The products that have those columns."""
        return {SOURCE_OF[name] for name in self.properties}

    @property
    def column(self) -> str:
        """A satellite's M200m is mostly its host's, so with satellites the bound mass ranks them."""
        return self.by or ("M200m" if self.centrals else "M_vir")


def _check_names(samples: dict[str, Sample]) -> dict[str, Sample]:
    if "cb" in samples:
        raise ValueError("'cb' is the name of the matter, and cannot be a sample's")
    return samples


Samples = Annotated[dict[Name, Sample], Field(max_length=64), AfterValidator(_check_names)]


def with_seeds(samples: dict[str, Sample], every: Sequence[dict[str, Sample]]) -> dict[str, Sample]:
    """Give each model of galaxies that has no seed the lowest free one, in the order in which `every` names them.

    Two models with one seed would have the same satellites, and so a cross-correlation that no survey has.
    """
    models = [(name, sample.hod) for each in every for name, sample in each.items() if sample.hod]
    taken = {model.seed for _, model in models if "seed" in model.model_fields_set}
    names = dict.fromkeys(name for name, model in models if "seed" not in model.model_fields_set)
    seeds = dict(zip(names, (seed for seed in itertools.count() if seed not in taken), strict=False))
    return {
        name: sample.model_copy(update={"hod": sample.hod.model_copy(update={"seed": seeds[name]})})
        if sample.hod and "seed" not in sample.hod.model_fields_set
        else sample
        for name, sample in samples.items()
    }


def usual_samples() -> dict[str, Sample]:
    return {"halos": Sample(density=3.16e-4)}


class SampleOptions(Settings):
    """The options of a product that is made for samples. Unless they name their own, they get the spec's."""

    samples: Samples = Field(default_factory=usual_samples)

    def with_default_samples(self, samples: dict[str, Sample]) -> Self:
        return self if "samples" in self.model_fields_set else self.model_copy(update={"samples": samples})

    def require_samples(self) -> Self:
        """Return itself, for a product that has nothing to measure without samples."""
        if not self.samples:
            raise GinkakuError("samples: there are none, and some of the products are of samples alone")
        return self


class MatterOptions(SampleOptions):
    """The options of a product that needs particles too."""

    matter: Annotated[Literal["snapshot", "subsample"], Field(description="the particles to use")] = "snapshot"

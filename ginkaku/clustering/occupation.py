"""Occupation models: how many galaxies a halo has, and the points at which a model with ranges is evaluated."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from ginkaku.base.settings import Settings
from ginkaku.clustering.halo_columns import check_property

VELOCITY_BIASES = ("v_bias_cen", "v_bias_sat")
_MAY_VARY = (
    "logM_min",
    "n_gal",
    "sigma_logM",
    "logM_1",
    "alpha",
    "kappa",
    "completeness",
    "gamma",
    "A_cen",
    "A_sat",
    *VELOCITY_BIASES,
)
_MOST_NODES = 256
_LEVELS = 4  # of a velocity bias, since each of its values takes a count of pairs

_LogMass = Annotated[float, Field(ge=3, le=18)]
_Share = Annotated[float, Field(ge=-1, le=1)]


def _with_ranges(schema: dict[str, Any]) -> None:
    for key in _MAY_VARY:
        span = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
        schema["properties"][key] = {"anyOf": [schema["properties"][key], span]}


class Occupation(Settings):
    """The number of galaxies in a halo of mass M, by default as in Zheng et al. (2007).

    A halo has a central with the probability N_cen = (1 + erf((log M - logM_min) / sigma_logM)) / 2, and a Poisson
    number of satellites with the mean N_cen ((M - kappa M_min) / M_1)^alpha. A number may be given as a range, which
    makes it a parameter of the emulators. It then has the value at the middle of that range.
    """

    model_config = ConfigDict(json_schema_extra=_with_ranges)

    logM_min: Annotated[_LogMass | None, Field(description="log10 of the mass in Msun/h at which N_cen is 1/2")] = None
    sigma_logM: Annotated[float, Field(ge=0, le=3, description="the width of the step in N_cen")]
    logM_1: Annotated[_LogMass, Field(description="log10 of the mass in Msun/h for each satellite")]
    alpha: Annotated[float, Field(ge=0, le=5, description="the slope of the number of satellites")]
    kappa: Annotated[float, Field(ge=0, le=1e4, description="satellites begin at this times M_min")]
    seed: Annotated[int, Field(ge=0, lt=2**64, description="of the draw; by default, each model has its own")] = 0
    n_gal: Annotated[float | None, Field(gt=0, le=1e3, description="in (h/Mpc)^3, which then sets logM_min")] = None
    completeness: Annotated[float, Field(gt=0, le=1, description="the share of all galaxies that is kept")] = 1.0
    model: Annotated[Literal["zheng07", "elg"], Field(description="elg has a peak in N_cen at logM_min")] = "zheng07"
    gamma: Annotated[float, Field(ge=-20, le=20, description="the skewness of that peak")] = 0.0
    A_cen: Annotated[_Share, Field(description="the assembly bias of centrals")] = 0.0
    A_sat: Annotated[_Share, Field(description="that of satellites")] = 0.0
    assembly_by: Annotated[str, AfterValidator(check_property), Field(description="its halo property")] = "vmax"
    v_bias_cen: Annotated[float, Field(ge=0, le=3, description="the centrals' dispersion over the matter's")] = 0.0
    v_bias_sat: Annotated[float, Field(ge=0, le=3, description="that of satellites")] = 1.0
    ranges: SkipJsonSchema[dict[str, list[float]] | None] = None

    silent_defaults = (
        "n_gal",
        "completeness",
        "model",
        "gamma",
        "A_cen",
        "A_sat",
        "assembly_by",
        *VELOCITY_BIASES,
        "ranges",
    )

    @classmethod
    def explain_unknown(cls, key: object) -> str:
        """List all keys with their meanings, since other codes' near names are of other parameters."""
        keys = "; ".join(
            f"{name}: {field.description}" for name, field in cls.model_fields.items() if field.description
        )
        return f"unknown key '{key}'. The model is that of Zheng et al. (2007), with the keys {keys}"

    @model_validator(mode="before")
    @classmethod
    def _take_ranges(cls, given: Any) -> Any:
        spans = {
            key: given[key] for key in _MAY_VARY if isinstance(given, Mapping) and isinstance(given.get(key), list)
        }
        for key, span in spans.items():
            try:
                low, high = spans[key] = list(map(float, span))
            except (TypeError, ValueError):
                low = high = 0.0
            if not low < high:
                raise ValueError(f"{key} should be a number, or a range of two that rise, but is {span!r}")
        middles = {key: float(f"{sum(span) / 2:.12g}") for key, span in spans.items()}
        return {**given, **middles, "ranges": spans} if spans else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.logM_min is None) == (self.n_gal is None):
            raise ValueError("give either logM_min, or n_gal for a fixed number density")
        if self.model == "elg" and self.sigma_logM == 0:
            raise ValueError("the peak of the model elg needs a sigma_logM above 0")
        if self.model != "elg" and (self.gamma or "gamma" in (self.ranges or ())):
            raise ValueError("gamma does nothing without 'model: elg'")
        for end in (0, 1) if self.ranges else ():
            self.at({key: span[end] for key, span in (self.ranges or {}).items()})
        return self

    @property
    def has_assembly_bias(self) -> bool:
        return bool(self.A_cen or self.A_sat or {"A_cen", "A_sat"} & set(self.ranges or ()))

    def at(self, point: Mapping[str, float]) -> Self:
        """Return the model with these values, and no ranges."""
        return self.parse({key: getattr(self, key) for key in self.model_fields_set - {"ranges"}} | dict(point), "hod")

    def nodes(self) -> list[dict[str, float]]:
        """Return points that fill the ranges, the middle first. They crowd at the ends, where a fit is least sure."""
        ranges, size = self.ranges or {}, len(self.ranges or ())
        root = 2.0  # of x^(size + 1) = x + 1, whose powers make the most even additive sequence
        for _ in range(60):
            root = (1 + root) ** (1 / (size + 1))
        count = min(4 * size * (size + 1) + 8, _MOST_NODES)
        shares = (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, size + 1))) % 1
        is_stepped = np.isin(sorted(ranges), VELOCITY_BIASES)
        shares[1:, is_stepped] = np.floor(shares[1:, is_stepped] * _LEVELS) / (_LEVELS - 1)
        low, high = np.reshape([ranges[key] for key in sorted(ranges)], (size, 2)).T
        points = low + (high - low) * (1 - np.cos(np.pi * shares)) / 2
        rounded = dict.fromkeys(tuple(float(f"{value:.10g}") for value in point) for point in points)
        return [dict(zip(sorted(ranges), point, strict=True)) for point in rounded]

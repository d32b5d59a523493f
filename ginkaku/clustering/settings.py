"""What determines a clustering product."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, model_validator

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import Name
from ginkaku.base.settings import Settings
from ginkaku.spatial.sizes import good_size

ROOM_FOR_PEAK = 1.2  # for cleaning, half the box must exceed the acoustic peak by this factor
_STITCH_CELLS = 10  # x_1
_MOST_BINS = 1000
_MESH_SHARES = {"cb-cb": 2000 / 3000, "halo-cb": 2000 / 3000, "halo-halo": 160 / 1024}  # the paper's, of the particles
_INNERMOST = 0.03  # particle spacings
_LINEAR_BINS = range(25, 201, 5)  # Mpc/h; below them there are ten to a decade


def power_settings(count: int, mesh: int | None = None) -> dict[str, Any]:
    """By default the mesh is twice as fine as `count` particles."""
    return {"mesh": mesh or good_size(max(round(2 * count ** (1 / 3)), 8))}


class _LogBins(Settings):
    min: Annotated[float, Field(gt=0)]
    max: Annotated[float, Field(gt=0)]
    count: Annotated[int, Field(ge=1, le=_MOST_BINS)]


def _as_edges(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given.split(",") if isinstance(given, str) else given
    bins = _LogBins.model_validate(given)
    # Rounding keeps the last bits of a maths library out of digests.
    return [float(f"{bins.min * (bins.max / bins.min) ** (i / bins.count):.12g}") for i in range(bins.count + 1)]


def _rising(edges: list[float]) -> list[float]:
    for inner, outer in itertools.pairwise(edges):
        if outer <= inner:
            raise ValueError(f"the edges must increase, but {outer:g} follows {inner:g}")
    return edges


_Edges = Annotated[
    list[Annotated[float, Field(ge=0)]],
    Field(min_length=2, max_length=_MOST_BINS + 1),
    BeforeValidator(_as_edges),
    AfterValidator(_rising),
    WithJsonSchema(
        {"type": ["array", "object"], "description": "edges in Mpc/h, or {min, max, count} in the logarithm"}
    ),
]
_Side = Annotated[int | None, Field(ge=4, le=32_768, description="cells along a side")]


class Sample(Settings):
    """Some haloes: the heaviest down to a number density, or all above a mass."""

    density: Annotated[float | None, Field(gt=0, le=1e3, description="in (h/Mpc)^3")] = None
    mass: Annotated[float | None, Field(ge=1e3, le=1e18, description="in Msun/h")] = None
    centrals: Annotated[bool, Field(description="leave out the satellites")] = True
    by: Annotated[Literal["M200m", "M_vir", "vmax"] | None, Field(description="what ranks them")] = None

    @model_validator(mode="after")
    def _check_threshold(self) -> Self:
        if (self.density is None) == (self.mass is None):
            raise ValueError("give either density or mass")
        if self.mass and self.by == "vmax":
            raise ValueError("'by: vmax' goes with a density, not a mass")
        return self

    @property
    def column(self) -> str:
        """A satellite's M200m is mostly its host's, so with satellites the bound mass ranks them."""
        return self.by or ("M200m" if self.centrals else "M_vir")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The meshes and bins for one box. Lengths are in Mpc/h."""

    box: float
    nyquist: float  # of the particles, in h/Mpc
    meshes: dict[str, int]  # by pair
    edges: list[float]
    spectrum_edges: list[float]  # those that P(k) is made from, whatever bins are asked for
    linear_from: float

    def x_1(self, pair: str) -> float:
        return min(_STITCH_CELLS / self.meshes[pair], 0.5) * self.box


class CorrelationSettings(Settings):
    """The `correlation` key of a spec."""

    bins: _Edges | None = None
    samples: Annotated[dict[Name, Sample], Field(max_length=64)] = Field(
        default_factory=lambda: {"halos": Sample(density=3.16e-4)}
    )
    mesh_cb_cb: _Side = None
    mesh_halo_cb: _Side = None
    mesh_halo_halo: _Side = None
    linear_from: Annotated[float, Field(ge=1, le=100, description="in Mpc/h; x_1 is used if that is less")] = 10.0

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if "cb" in self.samples:
            raise ValueError("'cb' is the name of the matter, and cannot be a sample's")
        return self

    def layout(self, box: float, count: int) -> Layout:
        """For `count` particles in all."""
        if self.bins and self.bins[-1] > box / 2:
            raise GinkakuError(f"correlation.bins: {self.bins[-1]:g} Mpc/h is beyond half the box, {box / 2:g} Mpc/h")
        side = count ** (1 / 3)
        first = math.floor(10 * math.log10(_INNERMOST * box / side))
        usual = [float(f"{10 ** (i / 10):.6g}") for i in range(min(first, 10), 14)] + list(map(float, _LINEAR_BINS))
        usual = [edge for edge in usual if edge <= box / 2]
        given = {"cb-cb": self.mesh_cb_cb, "halo-cb": self.mesh_halo_cb, "halo-halo": self.mesh_halo_halo}
        return Layout(
            box=box,
            nyquist=math.pi * side / box,
            meshes={
                pair: given[pair] or good_size(max(round(share * side), 8)) for pair, share in _MESH_SHARES.items()
            },
            edges=self.bins or usual,
            spectrum_edges=[0.0, *usual],
            linear_from=self.linear_from,
        )

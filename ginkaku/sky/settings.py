"""What determines a light cone, and the sources behind it."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.files.delimited import read_two_columns

USUAL_Z_MAX, Z_CMB = 1.0, 1090.0
_MOST_BEYOND = 1e-3  # of the sources, that may lie beyond the end of the cone
FLAT_BOXES_ONLY = (
    "a light cone needs flat space, since copies of a box cannot tile a curved universe or a separate one: "
    "leave it out of the runs with Omega_k or delta_b"
)
_MOST_BOXES = 40  # that may lie between the observer and the end of the cone
_SHELL_WIDTH = 0.035  # in ln(1 + z), which is about 100 Mpc/h


def _rising(values: list[float]) -> list[float]:
    if any(low >= high for low, high in itertools.pairwise(values)):
        raise ValueError("the values must rise")
    return values


def _power_of_two(nside: int) -> int:
    if nside & (nside - 1):
        raise ValueError(f"HEALPix needs a power of two, such as {1 << round(math.log2(nside))}")
    return nside


def _as_several(given: Any) -> Any:
    return [given] if isinstance(given, list | tuple) and given and not isinstance(given[0], list | tuple) else given


Rising = Annotated[list[Annotated[float, Field(ge=0)]], Field(min_length=2, max_length=10_000), AfterValidator(_rising)]
_Point = Annotated[list[Annotated[float, Field(ge=-1e5, le=1e5)]], Field(min_length=3, max_length=3)]


class Footprint(Settings):
    """A disc on the sky, in degrees. A pixel belongs to it if the pixel's centre does."""

    ra: Annotated[float, Field(ge=-360, le=360)] = 0.0
    dec: Annotated[float, Field(ge=-90, le=90)] = 90.0
    radius: Annotated[float, Field(gt=0, le=180)]

    @property
    def axis(self) -> tuple[float, float, float]:
        ra, dec = math.radians(self.ra), math.radians(self.dec)
        return math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)


class LightConeSettings(Settings):
    """The `lightcone` key of a spec."""

    z_max: Annotated[float | None, Field(gt=0, le=20, description="where the cone ends; by default 1")] = None
    shells: Annotated[int | None, Field(ge=1, le=2000, description="even in ln(1 + z); by default 0.035 wide")] = None
    edges: Annotated[Rising | None, Field(description="of the shells in Mpc/h, in place of z_max and shells")] = None
    nside: Annotated[int, Field(ge=1, le=8192, description="of the HEALPix maps"), AfterValidator(_power_of_two)] = 256
    observer: Annotated[
        list[_Point],
        BeforeValidator(_as_several),
        Field(min_length=1, max_length=64, description="a position in Mpc/h, or a list of several"),
    ] = Field(default_factory=lambda: [[0.0, 0.0, 0.0]])
    footprint: Annotated[Footprint | None, Field(description="by default, the full sky")] = None

    @model_validator(mode="after")
    def _check_shells(self) -> Self:
        if self.edges and (self.z_max or self.shells):
            raise ValueError("give either edges, or z_max and shells")
        if self.footprint and self.footprint.radius < 2 * self.pixel_degrees:
            raise ValueError(f"the footprint needs a radius of two pixels, or {2 * self.pixel_degrees:.2g} degrees")
        return self

    @property
    def pixel_degrees(self) -> float:
        return math.degrees(math.sqrt(math.pi / 3) / self.nside)

    @property
    def sky_share(self) -> float:
        return (1 - math.cos(math.radians(self.footprint.radius))) / 2 if self.footprint else 1.0

    def check_copies(self, distance: float, box: float) -> None:
        if distance > _MOST_BOXES * box:
            raise GinkakuError(
                f"the light cone is {distance / box:.0f} boxes deep, and the limit is {_MOST_BOXES}: use a box of "
                f"{math.ceil(distance / _MOST_BOXES)} Mpc/h or more, or a shallower cone"
            )

    def redshift_edges(self, last: float) -> Array:
        """Return the shells' edges if there are no `edges`, for a run that ends at the redshift `last`."""
        z_max = self.z_max or USUAL_Z_MAX
        if z_max <= last:
            raise GinkakuError(f"lightcone.z_max = {z_max:g} must be before the last snapshot, z = {last:g}")
        count = self.shells or max(round(math.log((1 + z_max) / (1 + last)) / _SHELL_WIDTH), 1)
        return np.array([last, *(np.geomspace(1 + last, 1 + z_max, count + 1)[1:-1] - 1), z_max])


class Distribution(Settings):
    """A function of redshift, which is linear between its points and zero outside them."""

    z: Rising
    n: list[Annotated[float, Field(ge=0)]]

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if len(self.n) != len(self.z) or not any(self.n):
            raise ValueError("n needs a value for each z, and not all may be zero")
        return self

    def __call__(self, redshifts: Array) -> Array:
        return np.interp(redshifts, self.z, self.n, left=0, right=0)


def _in_plain_words(given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(given, Mapping):
        try:
            return Distribution.parse(given)
        except GinkakuError as error:
            raise ValueError(str(error)) from None
    try:
        return handler("cmb" if given == "CMB" else given)
    except ValueError:
        raise ValueError(
            f"should be a redshift above 0, cmb, a file of z and n(z), or such lists, but is {given!r}"
        ) from None


_File = Annotated[str, Field(pattern=r"[A-Za-z/]")]  # which is no number
Source = Annotated[
    Annotated[float, Field(gt=0)] | Literal["cmb"] | Distribution | _File, WrapValidator(_in_plain_words)
]
Counts = Annotated[Distribution | _File, WrapValidator(_in_plain_words)]


def with_file_read(given: Any, folder: Path) -> Any:
    """Replace the path of a file of two columns by its content, so that a product's digest follows the numbers."""
    if not isinstance(given, str) or given == "cmb":
        return given
    path = folder / Path(given).expanduser()
    rows = read_two_columns(path, "z and n(z)")
    return Distribution.parse({"z": [row[0] for row in rows], "n": [row[1] for row in rows]}, str(path))


def planes_of(sources: float | str | Distribution) -> tuple[Array, Array]:
    """Return the redshifts of some planes that stand for the sources, and the share of each."""
    if not isinstance(sources, Distribution):
        return np.array([Z_CMB if sources == "cmb" else sources], float), np.ones(1)
    edges = np.unique(np.append(sources.z, np.linspace(sources.z[0], sources.z[-1], 512)))
    redshifts = (edges[1:] + edges[:-1]) / 2
    shares = sources(redshifts) * np.diff(edges)
    return redshifts, shares / shares.sum()


def check_within(sources: float | str | Distribution, z_end: float, place: str = "") -> None:
    """Refuse sources behind the end of a light cone, other than the CMB."""
    redshifts, shares = planes_of(sources)
    if sources != "cmb" and (beyond := shares[redshifts > z_end * (1 + 1e-6)].sum()) > _MOST_BEYOND:
        raise GinkakuError(
            f"{place}{beyond:.1%} of the sources lie beyond the end of the light cone, z = {z_end:.6g}, so some of "
            "their lenses are missing: cut the sources there, or make a deeper cone"
        )

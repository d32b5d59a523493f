"""What determines a clustering product."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.spatial.sizes import good_size

ROOM_FOR_PEAK = 1.2  # for cleaning, half the box must exceed the acoustic peak by this factor
ALIAS_FREE = 0.8  # of an interlaced mesh's Nyquist wavenumber, below which the remaining aliases are under 1%
_STITCH_CELLS = 10  # x_1
_COUNTED_SPACINGS = 4.0  # up to which the pairs of particles are counted, unless `exact_counts` is set
_MOST_BINS = 1000
_USUAL_SHELLS, _MOST_SHELLS, _HIGHEST_MODE = 16, 100, 1024  # of a bispectrum
_MESH_SHARES = {"cb-cb": 2000 / 3000, "halo-cb": 2000 / 3000, "halo-halo": 160 / 1024}  # the paper's, of the particles
_INNERMOST = 0.03  # particle spacings
_LINEAR_BINS = range(25, 201, 5)  # Mpc/h; below them there are ten to a decade


def control_lattice(box: float, particles: int) -> int:
    """Return the points along a side of the control variates' lattice, for a run with so many along a side.

    Half as many keep the control cheap, and beyond a Nyquist wavenumber of 0.5 h/Mpc it would hardly help.
    """
    return min(particles, max(32, 2 * good_size(round(min(particles / 2, 0.5 * box / math.pi) / 2) or 1)))


def mesh_for(
    box: float,
    count: int,
    mesh: int | None = None,
    edges: Sequence[float] | None = None,
    place: str = "",
    cells_a_particle: int = 2,
) -> int:
    """Return the cells along a side of a spectrum's mesh, once it is known to reach the last of any `edges`."""
    side = mesh or good_size(max(round(cells_a_particle * count ** (1 / 3)), 8))
    if edges is not None and edges[-1] * box / (2 * math.pi) > (side - 1) // 2 + 0.5 + 1e-9:
        raise GinkakuError(
            f"{place}mesh: {side} cells do not reach the last edge, k = {edges[-1]:g} h/Mpc. "
            f"That takes {mesh_reaching(box, edges[-1])}"
        )
    return side


def mesh_reaching(box: float, k: float) -> int:
    """Return the cells along a side of a mesh whose aliases are small up to a wavenumber."""
    return good_size(max(math.ceil(k * box / (math.pi * ALIAS_FREE)) + 1, 8))


def check_within_box(box: float, key: str, length: float) -> None:
    if length > box / 2 and not math.isclose(length, box / 2):
        raise GinkakuError(f"{key}: {length:g} Mpc/h is beyond half the box, {box / 2:g} Mpc/h")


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
]
_FORMS = "edges in {}, or {{min, max, count}} in the logarithm"
Edges = Annotated[_Edges, WithJsonSchema({"type": ["array", "object"], "description": _FORMS.format("Mpc/h")})]
ShellEdges = Annotated[_Edges, WithJsonSchema({"type": ["array", "object"], "description": _FORMS.format("h/Mpc")})]
Side = Annotated[int | None, Field(ge=4, le=32_768, description="cells along a side")]


def tenths_of_a_decade(least: float, most: float) -> list[float]:
    """The powers of 10^0.1 from the last at or below `least`, up to `most`."""
    steps = range(math.floor(10 * math.log10(least) + 1e-9), math.floor(10 * math.log10(most) + 1e-9) + 1)
    return [float(f"{10 ** (step / 10):.6g}") for step in steps]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The meshes and bins for one box. Lengths are in Mpc/h."""

    box: float
    nyquist: float  # of the particles, in h/Mpc
    meshes: dict[str, int]  # by pair
    edges: list[float]
    spectrum_edges: list[float]  # those that P(k) is made from, whatever bins are asked for
    linear_from: float
    exact_counts: bool

    def x_1(self, pair: str) -> float:
        return min(_STITCH_CELLS / self.meshes[pair], 0.5) * self.box

    def counted_to(self, pair: str) -> float:
        """Return the separation up to which pairs are counted. If that is below x_1, P(k) gives the rest."""
        spacing = math.pi / self.nyquist
        near = _COUNTED_SPACINGS * spacing
        # The spectrum ends at a wavelength of one spacing, so it cannot resolve bins that are narrower than that.
        bins = (*itertools.pairwise(self.edges), *itertools.pairwise(self.spectrum_edges))
        is_narrow = any(near <= low < self.x_1(pair) and high - low < spacing for low, high in bins)
        return self.x_1(pair) if pair != "cb-cb" or self.exact_counts or is_narrow else min(self.x_1(pair), near)


class CorrelationSettings(SampleOptions):
    """The `correlation` key of a spec."""

    bins: Edges | None = None
    mesh_cb_cb: Side = None
    mesh_halo_cb: Side = None
    mesh_halo_halo: Side = None
    linear_from: Annotated[float, Field(ge=1, le=100, description="in Mpc/h; x_1 is used if that is less")] = 10.0
    exact_counts: Annotated[bool, Field(description="count the pairs of particles up to x_1, as in the paper")] = False

    silent_defaults = ("exact_counts",)

    def layout(self, box: float, count: int) -> Layout:
        """For `count` particles in all."""
        check_within_box(box, "correlation.bins", self.bins[-1] if self.bins else 0)
        side = count ** (1 / 3)
        usual = [*tenths_of_a_decade(min(_INNERMOST * box / side, 10), 20), *map(float, _LINEAR_BINS)]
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
            exact_counts=self.exact_counts,
        )


def bispectrum_layout(
    box: float, count: int, edges: Sequence[float] | None, mesh: int | None, place: str = ""
) -> tuple[list[float], int]:
    """Return the edges of a bispectrum's shells, and the cells along a side of its mesh, for `count` points."""
    fundamental = 2 * math.pi / box
    if edges is None:  # each is two fundamental wavenumbers wide, up to half of the points' Nyquist wavenumber
        shells = min(max(round(count ** (1 / 3)) // 8, 1), _USUAL_SHELLS)
        edges = [float(f"{fundamental * (0.5 + 2 * shell):.12g}") for shell in range(shells + 1)]
    if len(edges) - 1 > _MOST_SHELLS:
        raise GinkakuError(f"{place}a bispectrum takes at most {_MOST_SHELLS} shells, and not {len(edges) - 1}")
    if not fundamental < edges[-1] <= _HIGHEST_MODE * fundamental:
        raise GinkakuError(
            f"{place}the last edge of a bispectrum's shells must lie between k = {fundamental:.3g} and "
            f"{_HIGHEST_MODE * fundamental:.3g} h/Mpc in this box, but is {edges[-1]:g}"
        )
    usual = good_size(max(4 * int(edges[-1] / fundamental), 16))
    return list(edges), mesh_for(box, count, mesh or usual, edges, place)

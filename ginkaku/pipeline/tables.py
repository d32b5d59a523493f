"""The columns that a product declares, and the rows that it returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ginkaku.base.arrays import Array

TRUST_COLUMNS = ("trusted", "resolved")  # by which a product marks the rows that can be used
LENGTH, WAVENUMBER, POWER, MASS, SPEED = "Mpc/h", "h/Mpc", "(Mpc/h)^3", "Msun/h", "km/s"
DENSITY = "(h/Mpc)^3"


class Column(NamedTuple):
    meaning: str
    unit: str = "1"
    dtype: type = float  # which it has even if there are no rows


class Curves(NamedTuple):
    """How the rows of a product form curves, which can be averaged and lined up."""

    x: str
    keys: tuple[str, ...] = ()  # the columns that tell one curve from another
    sparse: bool = False  # a product may lack some points
    # The columns that can be emulated, the usual one first, each with the form of theory that is divided out of it.
    statistics: Mapping[str, str] = {}
    flags: Mapping[str, str] = {}  # the column that takes the place of `trusted`, for statistics that have their own
    cleaned: tuple[str, ...] = ()  # the statistics that are partly a model, whose error is in the column `model_error`
    controlled: tuple[str, ...] = ()  # the statistics that also have a column NAME_cv, with less sample noise


def over(form: str, columns: str) -> dict[str, str]:
    """Map each of the space-separated `columns` to a form of `emulation.scales.Scale`, for `Curves.statistics`."""
    return dict.fromkeys(columns.split(), form)


@dataclass(frozen=True)
class Table:
    """One file of a product. A key of `columns` or `arrays` may list several names that share a description.

    The name of an array may go on after a dot, as `counts.0.3` does.
    """

    summary: str  # what a row is
    columns: Mapping[str, Column]
    curves: Curves | None = None
    arrays: Mapping[str, Column] = field(default_factory=dict)
    option: str = ""  # of the command, for a file other than --out. By default, the table's name

    @cached_property
    def by_name(self) -> dict[str, Column]:
        """The columns by name, with a key that lists several names split up."""
        return {name: column for names, column in self.columns.items() for name in names.split()}

    def column(self, name: str) -> Column:
        """Return the description of a column or an array."""
        arrays = {each: column for names, column in self.arrays.items() for each in names.split()}
        return self.by_name.get(name) or arrays[name.partition(".")[0]]


@dataclass
class Result:
    """The content of one file. Only rank 0's result is stored, unless `is_shared` says that each rank has its own rows.

    `rows` has an array for each column. It can also be a list of curves, in which a column may be a single value.
    """

    rows: Mapping[str, Any] | Sequence[Mapping[str, Any]]
    notes: dict[str, Any] = field(default_factory=dict)  # what was worked out on the way
    arrays: Mapping[str, Array] = field(default_factory=dict)
    is_shared: bool = False
    units: Mapping[str, str] | None = None  # by dataset, if the product declares no table
    compresses: bool = True  # maps of the sky do not: that would take longer than making them


@dataclass
class StreamedResult:
    """The content of a file that is too large to hold. Each rank appends its own rows, a batch at a time."""

    shapes: Mapping[str, tuple[Any, tuple[int, ...]]]  # the type and the shape of this rank's share of each dataset
    fill: Callable[[Callable[[str, Array], None]], None]  # takes a function that appends rows to a dataset
    notes: dict[str, Any] = field(default_factory=dict)
    compresses: bool = True


Results = Result | StreamedResult | Mapping[str, Result | StreamedResult]  # the last by table, if a product has several

TRUST = {
    "trusted": Column("whether the row is within its tolerance", dtype=bool),
    "reason": Column("why it is not trusted, or empty", dtype=str),
    "tolerance": Column("the relative bias that a trusted row may have"),
}
VOLUME_BIAS = {"volume_bias": Column("the estimated relative bias from the long modes that the box lacks")}
CV_VARIANCE = {"cv_variance": Column("the share of the Gaussian variance that the `_cv` columns keep")}
PAIR = {
    "pair": Column("what is correlated: `cb-cb`, `halo-cb` or `halo-halo`, where `halo` is any sample", dtype=str),
    "sample": Column("the sample's name, or empty for `cb-cb`", dtype=str),
}
TRACER = {
    "tracer": Column("`cb`, or the name of a sample", dtype=str),
    "space": Column("`real` or `redshift`", dtype=str),
}
SAMPLE_DENSITY = {"density": Column("the sample's number density", DENSITY)}
AXIS = {"axis": Column("the line of sight: `x`, `y`, `z`, or the `mean` of the three", dtype=str)}
MODES = {"modes": Column("the number of modes in the shell, where k and -k both count", dtype=int)}
MASS_BINS = {"M_lo M_hi M": Column("the bin's edges and its geometric centre", MASS)}
MULTIPOLES = {
    **AXIS,
    "k": Column("the mean wavenumber of the shell's modes", WAVENUMBER),
    "P0 P2 P4": Column("the multipoles, solved for the mesh's sampling of mu", POWER),
    **MODES,
    "k_lo k_hi": Column("the shell's edges", WAVENUMBER),
    "shot_noise": Column("the shot noise, which is left in `cb-cb` and subtracted from the other pairs", POWER),
    "P0_raw P2_raw P4_raw": Column("(2l + 1) <P L_l(mu)> over the shell's modes, as other codes give it", POWER),
    **VOLUME_BIAS,
}

"""What determines a set of initial conditions."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, field_validator

from ginkaku.base.settings import Settings
from ginkaku.files.snapshot_settings import GivenHeader

HIGHEST_REDSHIFT = 800.0  # before recombination, baryons and dark matter are not one fluid
START_CONTRAST = 0.5  # our rule starts when the linear RMS contrast below the Nyquist wavenumber reaches this
PAPERS_DISPLACEMENT = 0.25  # the paper's starts when the RMS displacement along an axis is this, in particle spacings
DISSOLVED = 1.0  # the RMS contrast at which the lattice has lost its hold
_LEAD = 2.0  # with the paper's rule, the universe expands at least this much between the start and the first output

OWN_KEYS = ("white_noise", "linear_field", "file")
SCALE_DEPENDENT_BIAS = "with f_NL, the bias of haloes is not constant on large scales"

Seed = Annotated[int, Field(ge=0, lt=2**64)]


class InitialOptions(Settings):
    """The `initial` key of a spec."""

    order: Annotated[int, Field(ge=1, le=3, description="1 for Zel'dovich, 2 for 2LPT, 3 for 3LPT")] = 3
    fixed: Annotated[bool, Field(description="give every mode exactly its mean power")] = False
    paired: Annotated[bool, Field(description="add to each realization its twin with the opposite sign")] = False
    z_start: Annotated[float | Literal["auto", "paper"], Field(description="starting redshift")] = "auto"
    lattice_correction: Annotated[bool, Field(description="make up for the slower growth of a lattice's modes")] = True
    z_lattice: Annotated[float | Literal["auto", "snapshot"], Field(description="at which it is exact")] = "auto"
    modes_of: Annotated[int | None, Field(ge=4, description="only the modes of this many particles a side")] = None
    white_noise: Annotated[str | None, Field(min_length=1, description="a .npy cube of your own random numbers")] = None
    linear_field: Annotated[str | None, Field(min_length=1, description="a .npy cube of the linear contrast")] = None
    z_field: Annotated[float, Field(ge=0, le=HIGHEST_REDSHIFT, description="the redshift of that field")] = 0.0
    file: Annotated[str | None, Field(min_length=1, description="another code's initial conditions")] = None
    header: Annotated[GivenHeader, Field(description="what that file does not say")] = Field(
        default_factory=GivenHeader
    )

    @property
    def own(self) -> tuple[str, str] | None:
        """The key and the path of what the user gives in place of our random numbers, if anything."""
        return next(((key, path) for key in OWN_KEYS if (path := getattr(self, key))), None)

    @field_validator("z_start", "z_lattice", mode="wrap")
    @classmethod
    def _check_redshift(cls, given: Any, handler: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        try:
            if isinstance(value := handler(given), str) or 0 <= value <= HIGHEST_REDSHIFT:
                return value
        except ValueError:
            pass
        rule = "paper" if info.field_name == "z_start" else "snapshot"
        raise ValueError(f"should be auto, {rule} or a redshift up to {HIGHEST_REDSHIFT:g}, but is {given!r}")


class LatticeCorrection(Settings):
    """The force that the particles will feel, and for how long they will stay a lattice."""

    softening: float
    mesh_factor: float
    split_cells: float
    redshift: float | None  # at which the modes have the fluid's amplitude; None for the `rule`
    z_floor: float  # the first snapshot, for the rule of that name
    rule: Literal["snapshot", "auto"] = "snapshot"
    split: str = "S2"
    softening_shape: str = "plummer"

    silent_defaults = ("rule", "split", "softening_shape")


class OwnStart(Settings):
    """A user's file that a run starts from."""

    kind: str  # one of OWN_KEYS
    digest: str
    z_field: float = 0.0
    header: GivenHeader = Field(default_factory=GivenHeader)


class InitialSettings(Settings):
    """With the tables, this is enough to make the particles, or the linear field, again."""

    size: float  # Mpc/h
    particles: int  # along a side
    seed: Seed
    realization: int
    order: int = 2
    fixed: bool = False
    flipped: bool = False  # the second of a pair
    z_start: float | None = None  # None for the `rule`
    rule: Literal["paper", "contrast"] = "paper"
    z_floor: float = 0.0  # the latest start that the paper's rule may choose
    modes_of: int | None = None  # particles along a side
    lattice: LatticeCorrection | None = None
    f_NL: float = 0.0
    own: OwnStart | None = None

    silent_defaults = ("rule", "modes_of", "lattice", "f_NL", "own")

    @property
    def modes_per_side(self) -> int:
        return self.modes_of or self.particles

    @property
    def k_max(self) -> float:
        """The Nyquist wavenumber of the modes that the field has, in h/Mpc."""
        return math.pi * self.modes_per_side / self.size

    @property
    def is_compensated(self) -> bool:
        """Whether the correction is the one that holds at all times, and also makes up for the missing modes."""
        return self.lattice is not None and self.lattice.rule == "auto"

    @property
    def highest_mode(self) -> int:
        """The largest component of an integer wavevector that the field has."""
        return (self.modes_per_side - 1) // 2


def floor_for(first_output: float) -> float:
    """The latest start that leaves the particles time to evolve before the first output."""
    return _LEAD * (1 + first_output) - 1

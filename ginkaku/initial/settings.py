"""What determines a set of initial conditions."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator

from ginkaku.base.settings import Settings

HIGHEST_REDSHIFT = 800.0  # before recombination, baryons and dark matter are not one fluid
_LEAD = 2.0  # the universe expands at least this much between the start and the first output

Seed = Annotated[int, Field(ge=0, lt=2**64)]


class InitialOptions(Settings):
    """The `initial` key of a spec."""

    order: Annotated[int, Field(ge=1, le=3, description="1 for Zel'dovich, 2 for 2LPT, 3 for 3LPT")] = 2
    fixed: Annotated[bool, Field(description="give every mode exactly its mean power")] = False
    paired: Annotated[bool, Field(description="add to each realization its twin with the opposite sign")] = False
    z_start: Annotated[float | Literal["auto"], Field(description="starting redshift")] = "auto"
    lattice_correction: Annotated[bool, Field(description="make up for the slower growth of a lattice's modes")] = False
    z_lattice: Annotated[float | Literal["auto"], Field(description="up to which it is made up for")] = "auto"
    modes_of: Annotated[int | None, Field(ge=4, description="only the modes of this many particles a side")] = None

    @field_validator("z_start", "z_lattice", mode="wrap")
    @classmethod
    def _check_redshift(cls, given: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            if (value := handler(given)) == "auto" or 0 <= value <= HIGHEST_REDSHIFT:
                return value
        except ValueError:
            pass
        raise ValueError(f"should be auto or a redshift up to {HIGHEST_REDSHIFT:g}, but is {given!r}")


class LatticeCorrection(Settings):
    """The force that the particles will feel, and for how long they will stay a lattice."""

    softening: float
    mesh_factor: float
    split_cells: float
    redshift: float | None  # None for our rule
    z_floor: float  # the latest that the rule may choose
    split: str = "S2"
    softening_shape: str = "plummer"

    silent_defaults = ("split", "softening_shape")


class InitialSettings(Settings):
    """With the tables, this is enough to make the particles, or the linear field, again."""

    size: float  # Mpc/h
    particles: int  # along a side
    seed: Seed
    realization: int
    order: int = 2
    fixed: bool = False
    flipped: bool = False  # the second of a pair
    z_start: float | None = None  # None for the paper's rule
    z_floor: float = 0.0  # the latest start that the rule may choose
    modes_of: int | None = None  # particles along a side
    lattice: LatticeCorrection | None = None

    silent_defaults = ("modes_of", "lattice")

    @property
    def highest_mode(self) -> int:
        """The largest component of an integer wavevector that the field has."""
        return ((self.modes_of or self.particles) - 1) // 2


def floor_for(first_output: float) -> float:
    """The latest start that leaves the particles time to evolve before the first output."""
    return _LEAD * (1 + first_output) - 1

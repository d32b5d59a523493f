"""What a user can say of another code's snapshot, in place of what its header says or leaves out."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ginkaku.base.settings import Settings


class GivenHeader(Settings):
    """The keys of --header."""

    h: Annotated[float | None, Field(ge=0.2, le=2)] = None
    Omega_m: Annotated[float | None, Field(gt=0, le=5)] = None
    Omega_de: Annotated[float | None, Field(ge=-2, le=3)] = None
    Omega_r: Annotated[float | None, Field(ge=0, le=0.01, description="radiation today")] = None
    w0: Annotated[float | None, Field(ge=-3, lt=0)] = None
    wa: Annotated[float | None, Field(ge=-5, le=3)] = None
    redshift: Annotated[float | None, Field(gt=-1)] = None
    length_unit: Literal["Mpc/h", "kpc/h", "Mpc", "kpc"] | None = None
    mass_unit: Literal["1e10Msun/h", "Msun/h", "1e10Msun", "Msun"] | None = None
    velocities: Annotated[Literal["gadget", "peculiar"] | None, Field(description="GADGET's are over sqrt(a)")] = None

    @classmethod
    def explain_unknown(cls, key: object) -> str:
        return f"unknown key '{key}'; choose from {', '.join(cls.model_fields)}"  # a near miss is another parameter

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

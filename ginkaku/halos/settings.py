"""What determines the halo products."""

import re
import shlex
import shutil
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ginkaku.base.errors import GinkakuError
from ginkaku.base.overdensities import Overdensity, in_order
from ginkaku.base.settings import Settings

_AnyCase = BeforeValidator(lambda given: given.lower() if isinstance(given, str) else given)
_Listed = BeforeValidator(lambda given: given.split(",") if isinstance(given, str) else given)

Correction = Annotated[Literal["dq2", "dq1", "none"], _AnyCase, Field(description="of masses, for few particles")]
SatelliteRule = Annotated[Literal["dq2", "dq1"], _AnyCase, Field(description="what makes a halo a satellite")]

WRITERS = 8  # the fewest processes with which ROCKSTAR keeps periodic boundaries
RANKS = "{ranks}"  # in a launcher, for as many processes as the job has room for
NOT_FOR_PATCHES = "ROCKSTAR would take the wrong mean density and Hubble flow for a separate universe: use builtin"


class MassDefinition(Settings):
    """A spherical-overdensity mass, and the split into centrals and satellites that goes with it."""

    delta: Overdensity = 200.0
    correction: Correction = "dq2"
    satellites: SatelliteRule = "dq2"


class HaloSettings(Settings):
    """The `halos` key of a spec."""

    finder: Annotated[Literal["builtin", "rockstar", "mpi-rockstar"], _AnyCase] = "builtin"
    executable: Annotated[str | None, Field(description="of ROCKSTAR: a path, or a command on the PATH")] = None
    launcher: Annotated[str | None, Field(description="starts MPI-Rockstar, such as 'srun -n {ranks}'")] = None
    linking_length: Annotated[float, Field(ge=0.05, le=0.4, description="in particle spacings")] = 0.28
    min_particles: Annotated[int, Field(ge=11, le=10**9, description="of a halo's own")] = 20
    softening: Annotated[float | None, Field(gt=0, le=10, description="in Mpc/h; by default the run's own")] = None
    profile_radius: Annotated[float, Field(ge=0.1, le=100, description="where profiles end, in Mpc/h")] = 5.0
    correction: Correction = "dq2"
    satellites: SatelliteRule = "dq2"
    overdensities: Annotated[
        list[Overdensity],
        Field(min_length=1, max_length=32, description="of the mass functions"),
        _Listed,
        AfterValidator(in_order),
    ] = Field(default_factory=lambda: in_order([200.0, 400.0, 800.0]))

    @model_validator(mode="after")
    def _check_program(self) -> Self:
        if self.finder == "builtin" and (self.executable or self.launcher):
            raise ValueError("executable and launcher go with finder: rockstar or mpi-rockstar")
        if self.finder == "rockstar" and self.launcher:
            raise ValueError("the original ROCKSTAR needs no launcher: did you mean finder: mpi-rockstar?")
        shlex.split(self.launcher or "")
        return self

    def determining(self) -> dict[str, Any]:
        """Those that a catalogue depends on. Where a program is installed is not among them."""
        return self.model_dump(mode="json", exclude={"executable", "launcher", "overdensities"})

    def anchored(self, folder: Path) -> Self:
        """With an executable that is given as a path counted from `folder`."""
        path = folder / Path(self.executable or "").expanduser()
        is_path = self.executable and ("/" in self.executable or path.is_file())
        return self.model_copy(update={"executable": str(path.absolute())}) if is_path else self

    def located(self) -> Self:
        """With the executable's full path, once it and its launcher are known to exist."""
        if self.finder == "builtin":
            return self
        name = self.anchored(Path()).executable or self.finder
        found = shutil.which(name)
        if found is None:
            raise GinkakuError(
                f"halos: there is no executable '{name}': build ROCKSTAR, and give its path as 'executable'"
            )
        for launcher in shlex.split(self.launcher or "")[:1]:
            if shutil.which(launcher) is None:
                raise GinkakuError(f"halos: there is no launcher '{launcher}'")
        return self.model_copy(update={"executable": str(Path(found).absolute())})

    @property
    def own_processes(self) -> int | None:
        """The number of ROCKSTAR's processes, or None if it follows the ranks of the job."""
        if self.finder == "mpi-rockstar" and RANKS in (self.launcher or RANKS):
            return None
        named = re.search(r"(?:-np?|--ntasks)[ =]*([1-9]\d*)", self.launcher or "")
        return int(named[1]) if named else WRITERS

    def program(self) -> dict[str, str]:
        """How to start ROCKSTAR, if it is the finder."""
        return (
            {} if self.finder == "builtin" else self.model_dump(include={"executable", "launcher"}, exclude_none=True)
        )

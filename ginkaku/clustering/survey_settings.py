"""What determines the statistics that surveys observe. Lengths are in Mpc/h."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.clustering.settings import Edges, Side, power_settings, tenths_of_a_decade
from ginkaku.spatial.sizes import good_size

USUAL_PI_MAX = 60.0
_WIDEST_RING = 51.0
_LINEAR_BINS = range(25, 151, 5)


class SubsampleSettings(Settings):
    """The `subsample` key of a spec."""

    fraction: Annotated[float, Field(ge=1e-6, le=1, description="of the particles")] = 0.05


class GalaxySettings(SampleOptions):
    """The `galaxies` key of a spec."""

    def of_galaxies(self) -> Self:
        """Without the samples of haloes."""
        samples = {name: sample for name, sample in self.samples.items() if sample.hod}
        if not samples:
            raise GinkakuError("there are no galaxies without a sample that has a hod")
        return self.model_copy(update={"samples": samples})


class MatterOptions(SampleOptions):
    """The options of a product that needs particles too."""

    matter: Annotated[Literal["snapshot", "subsample"], Field(description="the particles to use")] = "snapshot"


class MultipoleSettings(MatterOptions):
    """The `multipoles` key of a spec."""

    mesh: Side = None
    cross_samples: Annotated[bool, Field(description="also cross each sample with each other one")] = True

    def side(self, count: int) -> int:
        """Of the mesh, for a snapshot of `count` particles."""
        return int(power_settings(count, self.mesh)["mesh"])


class AlignmentPowerSettings(MatterOptions):
    """The `alignment_power` key of a spec."""

    mesh: Side = None
    space: Annotated[Literal["real", "redshift"], Field(description="of the positions")] = "real"
    tensor: Annotated[Literal["unweighted", "spherical", "ellipsoidal"], Field(description="of shapes")] = "ellipsoidal"
    fraction: Annotated[float, Field(ge=0.05, le=1, description="of M_vir, inside the ellipsoid")] = 1.0

    @model_validator(mode="after")
    def _check_fraction(self) -> Self:
        if abs(20 * self.fraction - round(20 * self.fraction)) > 1e-6:
            raise ValueError(f"shapes are measured at multiples of 0.05, but the fraction is {self.fraction:g}")
        return self

    def side(self, count: int) -> int:
        return self.mesh or good_size(max(round(count ** (1 / 3)), 8))


class ProjectedSettings(MatterOptions):
    """The `projected` key of a spec."""

    bins: Edges | None = None
    pi_max: Annotated[float | None, Field(gt=0, description="in Mpc/h, along the line of sight")] = None

    def fitted_to(self, box: float) -> Self:
        """With its pi_max, once that and the bins are known to fit."""
        if self.bins and self.bins[0] == 0:
            raise GinkakuError("projected.bins: Delta Sigma needs a first edge above 0")
        _check_within(box, "projected.bins", self.edges(box)[-1])
        _check_within(box, "projected.pi_max", self.pi_max or 0)
        return self.model_copy(update={"pi_max": self.pi_max or min(USUAL_PI_MAX, box / 2)})

    def edges(self, box: float) -> list[float]:
        widest = min(_WIDEST_RING, box / 4)
        return self.bins or tenths_of_a_decade(min(0.1, widest / 2), widest)


class CorrelationMultipoleSettings(SampleOptions):
    """The `correlation_multipoles` key of a spec."""

    bins: Edges | None = None

    def edges(self, box: float) -> list[float]:
        if self.bins:
            _check_within(box, "correlation_multipoles.bins", self.bins[-1])
            return self.bins
        usual = [*tenths_of_a_decade(min(0.5, box / 8), 20), *map(float, _LINEAR_BINS)]
        return [edge for edge in usual if edge <= box / 2]


def _check_within(box: float, key: str, length: float) -> None:
    if length > box / 2 and not math.isclose(length, box / 2):
        raise GinkakuError(f"{key}: {length:g} Mpc/h is beyond half the box, {box / 2:g} Mpc/h")

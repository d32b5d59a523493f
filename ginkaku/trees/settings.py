"""What determines merger trees."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.halos.settings import HaloSettings

MERGER_RATIOS = (0.3, 0.1)  # the least mass ratios of the mergers that are counted; the first are the major ones
RECENT = 0.2  # in ln a, or about a dynamical time: the span over which rates are taken
_SOONEST = 1.5  # the least growth of the scale factor from the first output to the last


class TreeSettings(Settings):
    """The `trees` key of a spec."""

    outputs: Annotated[int, Field(ge=2, le=1000, description="at which haloes are found, evenly in ln a")] = 64
    z_first: Annotated[float | None, Field(gt=0, le=100, description="by default, when haloes appear")] = None
    min_particles: Annotated[int, Field(ge=11, le=10**9, description="of a halo's own")] = 20
    longest_gap: Annotated[int, Field(ge=0, le=16, description="the outputs for which a halo may be lost")] = 4

    @property
    def finder(self) -> HaloSettings:
        return HaloSettings(min_particles=self.min_particles)

    def redshifts(self, spacing: float, snapshots: Sequence[float]) -> list[float]:
        """Return the outputs' falling redshifts. Each snapshot among them takes the place of the nearest output.

        The default start depends on the particle spacing alone, so all cosmologies share their outputs. In Planck's
        cosmology, haloes then hold about 1e-4 of the mass.
        """
        smallest = spacing * (self.min_particles / 20) ** (1 / 3)
        first = self.z_first or max(round(12 / (1 + smallest) ** 0.68, 1), _SOONEST * (1 + snapshots[-1])) - 1
        if first <= snapshots[-1]:
            raise GinkakuError(f"trees.z_first = {first:g} must be before the last snapshot, z = {snapshots[-1]:g}")
        even = np.linspace(np.log1p(first), np.log1p(snapshots[-1]), self.outputs)
        own = [redshift for redshift in snapshots if redshift <= first]
        taken = [int(abs(even - np.log1p(redshift)).argmin()) for redshift in own]
        return sorted({*own, *np.expm1(np.delete(even, taken)).round(6).tolist()}, reverse=True)

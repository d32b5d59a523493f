"""The `derivatives` key of a spec: the cosmologies around a fiducial one that finite differences need."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import Name
from ginkaku.base.settings import Settings, unknown
from ginkaku.campaign.spec.emulators import own_words
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.cosmology.vocabulary import FORM_OF, explain_unknown
from ginkaku.emulation.space import Space

GROUP = "derivatives"  # the name by which a grid takes all these cosmologies
# The weight of each multiple of the step. All are exact for a parabola.
_STENCILS = ({-1: -0.5, 1: 0.5}, {0: -1.5, 1: 2.0, 2: -0.5}, {0: 1.5, -1: -2.0, -2: 0.5})
_ENDINGS = {-2: "minus2", -1: "minus", 1: "plus", 2: "plus2"}


class Stencils(NamedTuple):
    entries: dict[str, dict[str, Any]]  # of the further cosmologies, by name
    described: dict[str, Any]  # for the manifest: `around`, and each parameter's `value`, `step` and `weights`


class Derivatives(Settings):
    """Cosmologies one step to either side of a fiducial one, or two steps to the one side that exists."""

    around: Annotated[Name, Field(max_length=40, description="the name of the fiducial cosmology")]
    steps: Annotated[dict[str, Annotated[float, Field(gt=0)]], Field(min_length=1, description="by parameter")]

    def stencils(self, cosmologies: Mapping[str, Mapping[str, Any]], defaults: Mapping[str, Any]) -> Stencils:
        """Work out the cosmologies. A step keeps the other parameters of `steps`, and all else as it was given."""
        if self.around not in cosmologies:
            raise GinkakuError(f"around: {unknown('cosmology', self.around, cosmologies)}")
        entry = cosmologies[self.around]
        if {"tables", "power_spectrum"} & entry.keys():
            raise GinkakuError(f"{self.around} has tables or a spectrum of your own, and so no parameters to step in")
        for key in (key for key in self.steps if key not in FORM_OF):
            raise GinkakuError(f"steps: {explain_unknown(key)}")
        words = own_words(entry, defaults)
        space = Space(dict.fromkeys(self.steps, (0, 0)), words)
        fiducial = cosmology_from(words, where=f"cosmologies.{self.around}")
        try:
            centre = {key: float(f"{value:.12g}") for key, value in space.point_of(fiducial, words).items()}
        except GinkakuError as error:
            raise GinkakuError(f"{self.around} has no value to step from: {str(error).partition(', as')[0]}") from None
        if differing := space.differences(fiducial, centre, 1e-6):
            raise GinkakuError(
                f"steps: these parameters leave {', '.join(differing)} open: give {self.around} with them"
            )
        found = Stencils({}, {"around": self.around, "parameters": {}})
        for key, step in self.steps.items():
            points = {times: centre | {key: float(f"{centre[key] + times * step:.12g}")} for times in _ENDINGS}
            stencil = _first_possible(space, points, key)
            names = {
                times: f"{self.around}-{FORM_OF[key]}-{_ENDINGS[times]}" if times else self.around for times in stencil
            }
            seed = {"seed": entry["seed"]} if "seed" in entry else {}
            found.entries.update({names[times]: own_words(points[times], words) | seed for times in stencil if times})
            weights = {names[times]: weight / step for times, weight in stencil.items()}
            found.described["parameters"][key] = {"value": centre[key], "step": step, "weights": weights}
        return found


def _first_possible(space: Space, points: Mapping[int, Mapping[str, float]], key: str) -> dict[int, float]:
    causes = []
    for stencil in _STENCILS:
        try:
            for times in filter(None, stencil):
                space.cosmology_at(points[times])
        except GinkakuError as error:
            causes.append(error)
        else:
            return stencil
    raise GinkakuError(f"steps.{key} leads to no cosmology on either side: {causes[0]}")

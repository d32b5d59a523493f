"""The space of cosmologies that an emulator covers."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.parameters import Cosmology
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.cosmology.vocabulary import FORM_OF

SLACK = 1e-6  # of a range: by so much a value may lie outside it, for rounding
FEWEST = 4  # cosmologies at a level, so that each can be predicted from three
_AMPLITUDES = ("ln10As", "sigma8", "sigma8_cb")


class Space(NamedTuple):
    ranges: Mapping[str, tuple[float, float]]  # of the parameters that vary, by the user's names for them
    defaults: Mapping[str, Any]  # the user's words for the rest

    def coordinates(self, points: Array) -> Array:
        """Of rows of parameters: each scaled to lie between -1 and 1."""
        low, high = np.array(list(self.ranges.values())).T
        return (2 * points - low - high) / (high - low)

    def cosmology_at(self, point: Mapping[str, float]) -> Cosmology:
        return cosmology_from(point, self.defaults)

    def point_of(self, cosmology: Cosmology, words: Mapping[str, Any] = {}) -> dict[str, float]:
        """Its values of the parameters that vary. `words` are those in which it was given, if they are known."""
        known = _forms_of(cosmology) | {FORM_OF[key]: value for key, value in words.items() if key in FORM_OF}
        point = {}
        for key in self.ranges:
            value = known.get(FORM_OF[key])
            if value is None:
                raise GinkakuError(f"it must be given with {key}, as the others are")
            try:
                point[key] = float(value)
            except (TypeError, ValueError):
                raise GinkakuError(f"they differ in {key}, which is no single number") from None
        return point

    def differences(self, cosmology: Cosmology, point: Mapping[str, float], tolerance: float) -> dict[str, Any]:
        """The space's own values at that point, of the parameters in which the cosmology differs from them."""
        ours, theirs = self.cosmology_at(point).resolved(), cosmology.resolved()
        keys = [key for key in ours | theirs if key in ours or key not in _AMPLITUDES]
        if not ours["M_nu"]:
            keys.remove("massive_species")
        return {key: ours.get(key) for key in keys if not _is_same(ours.get(key), theirs.get(key), tolerance)}

    def outside(self, point: Mapping[str, float]) -> list[str]:
        """The parameters that are not in their ranges."""
        spans = self.ranges.items()
        return [key for key, (low, high) in spans if not -SLACK <= (point[key] - low) / (high - low) <= 1 + SLACK]


def fewest_cosmologies(parameters: int) -> int:
    """A plane can then still be fitted when one is left out."""
    return max(parameters + 2, FEWEST)


def _is_same(ours: Any, theirs: Any, tolerance: float) -> bool:
    if isinstance(ours, float) and isinstance(theirs, float):
        return math.isclose(ours, theirs, rel_tol=tolerance, abs_tol=1e-3 * tolerance)
    return bool(ours == theirs)


def _forms_of(cosmology: Cosmology) -> dict[str, Any]:
    """Its parameters in all the forms that need no Boltzmann code."""
    forms, squared = cosmology.model_dump() | cosmology.resolved(), cosmology.hubble**2
    densities = {"b": cosmology.omega_b, "cdm": cosmology.omega_cdm, "nu": cosmology.omega_nu}
    densities |= {"cb": cosmology.omega_b + cosmology.omega_cdm, "m": cosmology.Omega_m * squared}
    for name, density in densities.items():
        forms |= {f"omega_{name}": density, f"Omega_{name}": density / squared}
    forms |= {"H0": 100 * cosmology.hubble, "N_ur": cosmology.massless_neutrinos}
    forms["num_nu_massless"] = cosmology.N_eff - cosmology.massive_species * bool(cosmology.M_nu)
    if cosmology.ln10As is not None:
        forms["A_s"] = 1e-10 * math.exp(cosmology.ln10As)
    if cosmology.sigma8 is not None:
        forms["S8"] = cosmology.sigma8 * math.sqrt(cosmology.Omega_m / 0.3)
    return forms

"""Warnings about values that can be run, but were probably not meant."""

import math
from collections.abc import Iterable, Iterator, Mapping

from ginkaku.campaign.models import Model
from ginkaku.campaign.spec import Box, Spec
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.cosmology.parameters import Cosmology

# Ranges of sigma8: near the measured one, within published designs, and beyond which no slip is needed to be suspect.
_REAL, _STUDIED, _CONCEIVABLE = (0.7, 0.95), (0.55, 1.3), (0.2, 2.0)
_SMALLEST_BOX, _LARGEST_BOX = 8, 20_000  # Mpc/h
_MOST_SHOWN = 8


def slips_in(spec: Spec, models: Iterable[Model], boxes: Mapping[str, Box]) -> list[str]:
    """Of each source, only the first few."""
    sources = [
        spec.warnings,
        [f"{spec.place_of(model.name)}: {slip}" for model in models for slip in _in_model(model)],
        [f"boxes.{name}: {slip}" for name, box in boxes.items() for slip in _in_box(box)],
    ]
    shown = []
    for slips in sources:
        shown += slips[:_MOST_SHOWN]
        if len(slips) > _MOST_SHOWN:
            shown.append(f"and {len(slips) - _MOST_SHOWN} more like those")
    return shown


def listed(names: list[str]) -> str:
    more = len(names) - _MOST_SHOWN
    return ", ".join(names[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _in_model(model: Model) -> Iterator[str]:
    if model.own_tables is not None:
        from ginkaku.cosmology.soundness import problems_of

        yield from (f"in {model.source}, {problem}" for problem in problems_of(model.own_tables))
    elif isinstance(model.source, Cosmology):
        yield from _amplitude(model, model.source)
        if not model.designed:
            yield from _densities(model.source)


def _in_box(box: Box) -> Iterator[str]:
    if box.size <= _SMALLEST_BOX:
        yield (
            f"size = {box.size:g} is in Mpc/h, and so small a box has no linear mode today. "
            f"If you mean Gpc/h, write {1000 * box.size:g}"
        )
    elif box.size >= _LARGEST_BOX:
        yield (
            f"size = {box.size:g} is in Mpc/h, and so as large as the observable universe. "
            f"If you mean kpc/h, write {box.size / 1000:g}"
        )


def _amplitude(model: Model, cosmology: Cosmology) -> Iterator[str]:
    if (given := cosmology.ln10As) is None:
        sigma8 = cosmology.sigma8 or cosmology.sigma8_cb or 0
        if not _within(sigma8, _CONCEIVABLE):
            advice = "is it ln10As?" if sigma8 > 1 else "it is the value today, and not at the start"
            yield f"sigma8 = {sigma8:g} is far from any real one: {advice}"
        return
    sigma8 = RoughCosmology.of(model.parameters).sigma8()
    if _within(sigma8, _STUDIED):
        return
    readings = {  # what ln10As would be, if the number were something else
        "log10 A_s": (given + 10) * math.log(10),
        "ln A_s": given + 10 * math.log(10),
        "1e9 A_s": math.log(10 * given) if given > 0 else math.inf,
        "log10(1e10 A_s)": given * math.log(10),
    }
    likely = [name for name, meant in readings.items() if _within(sigma8 * math.exp((meant - given) / 2), _REAL)]
    if _within(given, _STUDIED):
        likely = ["sigma8", *likely]
    problem = f"ln10As = {given:g} gives sigma8 of about {sigma8:.2g}"
    if likely and not model.designed:
        yield f"{problem}. If the number is {' or '.join(likely)}, give it as sigma8 or A_s: ln10As is ln(1e10 A_s)"
    elif not _within(sigma8, _CONCEIVABLE):
        yield f"{problem}, which is far from any real one"


def _densities(cosmology: Cosmology) -> Iterator[str]:
    """With the measured h, the usual Omega under the name of omega."""
    if not _within(cosmology.hubble, (0.62, 0.76)):
        return
    if _within(cosmology.omega_b + cosmology.omega_cdm, (0.25, 0.38)) and cosmology.Omega_m > 0.55:
        yield (
            f"Omega_m is {cosmology.Omega_m:.3g}. A density with a small omega is Omega h^2: "
            "if you mean a fraction of the critical density, write Omega_m or Omega_cdm"
        )
    if _within(cosmology.omega_b, (0.044, 0.052)):
        yield f"omega_b = {cosmology.omega_b:.3g} is Omega_b h^2: if you mean the fraction, write Omega_b"


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]

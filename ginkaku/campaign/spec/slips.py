"""Warnings about values that can be run, but were probably not meant."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from ginkaku.campaign.models import Model
from ginkaku.campaign.spec.keys import Box, Spec
from ginkaku.cosmology.parameters import Cosmology

# Ranges of sigma8: near the measured value, within published designs, and the limits outside which any is suspect.
_REAL, _STUDIED, _CONCEIVABLE = (0.7, 0.95), (0.55, 1.3), (0.2, 2.0)
_SMALLEST_BOX, _LARGEST_BOX = 8, 20_000  # Mpc/h
_BY_CHANCE = 0.3  # of a design or a table
_DEEP_TROUGHS = 0.65  # a baryon fraction
_MOST_SHOWN = 8


def slips_in(spec: Spec, models: Iterable[Model], boxes: Mapping[str, Box]) -> list[str]:
    """Return the first few warnings each about the reading of a spec, its cosmologies and its boxes."""
    sources = [
        spec.warnings,
        [f"{spec.place_of(name)}: {slip}" for name, slip in _in_models(list(models))],
        [f"boxes.{name}: {slip}" for name, box in boxes.items() for slip in _in_box(box)],
    ]
    shown = []
    for slips in sources:
        shown += slips[:_MOST_SHOWN]
        if len(slips) > _MOST_SHOWN:
            shown.append(f"and {len(slips) - _MOST_SHOWN} more like those")
    return shown


def _in_models(models: list[Model]) -> Iterator[tuple[str, str]]:
    """Yield the name of each suspect cosmology, with its warning.

    A wide design or table has points that look like slips by chance, so there a slip must show in a good share.
    """
    suspects = {model.name: [*_misread_amplitude(model), *_heavy_neutrinos(model)] for model in models}
    sets = Counter(model.origin for model in models)
    suspected = Counter(model.origin for model in models if suspects[model.name])
    for model in models:
        is_likely = not model.origin or suspected[model.origin] > _BY_CHANCE * sets[model.origin]
        slips = suspects[model.name] if is_likely else []
        yield from ((model.name, slip) for slip in slips or _far_from_real(model))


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


def _far_from_real(model: Model) -> Iterator[str]:
    if model.spectrum:
        if not _within(sigma8 := model.rough_sigma8, _CONCEIVABLE):
            yield f"{model.file} gives sigma8 = {sigma8:.2g} today: is it in (Mpc/h)^3, and is z_power right?"
    elif model.own_tables is not None:
        from ginkaku.cosmology.soundness import problems_of

        yield from (f"in {model.source}, {problem}" for problem in problems_of(model.own_tables))
    elif isinstance(model.source, Cosmology) and model.source.baryon_share > _DEEP_TROUGHS:
        yield (
            f"baryons are {model.source.baryon_share:.0%} of cb, so P(k) all but vanishes at some wavenumbers. "
            "There it is good only to a few per cent of the power around them"
        )
    elif not _within(sigma8 := model.rough_sigma8, _CONCEIVABLE):
        if "ln10As" in model.parameters:
            yield f"its amplitude gives sigma8 of about {sigma8:.2g}, which is far from any real one"
        else:
            advice = "is it ln10As?" if sigma8 > 1 else "it is the value today, and not at the start"
            yield f"sigma8 = {sigma8:.3g} is far from any real one: {advice}"


def _misread_amplitude(model: Model) -> Iterator[str]:
    given = model.parameters.get("ln10As")
    if given is None or _within(sigma8 := model.rough_sigma8, _STUDIED):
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
    if likely:
        yield (
            f"ln10As = {given:g} gives sigma8 of about {sigma8:.2g}. If the number is {' or '.join(likely)}, "
            "give it as sigma8 or A_s: ln10As is ln(1e10 A_s)"
        )


def _heavy_neutrinos(model: Model) -> Iterator[str]:
    if isinstance(model.source, Cosmology) and model.source.M_nu > 2:
        yield f"the neutrinos weigh {model.source.M_nu:.3g} eV: if their density is meant as a mass, write M_nu"


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]

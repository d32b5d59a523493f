"""Names that codes use for different quantities, and values that fit only the reading which is not ours."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from ginkaku.cosmology.layers import Words
from ginkaku.cosmology.parameters import N_EFF_OF_MASSIVE
from ginkaku.cosmology.vocabulary import FORM_OF

_TYPICAL_H, _STANDARD_N_EFF = 0.68, 3.045
_USUAL = {  # the ranges of Omega and of Omega h^2 in most published designs, and a name that can only mean each
    "b": ((0.028, 0.09), (0.012, 0.034), "Omega_b", "ombh2"),
    "cdm": ((0.15, 0.55), (0.07, 0.22), "Omega_cdm", "omch2"),
    "m": ((0.19, 0.6), (0.09, 0.25), "Omega_m", "ommh2"),
}
# CosmoMC's and CosmoSIS's are fractions, and those of CLASS and Dark Emulator are Omega h^2.
_AMBIGUOUS = ("omegab", "omegac", "omegam", "omega_b", "omega_c", "omega_m")
_MEASURED_BARYONS = (0.046, 0.052)  # Omega_b. Wide designs reach an omega_b of 0.057


class Doubt(NamedTuple):
    key: str
    message: str
    is_ambiguous: bool  # or the name has only one meaning, and the user may have slipped


def doubts_about(words: Words) -> Iterator[Doubt]:
    """Yield each value of a cosmology that is unusual as we read its name, but usual as the other quantity."""
    numbers = {}
    for key, value in words.items():
        with suppress(TypeError, ValueError, OverflowError):  # the translation says what is wrong with the others
            numbers[key] = float(value)
    by_form = {FORM_OF[key]: value for key, value in numbers.items()}
    h = by_form.get("h") or by_form.get("H0", 0) / 100 or _TYPICAL_H
    for key, value in numbers.items():
        prefix, _, species = FORM_OF[key].partition("_")
        if prefix.lower() == "omega" and species in _USUAL and 0.2 <= h <= 2:
            yield from _about_density(key, value, h, species, is_fraction=prefix == "Omega")
    if "N_eff" in numbers:
        yield from _about_neutrinos(numbers["N_eff"], words, by_form)


def _about_density(key: str, value: float, h: float, species: str, *, is_fraction: bool) -> Iterator[Doubt]:
    fractions, densities, as_fraction, as_density = _USUAL[species]

    def is_usual(fraction: float) -> bool:
        return fractions[0] <= fraction <= fractions[1] and densities[0] <= fraction * h**2 <= densities[1]

    ours, other = (value, value / h**2) if is_fraction else (value / h**2, value)
    if is_usual(other) and not is_usual(ours):
        readings = [f"Omega_{species}", f"Omega_{species} h^2"][:: 1 if is_fraction else -1]
        is_sure = key != "omega_b" or _MEASURED_BARYONS[0] <= value <= _MEASURED_BARYONS[1]
        yield Doubt(
            key,
            f"{key} = {value:g} is read as {readings[0]}, but looks like {readings[1]}: write {as_fraction} for the "
            f"fraction of the critical density, or {as_density} for Omega h^2",
            key in _AMBIGUOUS and is_sure,
        )


def _about_neutrinos(given: float, words: Words, by_form: dict[str, float]) -> Iterator[Doubt]:
    """Doubt an N_eff that is the standard one less the massive species, which is what CLASS meant by that name."""
    masses = [key for key in words if FORM_OF[key] in ("M_nu", "omega_nu", "Omega_nu") or key.endswith("_ncdm")]
    if not any(by_form.get(FORM_OF[key], 1) for key in masses):
        return
    species = by_form.get("massive_species") or by_form.get("N_ncdm", 1) * by_form.get("deg_ncdm", 1)
    has_class_words = any(key.endswith("_ncdm") for key in masses)
    for count in (species, 1, 2, 3):
        miss = abs(given + count * N_EFF_OF_MASSIVE - _STANDARD_N_EFF)
        if count and (miss < 0.003 or (has_class_words and count == species and miss < abs(given - _STANDARD_N_EFF))):
            yield Doubt(
                "N_eff",
                f"N_eff = {given:g} is read as all neutrinos, but CLASS's files use that name for the massless ones "
                "alone: write N_ur for those, or Neff for all",
                True,
            )
            return

"""A cosmology's own words over its defaults and presets. Each layer replaces the quantities that it gives."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.cosmology.parameters import PIVOT
from ginkaku.cosmology.vocabulary import FORM_OF, FORMS, PRESETS, explain_unknown

Words = Mapping[str, Any]

_CLOSURE = {"expansion", "dark energy"}  # either follows from the other
_PRESET_LAYERS = (0, 2)


class _Word(NamedTuple):
    value: Any
    layer: int


def check_keys(keys: Iterable[object]) -> None:
    for key in keys:
        if key not in FORM_OF and key != "preset":
            raise GinkakuError(explain_unknown(key))


def layered(defaults: Words, entry: Words) -> dict[str, Any]:
    """An entry's preset comes after the defaults."""
    layers = [_preset(defaults), defaults, _preset(entry), entry]
    for layer in layers:
        check_keys(layer)
    words: dict[str, _Word] = {}
    for number, layer in enumerate(layers):
        own = {key: _Word(value, number) for key, value in layer.items() if key != "preset"}
        for key in _switches(layer, layers):
            del own[key]
        replaced = _replaced_by(own, words)
        words = {key: word for key, word in words.items() if _quantity(key) not in replaced} | own
    _check_pivot(words)
    _check_fluid(words, layers)
    return {key: word.value for key, word in _with_its_species(words).items() if word.value is not None}


def _preset(layer: Words) -> Words:
    if "preset" not in layer:
        return {}
    if (name := str(layer["preset"]).lower()) not in PRESETS:
        raise GinkakuError(unknown("preset", layer["preset"], PRESETS))
    return PRESETS[name]


def _quantity(key: str) -> str:
    return FORMS[FORM_OF[key]].quantity


def _equals(value: Any, number: float) -> bool:
    try:
        return float(value) == number
    except (TypeError, ValueError):
        return False


def _switches(layer: Words, layers: list[Words]) -> list[str]:
    """CLASS is told which kind of dark energy to use by a zero for the other, which is no density."""
    is_fluid = any(
        key.endswith("_fld") or not _equals(value, -1 if FORM_OF[key] == "w0" else 0)
        for each in layers
        for key, value in each.items()
        if FORM_OF.get(key) in ("w0", "wa") or (key == "Omega_fld" and not _equals(value, 0))
    )
    switches = ["Omega_fld", "Omega_Lambda"] if is_fluid else ["Omega_fld"]
    return [key for key in switches if _equals(layer.get(key), 0)]


def _replaced_by(own: dict[str, _Word], below: dict[str, _Word]) -> set[str]:
    replaced = set(map(_quantity, own))
    forms = {FORM_OF[key] for key in (*own, *(key for key in below if _quantity(key) not in replaced))}
    # With matter as a fraction, dark energy says nothing of h.
    is_fraction = {"Omega_m", "Omega_cb"} & forms or {"Omega_cdm", "Omega_b"} <= forms
    if "expansion" in replaced or ("dark energy" in replaced and not is_fraction):
        replaced |= _CLOSURE
    lists = [word.value for key, word in own.items() if key.endswith("_ncdm") and _quantity(key) == "neutrino mass"]
    if any("," in str(value) for value in lists) or ("deg_ncdm" in own and "N_ncdm" not in below):
        replaced.add("species")  # which these count too
    if "massive_species" in map(FORM_OF.get, own):
        replaced.add("degeneracy")
    return replaced


def _layer_of(words: dict[str, _Word], *forms: str) -> int | None:
    return max((word.layer for key, word in words.items() if FORM_OF[key] in forms), default=None)


def _check_pivot(words: dict[str, _Word]) -> None:
    moved = [key for key, word in words.items() if FORM_OF[key] == "k_pivot" and not _equals(word.value, PIVOT)]
    if moved and _layer_of(words, "ln10As") in _PRESET_LAYERS:
        raise GinkakuError(f"the preset's amplitude is at 0.05 / Mpc: with {moved[0]}, give A_s and n_s too")


def _check_fluid(words: dict[str, _Word], layers: list[Words]) -> None:
    """Refuse a w that CLASS would have ignored, because the last word on the matter switches its fluid off."""
    last = next((layer for layer in reversed(layers) if layer.keys() & {"Omega_fld", "Omega_Lambda"}), {})
    for key, word in words.items() if _equals(last.get("Omega_fld"), 0) else ():
        if FORM_OF[key] in ("w0", "wa") and not _equals(word.value, -1 if FORM_OF[key] == "w0" else 0):
            raise GinkakuError(
                f"to CLASS, Omega_fld = 0 means a cosmological constant, and it ignores {key} = {word.value}: leave "
                f"out {key} for that, or Omega_fld for this w"
            )


def _with_its_species(words: dict[str, _Word]) -> dict[str, _Word]:
    """N_ur is what is left of N_eff beside some massive species, so those must not change under it."""
    massless = _layer_of(words, "N_ur", "num_nu_massless")
    species = _layer_of(words, "massive_species", "N_ncdm", "deg_ncdm")
    if massless is None:
        return words
    masses = [word for key, word in words.items() if _quantity(key) == "neutrino mass"]
    recounted = any(word.layer > massless and "," in str(word.value) for word in masses)
    is_later = recounted or ((species or 0) > massless and _layer_of(words, "deg_ncdm") != massless)
    has_mass = not all(_equals(word.value, 0) for word in masses)
    if is_later or (species in _PRESET_LAYERS and has_mass):
        raise GinkakuError("N_ur depends on the number of massive species: give the two together, or give N_eff")
    if species not in _PRESET_LAYERS and any(word.layer > massless for word in masses):
        # Species whose mass was set to zero are radiation all the same, as CLASS's are.
        return {"N_ncdm" if FORM_OF[key] == "massive_species" else key: word for key, word in words.items()}
    return words

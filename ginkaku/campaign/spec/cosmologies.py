"""The cosmologies of a spec, from its entries, its table and its design."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import listed
from ginkaku.base.settings import Settings
from ginkaku.campaign.models import Model
from ginkaku.campaign.spec.derivatives import GROUP
from ginkaku.campaign.spec.emulators import own_words
from ginkaku.campaign.spec.keys import Spec
from ginkaku.cosmology.ambiguities import Doubt, doubts_about
from ginkaku.cosmology.own_spectrum import OwnSpectrum
from ginkaku.cosmology.parameters import ImpossibleError
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.cosmology.vocabulary import FORM_OF
from ginkaku.initial.settings import HIGHEST_REDSHIFT

_MOSTLY = 0.6  # of a design or a table. A wide one has fewer points that look like slips by chance
_JUDGED = 500  # points of a design or a table, from which its names are judged
_OF_CLASSES_SPECTRUM = ("A_s", "ln10As", "sigma8_cb", "n_s", "alpha_s", "k_pivot", "neutrinos")

Entries = Mapping[str, Mapping[str, Any]]


def models_of(spec: Spec, designed: Entries, folder: Path) -> dict[str, Model]:
    """Return the cosmologies by name, without the design's impossible points. Add warnings to `spec.warnings`."""
    for name in spec.cosmologies.keys() & {*designed, spec.design and spec.design.name}:
        raise GinkakuError(f"cosmologies.{name}: the design has that name too")
    if not spec.cosmologies and not designed:
        raise GinkakuError("cosmologies: this key is required, unless there is a design")
    alone = [{name: entry} for name, entry in spec.cosmologies.items()]
    for entries in (*([spec.cosmologies] if spec.has_table else alone), designed):
        _check_names(spec, entries)
    models, impossible = {}, {}
    for name, words in {**spec.entries, **designed}.items():
        origin = "design" if name in designed else GROUP if name not in spec.cosmologies else "table" * spec.has_table
        seed = spec.design.seed_of(name, spec.seed) if spec.design and name in designed else spec.seed_of(name, words)
        try:
            if "power_spectrum" in words and "tables" not in words:
                models[name] = replace(_with_own_spectrum(spec, name, words, folder), seed=seed, origin=origin)
            else:
                models[name] = Model(name, spec.cosmology(name, words, folder), seed, origin)
        except ImpossibleError as error:
            impossible[name] = error
            if name not in designed or len(impossible) == len(designed):
                raise
        else:
            models[name].check()
    if impossible:
        spec.warnings.append(
            f"design: {len(impossible)} of its {len(designed)} points cannot exist, and are left out: "
            f"{listed(list(impossible), 4)}. For example, {next(iter(impossible.values()))}"
        )
    return models


class _SpectrumKeys(Settings):
    power_spectrum: str
    z_power: Annotated[float, Field(ge=0, le=HIGHEST_REDSHIFT)] = 0.0


def _with_own_spectrum(spec: Spec, name: str, words: Mapping[str, Any], folder: Path) -> Model:
    """Return a cosmology whose linear spectrum is from a file. Its parameters give only its background."""
    place, own = spec.place_of(name), {key: words[key] for key in _SpectrumKeys.model_fields if key in words}
    keys, rest = _SpectrumKeys.parse(own, place), {key: words[key] for key in words if key not in (*own, "seed")}
    for key in (key for key in rest if FORM_OF.get(key) in _OF_CLASSES_SPECTRUM):
        raise GinkakuError(f"{place}: {key} cannot go with power_spectrum. Only sigma8 can rescale that")
    rescales = any(FORM_OF.get(key) in ("sigma8", "S8") for key in rest)
    stand_ins = {"n_s": 1} | ({} if rescales else {"sigma8": 1})  # which a cosmology must have
    cosmology = cosmology_from(rest | stand_ins, spec.cosmology_defaults, place)
    if cosmology.f_NL:
        raise GinkakuError(f"{place}: f_NL needs a transfer function, which a power_spectrum does not have")
    changes = {"neutrinos": "back_scaling", "sigma8": cosmology.sigma8 if rescales else None}
    try:
        spectrum = OwnSpectrum.read(folder / Path(keys.power_spectrum).expanduser())
    except GinkakuError as error:
        raise GinkakuError(f"{place}: {error}") from None
    return Model(name, cosmology.model_copy(update=changes), spectrum=spectrum, z_power=keys.z_power)


def _check_names(spec: Spec, entries: Entries) -> None:
    """Warn of a parameter name whose values mostly fit only another meaning, or refuse the name if it is ambiguous."""
    names = list(entries)[:: len(entries) // _JUDGED + 1]
    by_key: defaultdict[str, list[tuple[str, Doubt]]] = defaultdict(list)
    for name in (name for name in names if not {"tables", "power_spectrum"} & entries[name].keys()):
        with suppress(GinkakuError):  # which the translation raises again, with its place
            for doubt in doubts_about(own_words(entries[name], spec.cosmology_defaults)):
                by_key[doubt.key].append((name, doubt))
    likely = [found[0] for found in by_key.values() if len(found) > _MOSTLY * len(names)]
    if any(doubt.is_ambiguous for _, doubt in likely):
        advice = ". For a table, say so under `columns`" if entries is spec.cosmologies else ""
        raise GinkakuError(f"{spec.place_of(likely[0][0])}: {'; '.join(doubt.message for _, doubt in likely)}{advice}")
    spec.warnings.extend(f"{spec.place_of(name)}: {doubt.message}" for name, doubt in likely)

"""The kinds of product that a grid makes from each snapshot: the ones it names, and their inputs."""

from graphlib import CycleError
from pathlib import Path
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds import BY_OUTPUT, SNAPSHOT_PRODUCTS, AnyProduct, in_order
from ginkaku.campaign.spec.keys import RunKeys
from ginkaku.clustering.sample_settings import Sample, SampleOptions, with_seeds
from ginkaku.pipeline.product import Scope


def wanted_kinds(keys: RunKeys, folder: Path) -> list[AnyProduct]:
    """Return the kinds of product that a grid makes, each after the kinds that it needs."""
    own, words = _own_kinds(keys, folder), wanted_words(keys)
    try:
        return [kind for kind in in_order(SNAPSHOT_PRODUCTS | own).values() if _is_used(kind, words, keys)]
    except CycleError as error:
        raise GinkakuError(f"analyses: {' and '.join(error.args[1][1:])} cannot wait for each other") from None


def wanted_words(keys: RunKeys) -> set[str | None]:
    """Return the words under `products` and all the words they imply. None stands for kinds that no word asks for."""
    words: set[str | None] = {None, *keys.products}
    if "response" in words:
        words.add("power")
    needs = _needs_of_analyses(keys) | ({"galaxies"} if _measured_galaxies(keys) else set())
    while True:
        for kind in (kind for kind in SNAPSHOT_PRODUCTS.values() if _is_used(kind, words, keys)):
            needs.update(kind.needs_with(options_of(kind, keys)))
            if kind.takes_ranges and "snapshot" in kind.needs and keys.kept_redshifts != keys.redshifts:
                needs.add("subsample")  # so that other ranges take no new simulation
        further = {SNAPSHOT_PRODUCTS[need].word for need in needs & SNAPSHOT_PRODUCTS.keys()} - words
        if not further:
            return words
        words |= further


def _is_used(kind: AnyProduct, words: set[str | None], keys: RunKeys) -> bool:
    return kind.word in words and (not kind.takes_ranges or bool(options_of(kind, keys).samples))


def options_of(kind: AnyProduct, keys: RunKeys) -> Any:
    options = getattr(keys, kind.key) if kind.settings_class.model_fields else kind.settings_class()
    if not isinstance(options, SampleOptions):
        return options
    if kind.name != "galaxies":
        return _with_samples(options, keys, with_ranges=kind.takes_ranges)
    is_asked_for = "galaxies" in {*keys.products, *_needs_of_analyses(keys)}
    own = _with_samples(options, keys).samples if is_asked_for else {}
    return options.model_copy(update={"samples": _galaxies_among([own, _measured_galaxies(keys)])})


def _with_samples(options: SampleOptions, keys: RunKeys, *, with_ranges: bool = False) -> SampleOptions:
    """Give the options their samples: those `with_ranges`, or else all, each HOD with a seed for all products."""
    others = (getattr(keys, name, None) for name in SNAPSHOT_PRODUCTS)
    every = [keys.samples, *(each.samples for each in others if isinstance(each, SampleOptions))]
    own = options.with_default_samples(keys.samples).samples
    if with_ranges:
        return options.model_copy(update={"samples": {name: each for name, each in own.items() if each.has_ranges}})
    drawn = {name: sample.at_centre() for name, sample in with_seeds(own, every).items()}
    return options.model_copy(update={"samples": drawn})


def _needs_of_analyses(keys: RunKeys) -> set[str]:
    return {need for analysis in keys.analyses.values() for need in analysis.needs} - keys.analyses.keys()


def _measured_galaxies(keys: RunKeys) -> dict[str, Sample]:
    """Return the galaxy samples for which any two-point product is made."""
    names = ({*keys.products, *_needs_of_analyses(keys)} & SNAPSHOT_PRODUCTS.keys()) - {"galaxies"}
    options = [options_of(SNAPSHOT_PRODUCTS[name], keys) for name in sorted(names)]
    return _galaxies_among([each.samples for each in options if isinstance(each, SampleOptions)])


def _galaxies_among(sets: list[dict[str, Sample]]) -> dict[str, Sample]:
    found: dict[str, Sample] = {}
    for name, sample in (each for samples in sets for each in samples.items()):
        if sample.hod and found.setdefault(name, sample).as_dict() != sample.as_dict():
            raise GinkakuError(f"samples: two products mean different galaxies by '{name}': give them two names")
    return found


def _own_kinds(keys: RunKeys, folder: Path) -> dict[str, AnyProduct]:
    known = [
        "snapshot",
        *(name for name, kind in SNAPSHOT_PRODUCTS.items() if kind.scope is Scope.SNAPSHOT),
        *keys.analyses,
    ]
    kinds: dict[str, AnyProduct] = {}
    for name, analysis in keys.analyses.items():
        try:
            for need in analysis.needs:
                if need in BY_OUTPUT and need not in (*SNAPSHOT_PRODUCTS, *keys.analyses):
                    raise GinkakuError(f"needs: {need} comes with {BY_OUTPUT[need].name}, so name that")
                if need not in known:
                    raise GinkakuError(f"needs: {unknown('product', need, known)}")
            kinds[name] = analysis.declaration(name, folder)
        except GinkakuError as error:
            raise GinkakuError(f"analyses.{name}: {error}") from None
    return kinds


def check_names(every: list[RunKeys]) -> None:
    """Refuse an analysis that has the name of a product which the spec also uses.

    Any other name is free, so an analysis keeps its name when a later release adds a product of that name.
    """
    grids = [(wanted_words(keys), keys) for keys in every]
    used = [product for product in SNAPSHOT_PRODUCTS.values() if any(_is_used(product, *grid) for grid in grids)]
    taken = {name for product in used for name in (*product.outputs, *([product.plot.name] if product.plot else ()))}
    for name in (name for keys in every for name in keys.analyses if name.lower() in taken):
        raise GinkakuError(f"analyses: the spec also makes a product named '{name}': choose another, such as my_{name}")

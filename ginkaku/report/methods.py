"""A paragraph on how a campaign's results were made, to adapt for a paper, and the works to cite."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ginkaku.campaign.kinds import PRODUCTS
from ginkaku.campaign.reading.catalogue import Catalogue

_METHOD = (
    "Nishimichi, T., Tanaka, S. & Yoshikawa, K., GINKAKU: Scalable Cosmological Structure Formation Simulation Code "
    "and Post-processing Pipeline"
)
_CLASS = "Blas, D., Lesgourgues, J. & Tram, T. 2011, JCAP 07, 034"
_LATTICE = "Garrison, L. H., Eisenstein, D. J., Ferrer, D., Metchnik, M. V. & Pinto, P. A. 2016, MNRAS 461, 4125"
_FIXED = "Angulo, R. E. & Pontzen, A. 2016, MNRAS 462, L1"
_ORDERS = {1: "first", 2: "second", 3: "third"}
_MOST_SETS = 6  # of runs that are described one by one


def methods_of(catalogue: Catalogue) -> tuple[str, list[str]]:
    """Return the methods paragraph and its references. The paragraph describes only what has been made."""
    runs, kinds = catalogue.runs[catalogue.runs["done"].astype(bool)], set(catalogue.products["kind"])
    versions = _and(sorted(set(catalogue.products["code_version"])))
    sentences = [
        f"These results were made with the Python package GINKAKU {versions}, an independent implementation of the "
        "method of Nishimichi, Tanaka & Yoshikawa."
    ]
    references = [_METHOD]
    if "n_s" in catalogue.cosmologies and catalogue.cosmologies["n_s"].notna().any():
        sentences.append("Linear theory is from CLASS (Blas, Lesgourgues & Tram 2011), in the N-body gauge.")
        references.append(_CLASS)
    if "power_spectrum" in catalogue.cosmologies:
        sentences.append("Linear spectra from a file are scaled by the growth factor, with no radiation.")
    if len(runs):
        sentences += _simulations(runs)
        references += [_LATTICE] * bool(runs["lattice_correction"].any()) + [_FIXED] * bool(runs["fixed"].any())
    for product in PRODUCTS.values():
        if product.name in kinds and not catalogue._is_analysis(product.name):
            settings = [row["settings"] for row in catalogue._rows if row["kind"] == product.name and "settings" in row]
            sentences += dict.fromkeys(product.method(each) for each in settings or [{}])
            references += product.references
    if "emulator" in kinds:
        sentences.append("The emulators fit principal components of the statistics with Gaussian processes.")
    return " ".join(filter(None, sentences)), list(dict.fromkeys(references))


def _simulations(runs: pd.DataFrame) -> list[str]:
    keys = ["particles", "size", "accuracy", "softening", "order", "lattice_correction", "fixed"]
    origins = runs.get("own_start", pd.Series("", runs.index)).fillna("").str.partition(":")[0]
    sets = [own.assign(origin=str(key[-1])) for key, own in runs.groupby([*keys, origins], sort=False)]
    sentences = [f"The {len(runs)} TreePM simulations are of {runs['cosmology'].nunique()} cosmologies."]
    for own in sets[:_MOST_SETS]:
        first: Any = own.iloc[0]
        softening = 1000 * first["softening"] * first["size"] / first["particles"]
        starts = " to ".join(dict.fromkeys(f"{z:.3g}" for z in own["z_start"].agg(["min", "max"])))
        extras = ["a correction for the lattice (Garrison et al. 2016)"] * bool(first["lattice_correction"])
        extras += ["fixed amplitudes (Angulo & Pontzen 2016)"] * bool(first["fixed"])
        extras += ["paired phases"] * bool(own["flipped"].any())
        extras += [f"a given {first['origin'].replace('_', ' ')}"] * (first["origin"] not in ("", "file"))
        method = f"{_ORDERS[first['order']]}-order Lagrangian perturbation theory"
        sentences.append(
            f"Of these, {len(own)} have {first['particles']}³ particles in a box of {first['size']:g} Mpc/h, a "
            f"softening length of {softening:.3g} kpc/h and the accuracy settings “{first['accuracy']}”. They start at "
            f"z = {starts} from {'given initial conditions' if first['origin'] == 'file' else method}"
            f"{', with ' * bool(extras)}{_and(extras)}."
        )
    if len(sets) > _MOST_SETS:
        sentences.append("The table of runs has the settings of the others.")
    if "M_nu" in runs and runs["M_nu"].any():
        scaled = "neutrinos" in runs and (runs["neutrinos"] == "back_scaling").any()
        sentences.append(f"Massive neutrinos act through their linear response{', or by back-scaling' * bool(scaled)}.")
    if "f_NL" in runs and runs["f_NL"].any():
        values = " to ".join(dict.fromkeys(f"{each:.3g}" for each in runs["f_NL"].agg(["min", "max"])))
        sentences.append(f"The primordial potential has local non-Gaussianity, with f_NL = {values}.")
    if "delta_b" in runs and runs["delta_b"].any():
        sentences.append("Some of the runs are separate universes, with a uniform density contrast.")
    return sentences


def _and(words: Iterable[str]) -> str:
    *others, last = [*words] or [""]
    return f"{', '.join(others)} and {last}" if others else last

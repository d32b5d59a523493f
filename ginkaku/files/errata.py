"""What was wrong in files of earlier methods. Opening such a file gives a warning, and its numbers stay as stored."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ginkaku.base.digests import is_analysis

if TYPE_CHECKING:
    from ginkaku.files.hdf5 import Provenance

_ANALYSE_AGAIN = "Running the campaign makes them again, unless their snapshots were dropped"
_SIMULATE_AGAIN = "Simulations that were made from them are affected too"


class Erratum(NamedTuple):
    kinds: tuple[str, ...]
    corrected_in: int  # the first method that is right
    fault: str
    remedy: str = _ANALYSE_AGAIN
    applies: Callable[["Provenance"], bool] = lambda made: True


def _for_cosmologies(mark: str, test: Callable[[Mapping[str, Any]], bool]) -> Callable[["Provenance"], bool]:
    """Return a test for the tables of some cosmologies, unless the second release gave them the correction `mark`."""
    return lambda made: (
        "cosmology" in made.settings
        and mark not in made.notes.get("corrected", ())
        and test(made.settings["cosmology"])
    )


def _nears_gauge_pole(given: Mapping[str, Any]) -> bool:
    a, w0, wa, dark = np.linspace(0.02, 1, 50), given["w0"], given["wa"], given["Omega_de"]
    dark_over_matter = dark / (1 - dark - given["Omega_k"]) * a ** (-3 * (w0 + wa)) * np.exp(3 * wa * (a - 1))
    return bool(((1 + w0 + wa * (1 - a)) * dark_over_matter).min() < -0.25)


ERRATA = (
    Erratum(
        ("tables",),
        2,
        "lie near a pole of the gauge term, so growth on large scales is wrong",
        _SIMULATE_AGAIN,
        _for_cosmologies("gauge", _nears_gauge_pole),
    ),
    Erratum(
        ("tables",),
        2,
        "treat heavy neutrinos as a fluid, which puts P(k) 0.5% or more too low",
        _SIMULATE_AGAIN,
        _for_cosmologies("neutrinos", lambda given: given["M_nu"] > 3 * (given["omega_b"] + given["omega_cdm"])),
    ),
    Erratum(
        ("tables",),
        2,
        "miss the acoustic waves of so many baryons by 1% or more",
        _SIMULATE_AGAIN,
        _for_cosmologies("acoustic waves", lambda given: 3 * given["omega_b"] > 2 * given["omega_cdm"]),
    ),
    Erratum(
        ("power", "response", "clean_power", "multipoles"),
        2,
        "are marked `trusted` up to the Nyquist wavenumber, where the lattice can take 30% of the power",
    ),
    Erratum(("multipoles", "alignment_power"), 2, "have a P2 and a P4 that are biased by the mesh's sampling of mu"),
    Erratum(
        ("correlation", "correlation_multipoles", "projected", "alignment_power"),
        2,
        "have rows that count as `trusted` although the particles, the box or the counts are too few for them",
    ),
    Erratum(
        ("correlation", "clean_power"),
        2,
        "can have a model in place of the measured correlation, because this acoustic peak is weak",
        applies=lambda made: made.notes.get("x_2", np.inf) < made.notes.get("x_peak", 0) / 2,
    ),
    Erratum(("alignments",), 2, "include haloes of under 150 particles, whose ellipticities are 25% too high"),
    Erratum(("galaxies",), 2, "have satellites whose velocity dispersion is 5 to 8% too low"),
    Erratum(
        ("emulator",),
        2,
        "can have an `error` that leaves out the sample noise of their runs, which is 50% in the first shells of P(k)",
        "Running the campaign trains them again",
    ),
)


def errata_of(made: "Provenance") -> list[str]:
    """Return a sentence on each known fault of a file."""
    if is_analysis(made.settings):
        return []
    noun = {"tables": "tables", "emulator": "emulators"}.get(made.kind, f"'{made.kind}' products")
    whose = f" of {made.labels['cosmology']}" if made.kind == "tables" and "cosmology" in made.labels else ""
    return [
        f"erratum: an earlier release's {noun}{whose} {erratum.fault}. {erratum.remedy}: see CHANGELOG.md"
        for erratum in ERRATA
        if made.kind in erratum.kinds and made.method < erratum.corrected_in and erratum.applies(made)
    ]


def warn_of(errata: Iterable[str]) -> None:
    for erratum in errata:
        warnings.warn(erratum, stacklevel=1)  # from one line, so that Python shows each text once

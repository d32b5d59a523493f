"""The one-point distribution and the peaks of a smoothed convergence map."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.sky.galaxies import SQUARE_DEGREES
from ginkaku.sky.stored import StoredCone
from ginkaku.sky.theory import ConeTheory, Field
from ginkaku.trust.sky import judged

_BINS = np.arange(-30, 51)  # the edges, in steps
_FEWEST_PIXELS = 4  # across the smoothing's FWHM
_FEWEST_PATCHES = 30  # of the smoothing's size, that a bin must expect
_MARGIN = 3  # in the Gaussian's sigma: a footprint's rim that is left out, since the map is cut off beyond it
_BATCH = 1 << 18  # pixels


def count_values(
    cone: StoredCone, modes: Array, theory: ConeTheory, field: Field, arcminutes: float, step: float
) -> Curve:
    """Smooth the modes of a map with a Gaussian of some FWHM, and count its pixels and its peaks by their value."""
    harmonics, sky, sigma = cone.harmonics, cone.sky, math.radians(arcminutes / 60) / math.sqrt(8 * math.log(2))
    ell = np.arange(harmonics.lmax + 1)
    beam = np.exp(-ell * (ell + 1) * sigma**2 / 2)
    smooth = harmonics.synthesise(modes * beam.astype(np.float32)[harmonics.ell])
    if disc := sky.footprint:
        sky = replace(
            sky, footprint=disc.model_copy(update={"radius": max(disc.radius - math.degrees(_MARGIN * sigma), 0)})
        )
    pixels, edges = np.flatnonzero(sky.inside()), step * _BINS
    peaks = np.zeros(len(edges) - 1)
    for some in np.array_split(pixels, len(pixels) // _BATCH + 1):
        around = harmonics.neighbours(some)
        peaks += np.histogram(smooth[some][((smooth[around] < smooth[some, None]) | (around < 0)).all(axis=1)], edges)[
            0
        ]
    kappa, area = (edges[1:] + edges[:-1]) / 2, len(pixels) * sky.area or np.nan
    curve: Curve = {"smoothing": arcminutes, "kappa": kappa, "peaks": peaks / (area * SQUARE_DEGREES)}
    curve["pdf"] = np.histogram(smooth[pixels], edges)[0] * sky.area / (area * step)

    # For a Gaussian field, an error of the variance changes the pdf by (nu^2 - 1) / 2 times as much. The number of
    # peaks also goes by the variance of the gradient.
    expected = theory.at_every_ell(partial(theory.limber, field, field), harmonics.lmax)
    weights = (2 * ell + 1) / (4 * np.pi) * beam**2 * expected.spectrum
    squares = (np.abs(kappa) + step / 2) ** 2 / weights.sum()
    patches = (
        np.nan_to_num(area) / (2 * np.pi * sigma**2) * step * np.exp(-squares / 2) / np.sqrt(2 * np.pi * weights.sum())
    )
    faults = (
        (
            arcminutes < _FEWEST_PIXELS * 60 * cone.settings.pixel_degrees,
            f"mesh: the smoothing needs {_FEWEST_PIXELS} pixels",
        ),
        (patches < _FEWEST_PATCHES, "counts: too little of the sky is expected in this bin"),
    )
    growth = np.maximum(abs(squares - 1), 1) / 2
    of_values = {name: growth * np.average(each, weights=weights) for name, each in expected.errors.items()}
    of_peaks = {
        name: of_values[name] + np.average(each, weights=weights * ell**2) for name, each in expected.errors.items()
    }
    verdicts = [judged(errors, *faults, given=field.reason) for errors in (of_values, of_peaks)]
    return curve | verdicts[0] | {"peaks_trusted": verdicts[1]["trusted"]}

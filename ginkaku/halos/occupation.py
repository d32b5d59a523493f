"""The mean and the drawn numbers of galaxies in haloes of given masses."""

import numpy as np
from scipy.special import erf, pdtrik

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import uniform
from ginkaku.clustering.occupation import Occupation
from ginkaku.compute.comm import Comm
from ginkaku.compute.messages import total
from ginkaku.trust.halos import MISSED_CENTRALS, PARTICLES, expected_halos
from ginkaku.trust.simulated import Simulated

_BINS_A_DECADE, _HEAVIEST = 1000, 18  # of the masses from which a threshold is solved


def mean_occupation(model: Occupation, masses: Array, signs: Array | float = 0.0) -> tuple[Array, Array]:
    """Return the mean numbers of centrals and of satellites. `signs` are 1 or -1 for the halves of assembly bias."""
    assert model.logM_min is not None
    above = np.log10(np.maximum(masses, 1)) - model.logM_min
    excess = np.maximum(masses - model.kappa * 10**model.logM_min, 0) / 10**model.logM_1
    satellites = excess**model.alpha * (excess > 0)
    if model.model == "elg":
        x = above / (np.sqrt(2) * model.sigma_logM)
        centrals = np.exp(-(x**2)) * (1 + erf(model.gamma * x))
    else:
        centrals = (1 + erf(above / model.sigma_logM)) / 2 if model.sigma_logM else 1.0 * (above >= 0)
        satellites *= centrals
    centrals = np.minimum(model.completeness * centrals, 1)
    # The two halves move by as much, so the mean at that mass stays (Hearin et al. 2016).
    centrals += model.A_cen * signs * np.minimum(centrals, 1 - centrals)
    return centrals, model.completeness * satellites * (1 + model.A_sat * signs)


class Thresholds:
    """The masses of a box's central haloes, from which follows the logM_min of a model with a fixed number density."""

    def __init__(self, comm: Comm, masses: Array, box: float) -> None:
        bins = (_BINS_A_DECADE * np.log10(masses.clip(1, 10**_HEAVIEST))).astype(np.int64)
        counts = total(comm, np.bincount(bins, minlength=_BINS_A_DECADE * _HEAVIEST + 1))
        self._logs, self._densities = (np.flatnonzero(counts) + 0.5) / _BINS_A_DECADE, counts[counts > 0] / box**3

    def solved(self, model: Occupation) -> Occupation:
        """Return the model with its logM_min. If the haloes are too few, that is the mass of the lightest."""
        if model.n_gal is None:
            return model
        low, high = self._logs.min(initial=_HEAVIEST), float(_HEAVIEST)
        for _ in range(24):
            middle = (low + high) / 2
            found = self._densities @ sum(
                mean_occupation(model.model_copy(update={"logM_min": middle}), 10**self._logs)
            )
            low, high = (middle, high) if found > model.n_gal else (low, middle)
        if low > _HEAVIEST - 0.01 and len(self._logs):
            raise GinkakuError(
                f"the satellites of the model alone exceed n_gal = {model.n_gal:g}: check logM_1 and kappa"
            )
        return model.model_copy(update={"logM_min": float(low)})


def check_satellites(means: Array, masses: Array, particle_mass: float) -> None:
    if (means > masses / particle_mass).any():
        raise GinkakuError("the occupation model gives haloes more satellites than they have particles: check logM_1")


def drawn_counts(
    model: Occupation, masses: Array, words: Array, particle_mass: float, signs: Array | float = 0.0
) -> tuple[Array, Array]:
    """Return the indices of the haloes that get a central, and each halo's number of satellites."""
    chance, mean = mean_occupation(model, masses, signs)
    check_satellites(mean, masses, particle_mass)
    return np.flatnonzero(uniform(words, 0) < chance), _poisson(mean, uniform(words, 1))


def missing_galaxies(model: Occupation, run: Simulated, lightest_found: float) -> str:
    """Return why a catalogue is too coarse for a model, if it is. A finder misses some haloes just above its limit."""
    lightest = lightest_found * PARTICLES["found"] / 20
    edges = np.geomspace(1e-3 * lightest, 1e5 * lightest, 161)
    masses = np.sqrt(edges[1:] * edges[:-1])
    # The satellites of emission-line galaxies need no central, and so can be in lighter haloes.
    kinds = zip(("centrals", "satellites"), mean_occupation(model, masses), strict=True)
    counts = {kind: means * expected_halos(run, edges) for kind, means in kinds}
    for kind, whole in (("centrals", counts["centrals"]), ("satellites", counts["centrals"] + counts["satellites"])):
        if (missed := counts[kind][masses < lightest].sum()) > MISSED_CENTRALS * whole.sum():
            share = missed / counts[kind].sum()
            return f"too few haloes: about {share:.0%} of its {kind} need ones of under {lightest:.3g} Msun/h"
    return ""


def _poisson(means: Array, chances: Array) -> Array:
    """Invert the Poisson distribution, so that a higher mean only adds satellites."""
    counts, some = np.zeros(len(means), np.int64), chances > np.exp(-means)
    counts[some] = np.maximum(np.ceil(pdtrik(chances[some], means[some])), 1)
    return counts

"""`ginkaku.Forecast`: a Fisher matrix from noisy derivatives.

Noise in a derivative looks like information (Coulton & Wandelt 2023). Here it is measured: the product of two
realizations' derivatives holds only their common part, and that of one with itself holds its noise too.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.stats import t as student

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.inference.constraints import Constraints
from ginkaku.inference.data_vector import DataVector, inverse

FEWEST = 3  # realizations of the derivatives
_CHANCE = 0.005  # that noise alone passes for an effect
_MOST_NOISE, _CONVERGED = 0.5, 0.1  # shares of a parameter's information
_ROUGHNESS = 3e-4  # relative: the numerical errors of linear theory and of the steps, which all realizations share
_DRAWS = 20_000


class Forecast(Constraints):
    """A Fisher forecast, from `Catalogue.fisher`. Its `samples` are Gaussian draws of the constrained parameters.

    Args:
        data: A `DataVector` at the fiducial cosmology, with the covariance.
        derivatives: Those of its values in each realization, as [realization, parameter, point].
        centre: The fiducial value of each parameter, by name.
        steps: The step that each derivative was taken with.

    Attributes:
        errors: Each parameter's marginalised standard deviation. It is infinite if the runs show no effect of the
            parameter beyond their noise, or none that the other parameters cannot mimic.
        noise: The share of each parameter's apparent information that was noise in the derivatives, and is taken out.
        converged: Whether each parameter has either no effect at all, or a share of noise under 10%.
        covariance: That of the constrained parameters.
        matrix: The Fisher matrix of those, which is its inverse.
    """

    def __init__(
        self, data: DataVector, derivatives: Array, centre: Mapping[str, float], steps: Mapping[str, float]
    ) -> None:
        names, count = list(centre), len(derivatives)
        if count < FEWEST:
            raise GinkakuError(
                f"the noise of derivatives cannot be told from {count} realization(s): give them at least {FEWEST}"
            )
        # Near a zero, a statistic's scatter in one box is its size. That of a survey would depend on its volume.
        sizes = np.maximum(abs(data.values), 0 if data.samples is None else data.samples.std(axis=0))
        changes = np.sqrt((derivatives**2).mean(axis=0)) * np.array([steps[name] for name in names])[:, None]
        is_idle = (changes < _ROUGHNESS * sizes).all(axis=1)
        flat = solve_triangular(np.linalg.cholesky(data.covariance), derivatives.reshape(-1, len(sizes)).T, lower=True)
        whitened = flat.T.reshape(derivatives.shape)
        alone = [_signal(whitened[:, place]) for place in range(len(names))]
        # A parameter that may well act is marginalised over, even if the realizations are too few to constrain it.
        acts = ~is_idle & [each.noise < _MOST_NOISE for each in alone]
        if acts.sum() > len(sizes):
            raise GinkakuError(f"{len(sizes)} point(s) cannot constrain {acts.sum()} parameters: take more points")
        mean = whitened[:, acts].mean(axis=0)
        apparent = inverse(mean @ mean.T * (1 + 1e-12 * np.eye(acts.sum())))
        # A row of the inverse is the mixture of derivatives that no other parameter can mimic.
        apart = [_signal(row @ whitened[:, acts]) for row in apparent]
        noise = np.where(is_idle, np.nan, [each.noise for each in alone])
        noise[acts] = [each.noise for each in apart]
        self.noise = pd.Series(noise, names)
        is_real = np.array([each.is_real for each in apart], bool)
        widening = np.array([(1 - each.noise) ** -0.5 for each in apart if each.is_real])
        # This makes the parameters' covariance unbiased, where Hartlap's factor would do so for its inverse.
        spare = data.realizations and data.realizations - len(sizes) + acts.sum() - 1
        unbiased = (data.realizations - 1) / spare if data.realizations and spare else 1
        matrix = apparent[np.ix_(is_real, is_real)] * np.outer(widening, widening) * unbiased
        kept = [name for name, own in zip(np.compress(acts, names).tolist(), is_real, strict=True) if own]
        self.covariance, self.matrix = (pd.DataFrame(each, kept, kept) for each in (matrix, inverse(matrix)))
        self.errors = pd.Series(np.sqrt(matrix.diagonal()), kept).reindex(names, fill_value=np.inf)
        self.converged = bool((is_idle | ((self.noise < _CONVERGED) & np.isfinite(self.errors))).all())
        draws = np.random.default_rng(0).normal(size=(_DRAWS, len(kept))) @ np.linalg.cholesky(matrix).T
        notes = [*map(self._note_on, names, is_idle, acts)]
        if spare:
            notes.append(
                f"Each error is itself uncertain by {(2 * spare) ** -0.5:.0%}, from the noise of the covariance."
            )
        samples = pd.DataFrame(draws + [centre[name] for name in kept], columns=kept)
        super().__init__(samples, centre, list(filter(None, notes)))

    @property
    def summary(self) -> pd.DataFrame:
        """Each parameter's fiducial value as its `mean`, its `error`, and its share of `noise`."""
        return pd.DataFrame({"mean": self.truth, "error": self.errors, "noise": self.noise})

    def _note_on(self, name: str, is_idle: bool, acts: bool) -> str:
        if is_idle:
            return f"{name} is not constrained, and is held fixed: its step changes no point by {_ROUGHNESS:.2%}."
        if not acts:
            return f"{name} is not constrained, and is held fixed: its derivative is lost in noise. Take a longer step."
        if np.isinf(self.errors[name]):
            return f"{name} is not constrained: what sets it apart from the others may be noise. Add realizations."
        if self.noise[name] >= _CONVERGED:
            return f"{name} has not converged: {self.noise[name]:.0%} of its information was noise. Add realizations."
        return ""


class _Signal(NamedTuple):
    noise: float  # the share of the squared mean that comes from noise
    is_real: bool


def _signal(vectors: Array) -> _Signal:
    """Judge whether some realizations of a vector have a mean other than zero, with a jackknife's error."""
    count, products = len(vectors), vectors @ vectors.T
    if not products.sum() > 0:
        return _Signal(1.0, False)
    across = products.sum(axis=1) - products.diagonal()
    common, without_each = (
        across.sum() / (count * (count - 1)),
        (across.sum() - 2 * across) / ((count - 1) * (count - 2)),
    )
    noise, error = 1 - common / products.mean(), np.sqrt((count - 1) * without_each.var())
    # A square has twice the relative error of its root, so half the error makes this Student's test of the mean.
    return _Signal(
        float(np.clip(noise, 0, 1)), noise < _MOST_NOISE and common > student.isf(_CHANCE, count - 1) * error / 2
    )

"""What is fitted in place of a statistic: a smooth function of order one, with the same meaning in every cosmology."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.emulation.regression import with_constant
from ginkaku.emulation.theory import Theory

_SOFTENING = 0.5  # haloes. A bin that expects fewer follows the fit, and not its chance counts


@dataclass(frozen=True, kw_only=True)
class Scale:
    """A value v has a `divisor` d from theory. It is fitted as asinh(v / (d knee)), which is a logarithm far above the
    knee and linear below it. A mass function is fitted as v / d, for which an empty bin is a value like any other.
    """

    form: str  # of the divisor: "spectrum", "linear spectrum", "correlation", "mass function" or "none"
    x: Array  # of each point, at which theory is taken
    growth_power: Array  # of each point
    knee: Array  # of each point
    one_halo: float = 0.0  # the value of a mass function in a bin with one
    is_positive: bool = False  # it cannot be below zero, though a fit through empty bins can

    def divisor(self, theory: Theory) -> Array:
        distinct, places = self._distinct
        if self.form == "mass function":
            return theory.mass_function(distinct)[:, places]
        if self.form == "correlation":  # the variance is a smoothed xi that has no zeros
            shape = theory.sigma(distinct / 2)[0][:, places] ** 2
        elif self.form == "none":
            shape = np.ones(len(places))
        else:
            shape = theory.power(distinct, damped=self.form == "spectrum")[:, places]
        return shape * theory.growth**self.growth_power

    def fitted(self, values: Array, divisor: Array) -> Array:
        if self.one_halo:
            return (values + self._softening) / (divisor + self._softening)
        return np.arcsinh(values / (divisor * self.knee))

    def values(self, fitted: Array, divisor: Array) -> Array:
        values = divisor * (fitted if self.one_halo else self.knee * np.sinh(fitted))
        return np.maximum(values, 0) if self.is_positive else values

    def size(self, fitted: Array, divisor: Array) -> Array:
        """The change of a value for a unit change of what is fitted. Away from zeros, it is the value's own size."""
        if self.one_halo:
            return divisor + self._softening
        return divisor * self.knee * np.cosh(fitted)

    def errors(self, fitted: Array, variances: Array, divisor: Array) -> Array:
        """Those of the values. A bin that was empty in all runs has no misses to learn from, but can hold a halo."""
        errors = np.sqrt(variances) * self.size(fitted, divisor)
        if self.one_halo:
            return np.maximum(errors, np.sqrt(np.minimum(self.values(fitted, divisor), self.one_halo) * self.one_halo))
        return errors

    def noise(self, divisor: Array) -> Array:
        """In proportion to the variance of what is fitted, as far as that is known to change with the cosmology."""
        if self.one_halo:
            return (divisor / self.one_halo + 1e-3) / (divisor / self.one_halo + _SOFTENING) ** 2
        return np.ones_like(divisor)

    def with_knees(self, inputs: Array, ratios: Array, others: list[Array]) -> Self:
        """A point that keeps its sign gets a logarithm, unless it comes near zero and a plane fits it better without.

        The values over their divisors are (runs, redshifts, points). `others` are those of better runs and of further
        realizations, in which a point may have another sign than by chance it has in all the design's runs.
        """
        every = np.concatenate([ratios, *others])
        size = np.sqrt(np.max([np.nanmean(each**2, axis=(0, 1)) for each in (ratios, *others)], axis=0))
        size = np.where(size > 0, size, 1e-30)
        least, most = np.nanmin(every, axis=(0, 1)), np.nanmax(every, axis=(0, 1))
        keeps_sign = least * most > 0
        low = np.where(keeps_sign, 1e-3 * np.minimum(abs(least), abs(most)), size)
        is_far_from_zero = np.minimum(abs(least), abs(most)) > 0.2 * size
        is_better = is_far_from_zero | (_misfit(inputs, ratios, low) < _misfit(inputs, ratios, size))
        return replace(self, knee=np.where(is_better, low, size), is_positive=bool(np.nanmin(every) == 0))

    def with_masses(self, curves: Array, values: Array, theories: list[Theory]) -> Self:
        """The fit is for one definition of mass. Each curve's masses get the factor that makes its counts likeliest."""
        factors, counts, x = np.geomspace(0.4, 6, 48), values / self.one_halo, self.x.copy()
        likelihoods = []
        for factor in factors:
            expected = np.stack([theory.mass_function(factor * self.x) for theory in theories], 1) / self.one_halo
            likelihoods.append(np.nansum(counts * np.log(expected + 1e-30) - expected, axis=(0, 1)))
        for curve in np.unique(curves):
            x[curves == curve] *= factors[np.argmax(np.array(likelihoods)[:, curves == curve].sum(axis=1))]
        return replace(self, x=x, is_positive=True)

    @property
    def _softening(self) -> float:
        return _SOFTENING * self.one_halo

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        return np.unique(self.x, return_inverse=True)


def _misfit(inputs: Array, ratios: Array, knee: Array) -> Array:
    """For each point, minus the log-likelihood of a plane at each redshift, with the Jacobian of Box & Cox (1964)."""
    fitted, known = np.arcsinh(ratios / knee), ~np.isnan(ratios)
    means = np.nansum(fitted, axis=0) / np.maximum(known.sum(axis=0), 1)
    offsets, terms = np.where(known, fitted - means, 0).reshape(len(inputs), -1), with_constant(inputs)
    residuals = (offsets - terms @ np.linalg.lstsq(terms, offsets)[0]).reshape(ratios.shape)
    scatter = known.sum(axis=0) * np.log((residuals**2).sum(axis=0) + 1e-30) / 2
    return scatter.sum(axis=0) + np.nansum(np.log(np.hypot(ratios, knee)), axis=(0, 1))

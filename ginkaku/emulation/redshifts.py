"""Between the redshifts of the snapshots: a spline in ln a, and an estimate of its error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ginkaku.base.arrays import Array

_DEGREE = 3


@dataclass(frozen=True, kw_only=True)
class RedshiftSpline:
    """Each point of a curve is known at the redshifts from `first` up to but not including `stop`."""

    redshifts: Array  # rising
    first: Array
    stop: Array
    roughness: Array  # of each point: the RMS of its highest divided difference

    @classmethod
    def through(cls, redshifts: Array, known: Array, fitted: Array) -> Self:
        """`known` is (redshifts, points), with no holes, and `fitted` has such an array for each cosmology."""
        first, roughness = known.argmax(axis=0), np.zeros(known.shape[1])
        stop = first + known.sum(axis=0)
        for start, end in set(zip(first, stop, strict=True)):
            points, times = (first == start) & (stop == end), np.log1p(redshifts[start:end])
            differences = fitted[:, start:end, points]
            for order in range(1, min(_DEGREE + 2, len(times))):
                differences = np.diff(differences, axis=1) / (times[order:] - times[:-order])[:, None]
            roughness[points] = np.sqrt((differences**2).mean(axis=(0, 1)))
        return cls(redshifts=redshifts, first=first, stop=stop, roughness=roughness)

    def at(self, redshifts: Array, fitted: Array, variances: Array) -> tuple[Array, Array]:
        """From (cosmologies, snapshots, points) to each cosmology's own redshift. It is NaN where a point is unknown.

        A polynomial misses by the next divided difference times the product of the distances to its nodes. With under
        five snapshots that difference cannot be measured, and the highest that can be stands in for it.
        """
        shape, times = (len(redshifts), len(self.first)), np.log1p(redshifts)
        result, variance = np.empty(shape), np.empty(shape)
        for points, snapshots, spline in self._splines:
            nodes = np.log1p(self.redshifts[snapshots])
            weights = np.ones((len(times), 1, 1)) if spline is None else spline(times)[:, None]
            distances = np.sort(abs(times[:, None] - nodes), axis=1)[:, : _DEGREE + 1].prod(axis=1, keepdims=True)
            outside = np.where((times < nodes[0] - 1e-9) | (times > nodes[-1] + 1e-9), np.nan, 0)[:, None]
            result[:, points] = (weights @ fitted[:, snapshots, points])[:, 0] + outside
            mean_variance = (abs(weights) @ variances[:, snapshots, points])[:, 0] / abs(weights).sum(axis=2)
            variance[:, points] = mean_variance + (distances * self.roughness[points]) ** 2
        return result, variance

    @cached_property
    def _splines(self) -> list[tuple[Array, slice, BSpline | None]]:
        """For each set of points, one that gives the weights of its snapshots."""
        found = []
        for start, end in sorted(set(zip(self.first, self.stop, strict=True))):
            times, spline = np.log1p(self.redshifts[start:end]), None
            if len(times) > 1:
                spline = make_interp_spline(times, np.eye(len(times)), k=min(_DEGREE, len(times) - 1))
            found.append((np.flatnonzero((self.first == start) & (self.stop == end)), slice(start, end), spline))
        return found


def longest_stretch(known: Array) -> Array:
    """Of each point's redshifts, the most that follow each other, and the lowest of equal stretches."""
    result = np.zeros_like(known)
    for point, column in enumerate(known.T):
        edges = np.flatnonzero(np.diff(column, prepend=False, append=False)).reshape(-1, 2)
        if len(edges):
            start, end = edges[np.argmax(edges[:, 1] - edges[:, 0])]
            result[start:end, point] = True
    return result

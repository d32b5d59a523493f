"""Between the nodes of an occupation model. An emulator predicts each node's curves, and this interpolates them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import RBFInterpolator

from ginkaku.base.arrays import Array


@dataclass(frozen=True, kw_only=True)
class NodeSpline:
    """A polyharmonic spline of asinh(value / knee). The values of all nodes lie along one axis, node by node."""

    nodes: Array  # (nodes, parameters), each from -1 to 1
    knee: Array  # of each point
    variances: Array  # of each point: the mean square by which the spline misses a node that it lacks

    @classmethod
    def through(cls, nodes: Array, values: Array) -> Self:
        """Choose the knees and measure the spline's error, from the values of any number of runs and snapshots."""
        values = values.reshape(-1, len(nodes), values.shape[-1] // len(nodes))
        least, most = np.nanmin(values, axis=(0, 1)), np.nanmax(values, axis=(0, 1))
        size = np.sqrt(np.nanmean(values**2, axis=(0, 1))) + 1e-300
        knee = np.where(least * most > 0, 1e-2 * np.minimum(abs(least), abs(most)), size)
        typical, others = np.arcsinh(np.nanmean(values, axis=0) / knee), ~np.eye(len(nodes), dtype=bool)
        found = [_spline(nodes[rest], typical[rest])(node[None])[0] for node, rest in zip(nodes, others, strict=True)]
        return cls(nodes=nodes, knee=knee, variances=((found - typical) ** 2).mean(axis=0))

    @cached_property
    def weights(self) -> RBFInterpolator:
        """A function from rows of coordinates to the weight of each node."""
        return _spline(self.nodes, np.eye(len(self.nodes)))

    def at(self, coordinates: Array, values: Array, errors: Array) -> tuple[Array, Array]:
        """Interpolate each row to its own coordinates. Neighbouring nodes err alike, since they share their haloes."""
        weights, shape = self.weights(coordinates)[:, None], (len(values), len(self.nodes), -1)
        values, errors = values.reshape(shape), errors.reshape(shape)
        result = self.knee * np.sinh(weights @ np.arcsinh(values / self.knee))[:, 0]
        relative = (weights**2 @ (errors**2 / (values**2 + self.knee**2)) / (weights**2).sum(axis=2, keepdims=True))[
            :, 0
        ]
        return result, np.hypot(result, self.knee) * np.sqrt(relative + self.variances)


def _spline(nodes: Array, values: Array) -> RBFInterpolator:
    has_room = len(nodes) >= 2 * math.comb(nodes.shape[1] + 3, 3) - 1  # for the terms of a cubic
    return RBFInterpolator(nodes, values, kernel="quintic", degree=3 if has_room else 2)

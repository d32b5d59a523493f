"""The correction for the lattice, whose modes grow otherwise than a fluid's (Garrison et al. 2016)."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from ginkaku.base.arrays import Array
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import mode_blocks


class LatticeModes(NamedTuple):
    """For each of a rank's modes."""

    directions: Array  # [..., 3]: the displacement is i delta times this, which is k / k^2 in a fluid
    exponents: Array  # d ln (amplitude) / d ln D at the start


def lattice_modes(fft: SlabFFT, matrix: Array, growth: float, *, starts_as_fluid: bool = False) -> LatticeModes:
    """Put each mode along the most longitudinal eigenvector of the dynamical `matrix`, and make up for its growth.

    With the eigenvalue e, a mode grows as D^alpha or decays as D^(-1/2 - alpha), with alpha = (sqrt(1 + 24 e) - 1) / 4.
    It gets the fluid's density once that has grown by the factor `growth`. For that it starts growth^(1 - alpha) too
    strong, or with `starts_as_fluid` it starts too fast, and so stays close to the fluid all the way.
    """
    shape, excess = fft.empty_modes().shape, _excess(matrix)
    found = LatticeModes(np.empty((*shape, 3), np.float32), np.empty(shape, np.float32))
    for block in mode_blocks(fft):
        vector = np.stack(np.broadcast_arrays(*block.vector), axis=-1)
        size, squared = (
            abs(vector),
            np.maximum(block.squared, 1)[..., None, None],
        )  # the other octants are mirror images
        place = np.moveaxis(size, -1, 0) * (2 * (len(matrix) - 1) / fft.side)
        between = [map_coordinates(excess[..., i, j], place, order=1, mode="nearest") for i, j in np.ndindex(3, 3)]
        own = np.stack(between, axis=-1).reshape(*size.shape, 3) * (squared * (2 / fft.side) ** 2)
        values, axes = np.linalg.eigh(own + size[..., None] * size[..., None, :] / squared)
        along = np.einsum("...i,...ij->...j", size, axes)
        best = abs(along).argmax(axis=-1)[..., None]
        value, along = (np.take_along_axis(each, best, -1) for each in (values, along))
        alpha = (np.sqrt(1 + 24 * np.maximum(value, 0)) - 1) / 4
        axis = np.take_along_axis(axes, best[..., None], -1)[..., 0] * np.sign(vector)
        amplitude, exponent = growth ** (1 - alpha), alpha
        if starts_as_fluid:
            decay = -0.5 - alpha
            growing = (growth - growth**decay) / (growth**alpha - growth**decay)
            amplitude, exponent = 1, growing * alpha + (1 - growing) * decay
        found.directions[block.place] = axis * amplitude / np.where(along == 0, 1, along)
        found.exponents[block.place] = exponent[..., 0]
    return found


def _excess(matrix: Array) -> Array:
    """(D - the fluid's) (k_Nyquist / k)^2, which varies slowly enough to be interpolated even at small k."""
    k = np.moveaxis(np.indices(matrix.shape[:3]), 0, -1) / (len(matrix) - 1)
    squared = (k**2).sum(axis=-1)[..., None, None]
    squared[0, 0, 0] = np.inf
    return (matrix - k[..., None] * k[..., None, :] / squared) / squared

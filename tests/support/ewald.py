"""Exact periodic gravity by Ewald's sum. It shares no code with the package."""

import itertools

import numpy as np
from scipy.special import erfc

ALPHA = 8.0  # with it only the nearest image matters in real space: erfc(4) is 2e-8


def softened(r, softening, shape):
    """The distance s of the force d / s^3, as docs/method.md gives it."""
    h = 2.48 * softening
    return np.hypot(r, softening) if shape == "plummer" else np.where(r < h, (h**2 + r**2) / (2 * h), r)


def ewald_accelerations(positions, targets, softening, shape="plummer"):
    """For G m = 1 in a unit box, with the mean density taken out."""
    result = np.zeros((len(targets), 3))
    for row, target in enumerate(positions[targets]):
        d = (positions - target + 0.5) % 1 - 0.5
        d = d[(d != 0).any(axis=1)]
        r = np.linalg.norm(d, axis=1)
        screened = erfc(ALPHA * r) + 2 * ALPHA * r / np.sqrt(np.pi) * np.exp(-((ALPHA * r) ** 2))
        result[row] = ((screened - 1) / r**3 + softened(r, softening, shape) ** -3) @ d
    n = np.arange(-11, 12)
    waves = [np.exp(2j * np.pi * np.outer(n, positions[:, axis])) for axis in range(3)]
    for i, j in itertools.product(range(len(n)), repeat=2):
        k = 2 * np.pi * np.column_stack([np.full(len(n), n[i]), np.full(len(n), n[j]), n])
        squared = np.maximum((k**2).sum(axis=1), 1e-9)
        phases = waves[0][i] * waves[1][j] * waves[2]
        sines = (phases.sum(axis=1, keepdims=True) * phases[:, targets].conj()).imag
        result += 4 * np.pi * (sines.T * np.exp(-squared / (4 * ALPHA**2)) / squared) @ k
    return result

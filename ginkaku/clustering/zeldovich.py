"""The Zel'dovich approximation on a coarse lattice: the fields of one realization, and their exact mean spectra.

Each point of the lattice moves by the linear displacement psi. One field gives all points the same weight. The other
weights them by the linear contrast. In this module the box's side is 2 pi, so that wavevectors are integers.
"""

import itertools

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import BSpline

from ginkaku.base.arrays import Array
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute.messages import total
from ginkaku.spatial.fft import SlabFFT
from ginkaku.spatial.modes import mode_blocks, resampled
from ginkaku.spatial.particles import to_fixed

_PAIRS = list(itertools.combinations_with_replacement(range(3), 2))
_EXACT = 6  # the modes up to this shell are each summed exactly, since the box's cubic shape shows in them
_STRIDES = np.array([0.7548776662466927, 0.5698402909980532])  # their multiples fill a square most evenly
_DIRECTIONS, _ORDERS = 18, 4  # exact modes for each spline of the fit, and its even Legendre polynomials
_WEAK = 0.1  # an exponent below which expm1 is worth its time
_CHUNK = 1 << 16  # values, which stay in the cache


class Zeldovich:
    """The displaced lattice of one linear field. The lattice has a point for each cell of `fft`."""

    def __init__(self, fft: SlabFFT, delta: Array) -> None:
        self._fft, self._fine = fft, InterlacedMesh(fft.comm, 2 * fft.side, 2 * np.pi)
        self._weights = fft.cells(fft.backward(delta.copy())).ravel()
        self._shifts = np.stack([_gradient(fft, delta, (axis,)).ravel() for axis in range(3)], axis=1)

    def fields(self, axis: int, rate: float, *, weighted: bool) -> list[Array]:
        """Return the modes of the density and, if asked, of the weighted density, as seen along an axis."""
        fft, stretch = self._fft, 1 + rate * np.eye(3)[axis]
        lattice = np.meshgrid(np.array(fft.planes), np.arange(fft.side), np.arange(fft.side), indexing="ij")
        positions = to_fixed(np.stack(lattice, -1).reshape(-1, 3) / fft.side + self._shifts * stretch / (2 * np.pi))
        fine = (self._fine.field(positions, weights) for weights in [None, self._weights][: 1 + weighted])
        return [resampled(self._fine.fft, modes, fft) for modes in fine]


class MeanSpectra:
    """The mean products of a `Zeldovich`'s fields over all Gaussian realizations, for each mode of the periodic box.

    With K = k + f k_z along z, C_ij(q) = <psi_i(q) psi_j(0)>, U(q) = <psi(q) delta(0)> and the correlation xi(q), they
    are the means over the lattice of exp(-i k.q + K_i K_j (C_ij(q) - C_ij(0))) times 1, -i K.U and xi - (K.U)^2.
    That sum is made for a few hundred modes. What it adds to the damped linear spectrum is smooth, and is interpolated.
    """

    def __init__(
        self, fft: SlabFFT, variances: Array, rate: float, reach: float, step: float, *, weighted: bool
    ) -> None:
        """Take a mode's variance by its squared wavenumber. Knots lie `step` apart, up to the wavenumber `reach`."""
        self._fft, self._variances, self._rate, self._count = fft, variances, rate, 3 if weighted else 1
        self._orders, self._reach = _ORDERS if rate else 1, max(reach, _EXACT + 2)
        spectrum = fft.empty_modes()
        for block in mode_blocks(fft):
            spectrum[block.place] = variances[block.squared] * (2 * block.largest < fft.side)
        self._correlations = [-_gradient(fft, spectrum, pair) for pair in _PAIRS]
        if weighted:
            self._correlations += [_gradient(fft, spectrum, (axis,)) for axis in range(3)]
            self._correlations.append(fft.cells(fft.backward(spectrum)))
        at_origin = self._correlations[0][0, 0, 0] if 0 in fft.planes else 0.0
        self._dispersion = float(fft.comm.allreduce(float(at_origin)))

        first = np.indices((min(_EXACT, (fft.side - 1) // 2) + 1,) * 3).reshape(3, -1)
        first = first[:, (first[0] >= first[1]) & (np.linalg.norm(first, axis=0) < _EXACT + 0.5)][:, 1:]
        self._first = np.zeros((self._count, *[_EXACT + 1] * 3))
        self._first[:, *first] = self._first[:, *first[[1, 0, 2]]] = self._exact(first)
        self._coefficients = self._fit(step) if reach >= _EXACT + 0.5 else None
        del self._correlations

    def along(self, axis: int) -> list[Array]:
        """Return this rank's modes of each mean product, for a line of sight."""
        means = [np.zeros_like(self._fft.empty_modes()) for _ in range(self._count)]
        for block in mode_blocks(self._fft):
            is_used = (block.squared > 0) & (block.squared <= self._reach**2) & (2 * block.largest < self._fft.side)
            vectors = np.roll([abs(each)[is_used] for each in np.broadcast_arrays(*block.vector)], 2 - axis, axis=0)
            values, is_first = self._linear(vectors), np.linalg.norm(vectors, axis=0) < _EXACT + 0.5
            if self._coefficients is not None and vectors.size:
                values += (self._basis(vectors) @ self._coefficients).T
            values[:, is_first] = self._first[:, *vectors[:, is_first]]
            for mean, own in zip(means, values, strict=True):
                mean[block.place][is_used] = own
        return means

    def _fit(self, step: float) -> Array:
        """Fit the excess over `_linear` with splines in k times polynomials in mu, at modes that are spread evenly."""
        inner = np.linspace(_EXACT, self._reach, max(round((self._reach - _EXACT) / step), 1) + 1)
        self._knots, count = np.pad(inner, 3, mode="edge"), (len(inner) + 2) * _DIRECTIONS
        cosine, turn = (np.arange(1, count + 1) * _STRIDES[:, None]) % 1
        sine, angle = np.sqrt(1 - cosine**2), np.pi / 4 * turn
        radius = _EXACT + (self._reach - _EXACT) * (1 - np.cos(np.linspace(0.3, np.pi - 0.3, count)) / np.cos(0.3)) / 2
        vectors = np.rint(radius * [sine * np.cos(angle), sine * np.sin(angle), cosine]).astype(int)
        vectors = np.unique(np.minimum(vectors, (self._fft.side - 1) // 2), axis=1)
        exact = self._exact(vectors)
        weights = 1 / abs(exact[0, :, None])
        return np.linalg.lstsq(self._basis(vectors) * weights, (exact - self._linear(vectors)).T * weights)[0]

    def _basis(self, vectors: Array) -> Array:
        length = np.linalg.norm(vectors, axis=0)
        splines = BSpline.design_matrix(length, self._knots, 3, extrapolate=True).toarray()
        angular = legvander(vectors[2] / length, 2 * self._orders - 2)[:, ::2]
        return (splines[:, :, None] * angular[:, None]).reshape(len(length), -1)

    def _linear(self, vectors: Array) -> Array:
        """Return the part of each product that is linear in the spectrum, with its damping by the displacements."""
        squared, stretched = (vectors**2).sum(axis=0), self._stretched(vectors)
        kaiser, damping = (stretched * vectors).sum(axis=0) / squared, (stretched**2).sum(axis=0) * self._dispersion
        return self._variances[squared] * np.exp(-damping) * kaiser ** np.array([[2], [1], [0]])[: self._count]

    def _stretched(self, vectors: Array) -> Array:
        return vectors * np.array([[1], [1], [1 + self._rate]])

    def _exact(self, vectors: Array) -> Array:
        """Sum over the lattice for some integer wavevectors, and return [product, wavevector]."""
        fft, K = self._fft, self._stretched(vectors).T.astype(np.float32)
        squares = np.stack([K[:, i] * K[:, j] * (1 + (i != j)) for i, j in _PAIRS], axis=1)
        exponents = (K**2).sum(axis=1, keepdims=True) * np.float32(self._dispersion)
        x, y, z = np.exp(-2j * np.pi / fft.side * vectors[..., None] * np.arange(fft.side))
        along_z = z.astype(np.complex64).view(np.float32).reshape(len(K), fft.side, 2)
        sums, rows = np.zeros((self._count, len(K)), complex), max(_CHUNK // fft.side**2, 1)
        for place, plane in enumerate(fft.planes):
            values = np.stack([each[place].ravel() for each in self._correlations])
            for some in (slice(start, start + rows) for start in range(0, len(K), rows)):
                # A constant adds nothing to the sum but rounding. Near 1, exp would also round weak fields away.
                grow = np.expm1 if exponents[some].min() < _WEAK else np.exp
                terms = [grow(squares[some] @ values[:6] - exponents[some]) - grow(-exponents[some])]
                if self._count > 1:
                    common, drift = terms[0] + np.exp(-exponents[some]), K[some] @ values[6:9]
                    terms += [common * drift, common * (values[9] - drift**2)]
                for own, term in zip(sums, terms, strict=True):
                    lines = (term.reshape(-1, fft.side, fft.side) @ along_z[some]).view(np.complex64)[..., 0]
                    own[some] += (lines * y[some]).sum(axis=1) * x[some, plane]
        return total(fft.comm, (sums * np.array([[1], [-1j], [1]])[: self._count]).real.copy()) / fft.side**3


def _gradient(fft: SlabFFT, delta: Array, axes: tuple[int, ...]) -> Array:
    """Return the cells of a field times i k_j / k^2 for each of the axes j."""
    modes = delta.copy()
    for block, axis in itertools.product(mode_blocks(fft), axes):
        modes[block.place] *= 1j * block.vector[axis] / np.maximum(block.squared, 1)
    return fft.cells(fft.backward(modes))

import itertools

import numpy as np
import pytest

from ginkaku.initial.lpt import displace_lattice
from ginkaku.spatial.fft import SlabFFT
from tests.support.mocks import by_id, lattice, wrapped

SIDE, SIZE, RATE = 16, 40.0, 7.0
K = 2 * np.pi * 2 / SIZE
Q = lattice(SIDE) * SIZE


def displace(comm, delta, order=2, rate=lambda k: np.full_like(k, RATE)):
    fft = SlabFFT(comm, SIDE, np.float64)
    modes = np.fft.rfftn(delta.reshape((SIDE,) * 3), norm="forward").swapaxes(0, 1).copy()
    positions, velocities = by_id([displace_lattice(fft, modes, SIZE, order, rate)])
    return wrapped(positions - Q / SIZE) * SIZE, velocities


@pytest.mark.parametrize("order", [1, 2])
def test_one_wave_in_any_direction_draws_particles_to_its_peaks_and_has_no_second_order(comm, order):
    k = 2 * np.pi / SIZE * np.array([1, -2, 3])
    displacements, velocities = displace(comm, 0.3 * np.cos(Q @ k), order)
    expected = -0.3 * np.outer(np.sin(Q @ k), k) / (k @ k)
    np.testing.assert_allclose(displacements, expected, atol=1e-7)
    np.testing.assert_allclose(velocities, RATE * expected, atol=1e-6)


@pytest.mark.parametrize(("i", "j"), list(itertools.permutations(range(3), 2)))
def test_two_crossed_waves_give_the_known_second_order(comm, i, j):
    A, B, x, y = 0.3, 0.2, K * Q[:, i], K * Q[:, j]
    first, second = np.zeros_like(Q), np.zeros_like(Q)
    first[:, i], first[:, j] = -A / K * np.sin(x), -B / K * np.sin(y)
    second[:, i] = -3 / 14 * A * B / K * np.sin(x) * np.cos(y)
    second[:, j] = -3 / 14 * A * B / K * np.cos(x) * np.sin(y)
    displacements, velocities = displace(comm, A * np.cos(x) + B * np.cos(y))
    np.testing.assert_allclose(displacements, first + second, atol=1e-7)
    np.testing.assert_allclose(velocities, RATE * (first + 2 * second), atol=1e-6)
    np.testing.assert_allclose(displace(comm, A * np.cos(x) + B * np.cos(y), order=1)[0], first, atol=1e-7)


def test_each_wave_moves_at_its_own_growth_rate(comm):
    _, velocities = displace(comm, np.cos(K * Q[:, 0]) + np.cos(3 * K * Q[:, 2]), order=1, rate=lambda k: k**2)
    np.testing.assert_allclose(velocities[:, 0], -K * np.sin(K * Q[:, 0]), atol=1e-6)
    np.testing.assert_allclose(velocities[:, 2], -3 * K * np.sin(3 * K * Q[:, 2]), atol=1e-6)


def gradient(vectors):
    """[particle, l, k] = d vectors_l / d q_k."""
    modes, k = np.fft.fftn(vectors.reshape(SIDE, SIDE, SIDE, 3), axes=(0, 1, 2)), np.fft.fftfreq(SIDE, SIZE / SIDE)
    waves = 2j * np.pi * np.stack(np.meshgrid(k, k, k, indexing="ij"), axis=-1)
    return np.fft.ifftn(modes[..., None] * waves[..., None, :], axes=(0, 1, 2)).real.reshape(-1, 3, 3)


def misfits(comm, amplitude, order):
    """How far the paths are from obeying Poisson's equation, and from having no vorticity, in Einstein-de Sitter."""
    waves = 2 * np.pi / SIZE * np.array([[1, 0, 2], [0, 2, -1], [1, -1, 0], [2, 1, 1]])
    delta = amplitude * np.cos(Q @ waves.T + np.arange(4)).sum(axis=1)
    paths = [gradient(displace(comm, delta, n)[0]) for n in range(1, order + 1)]
    terms = list(enumerate(np.diff(paths, axis=0, prepend=0), 1))
    jacobian, rate = np.eye(3) + paths[-1], gradient(displace(comm, delta, order)[1]) / RATE
    pull = np.trace(sum((n**2 + n / 2) * term for n, term in terms) @ np.linalg.inv(jacobian), axis1=1, axis2=2)
    cauchy = rate.swapaxes(1, 2) @ jacobian
    return np.array([np.std(pull + 1.5 * (1 / np.linalg.det(jacobian) - 1)), np.std(cauchy - cauchy.swapaxes(1, 2))])


@pytest.mark.parametrize("order", [2, 3])
def test_each_order_leaves_errors_of_the_next_in_the_equations_of_motion(comm, order):
    np.testing.assert_allclose(misfits(comm, 0.04, order) / misfits(comm, 0.02, order), 2 ** (order + 1), rtol=0.03)

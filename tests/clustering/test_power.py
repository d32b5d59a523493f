import numpy as np
import pytest

from ginkaku import estimators
from tests.support.mocks import clump_in_field
from tests.support.ranks import on_ranks

SIZE = 200.0


def measure(comm, positions, mesh):
    return estimators.power(positions[comm.rank :: comm.size] * SIZE, SIZE, mesh=mesh, comm=comm)


def direct_sum(positions, shells):
    """Modes, mean k and P(k) of each shell, with no mesh at all."""
    n = np.arange(-shells, shells + 1)
    x, y, z = (np.exp(2j * np.pi * np.outer(n, positions[:, axis])) for axis in range(3))
    power = SIZE**3 * abs(np.stack([np.einsum("yp,zp->yz", row * y, z) for row in x]) / len(positions)) ** 2
    radius = np.sqrt(n[:, None, None] ** 2 + n[:, None] ** 2 + n**2)
    modes, radii, powers = (
        np.histogram(radius, np.arange(shells + 1) + 0.5, weights=w)[0] for w in (None, radius, power)
    )
    return modes, 2 * np.pi / SIZE * radii / modes, powers / modes


@pytest.mark.parametrize("mesh", [15, 16, 32])
def test_power_matches_a_direct_sum_wherever_it_is_trusted(comm, mesh):
    positions = clump_in_field([0, 0.3, 0], field=20**3 - 1000, clump=1000)
    spectrum = measure(comm, positions, mesh)
    modes, k, power = direct_sum(positions, len(spectrum.k))
    trusted = spectrum.k <= np.pi / SIZE * min(0.8 * mesh, 20)
    np.testing.assert_array_equal(spectrum.modes, modes)
    np.testing.assert_allclose(spectrum.k, k)
    np.testing.assert_allclose(spectrum.P[trusted], power[trusted], rtol=0.005)


def test_random_points_give_the_shot_noise(comm):
    spectrum = measure(comm, np.random.default_rng(2).random((32**3, 3)), 64)
    assert set(spectrum.shot_noise) == {SIZE**3 / 32**3}
    assert abs((spectrum.P / spectrum.shot_noise - 1) * np.sqrt(spectrum.modes / 2)).max() < 4


def test_three_ranks_give_what_one_does(comm):
    positions = clump_in_field([0.5, 0, 0])
    np.testing.assert_allclose(on_ranks(3, measure, positions, 32)[0].P, measure(comm, positions, 32).P, rtol=1e-5)

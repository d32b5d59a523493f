"""The half kicks alone, on the amplitudes of modes, with steps far longer than any preset's."""

import itertools

import numpy as np
import pytest
from scipy.special import hyp2f1

from ginkaku.cosmology.expansion import Expansion
from ginkaku.cosmology.separate_universe import patch_tables
from ginkaku.dynamics.exact_growth import HalfKick
from ginkaku.dynamics.universe import Universe
from tests.support.models import tables_of

K = np.array([0.002, 0.01, 0.05, 1.0])


def leapfrog(universe, scale_factors, x, u, source=lambda a: 0):
    """With the acceleration 3/2 Omega H_0^2 (x + source)."""
    constant = 1.5e4 * universe.Omega_cb
    for start, end in itertools.pairwise(np.log(scale_factors)):
        opening, closing = HalfKick(universe, start, end, K[-1]), HalfKick(universe, end, start, K[-1])
        u = opening.scale * u + opening.factor(K) * constant * (x + source(np.exp(start)))
        x = x + u * universe.expansion.drift(start, end)
        u = closing.scale * u + closing.factor(K) * constant * (x + source(np.exp(end)))
    return x, u


@pytest.mark.parametrize(("model", "delta_b"), [("Nu3", 0), ("DE3", 0), ("Nu3", 0.6), ("DE3", -0.6)])
def test_every_wavenumber_grows_as_in_the_tables(model, delta_b):
    tables = patch_tables(tables_of(model), delta_b) if delta_b else tables_of(model)

    def mode(a):
        amplitude = np.sqrt(tables.power_cb(K, a))
        return amplitude, a**2 * tables.expansion.hubble(np.log(a)) * tables.growth_rate(K, a) * amplitude

    scale_factors = [0.05, 0.08, 0.1, 0.16, 0.25, 0.4, 0.5, 0.7]
    found = leapfrog(Universe.of_tables(100.0, tables), scale_factors, *mode(0.05))
    np.testing.assert_allclose(found, mode(0.7), rtol=1e-4)


def test_the_second_order_grows_as_in_einstein_de_sitter():
    """Its amplitude is -3/7 a^2, and its source -a^2."""
    universe = Universe.without_boost(100.0, 1.0, Expansion.friedmann(1, 0, 0.05, 1))
    x, u = leapfrog(
        universe, [0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1], -3 / 7 * 0.1**2, -600 / 7 * 0.1**2.5, lambda a: -(a**2)
    )
    np.testing.assert_allclose([x[0], u[0]], [-3 / 7, -600 / 7], rtol=1e-5)


def test_the_growth_without_tables_is_that_of_matter_and_lambda():
    universe = Universe.without_boost(100.0, 0.3, Expansion.friedmann(0.3, 0.7, 0.02, 1))
    exact = [a * hyp2f1(1 / 3, 1, 11 / 6, -(a**3) * 0.7 / 0.3) for a in (0.02, 0.5, 1)]
    found = [universe.growth(K, a)[0] for a in (0.02, 0.5, 1)]
    np.testing.assert_allclose(np.divide(found, found[0]), np.divide(exact, exact[0]), rtol=1e-5)

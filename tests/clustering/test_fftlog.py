"""Transforms, against analytic pairs and linear theory."""

import numpy as np
import pytest
from scipy.special import erf

from ginkaku.clustering.cleaning import Linear, spectrum_of
from ginkaku.clustering.fftlog import continued, to_enclosed, to_power, to_xi
from ginkaku.clustering.hybrid import shell_means
from ginkaku.clustering.settings import CorrelationSettings
from tests.support.models import tables_of


def linear_power():
    tables = tables_of("Nu1")
    return continued(tables.k, tables.power_cb(tables.k, 1.0))


def test_analytic_pairs_in_both_directions():
    x = np.geomspace(0.01, 3, 50)
    for xi, power in [
        (lambda r: np.exp(-(r**2) / 2), lambda k: (2 * np.pi) ** 1.5 * np.exp(-(k**2) / 2)),
        (lambda r: np.exp(-r), lambda k: 8 * np.pi / (1 + k**2) ** 2),
    ]:
        np.testing.assert_allclose(to_xi(power)(x), xi(x), rtol=1e-3)
        np.testing.assert_allclose(to_power(xi)(x), power(x), rtol=1e-3)
    inside = erf(x / 2**0.5) - (2 / np.pi) ** 0.5 * x * np.exp(-(x**2) / 2)
    np.testing.assert_allclose(to_enclosed(lambda k: np.exp(-(k**2) / 2))(x), inside, rtol=1e-3)


def test_linear_power_comes_back_with_its_wiggles():
    power, k = linear_power(), np.geomspace(1e-3, 10, 2000)
    np.testing.assert_allclose(to_power(to_xi(power))(k), power(k), rtol=0.005)


def test_linear_power_comes_back_from_the_products_bins():
    """The template that it is given beyond the bins has no small-scale power, and its wiggles are damped."""
    power, k = linear_power(), np.geomspace(0.005, 3, 2000)
    edges = np.array(CorrelationSettings().layout(1000, 1000**3).spectrum_edges)
    found = spectrum_of(shell_means(to_enclosed(power)(edges), edges), edges, lambda k: power(k) * np.exp(-36 * k**2))
    np.testing.assert_allclose(found(k), power(k), rtol=0.005)


def test_the_acoustic_scales_of_the_fiducial_model():
    """The figures are from a separate calculation."""
    linear = Linear(linear_power(), np.empty(0), np.empty(0), 1.0)
    assert (*linear.bump, linear.x_2, linear.displacement) == pytest.approx((85.9, 100.1, 64.6, 6.015), rel=0.01)
    assert (linear.obstacle(256), "too small" in linear.obstacle(200)) == ("", True)
    k = np.geomspace(1e-4, 40, 300)
    smooth = Linear(continued(k, k / (1 + (k / 0.03) ** 2) ** 1.8), np.empty(0), np.empty(0), 1.0)
    assert "no acoustic trough and peak" in smooth.obstacle(1000)

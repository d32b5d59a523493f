"""Other bins, the spline between an occupation's nodes, and correlated errors, against closed forms."""

import numpy as np
import pytest

from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.occupation import Occupation
from ginkaku.emulation.correlations import joint_covariance, modes_of
from ginkaku.emulation.nodes import NodeSpline
from ginkaku.emulation.rebinning import edges_around, rebinning
from ginkaku.emulation.space import Space

RANGES = {"logM_min": [12, 13], "sigma_logM": [0.1, 0.6], "logM_1": [13, 14], "alpha": [0.5, 1.5], "v_bias_sat": [0, 2]}


def bins(edges):
    return np.array([edges[:-1], edges[1:]])


@pytest.mark.parametrize(("name", "dimensions"), [("R", 2), ("k", 3), ("x", 1)])
def test_other_bins_have_the_means_of_a_power_law(name, dimensions):
    def means(edges):
        power = dimensions - 0.8
        return (np.diff(edges**power, axis=0) / power * dimensions / np.diff(edges**dimensions, axis=0))[0]

    known, wanted = bins(np.geomspace(1, 100, 21)), bins(np.array([1, 1.1, 3, 3.5, 40, 100]))
    assert rebinning(name, known, wanted) @ means(known) == pytest.approx(means(wanted), rel=3e-3)
    np.testing.assert_allclose(rebinning(name, known, known), np.eye(20), atol=1e-9)
    with pytest.raises(GinkakuError, match="there are values only from 1 to 100"):
        rebinning(name, known, 2 * wanted)
    with pytest.raises(GinkakuError, match="gaps"):
        rebinning(name, known[:, ::2], wanted)


@pytest.mark.parametrize("edges", [np.geomspace(1, 100, 6), np.linspace(0, 5, 6)])
def test_the_edges_of_even_bins_follow_from_their_centres(edges):
    x = np.sqrt(edges[1:] * edges[:-1]) if edges[0] else edges[1:] - 0.5
    np.testing.assert_allclose(edges_around(x), bins(edges), atol=1e-12)


@pytest.mark.parametrize("keys", [["v_bias_sat"], ["logM_min", "logM_1", "alpha"], list(RANGES)])
def test_the_spline_between_nodes_is_within_its_error(keys):
    def curve(points):
        u, v = points[:, :1], points.mean(axis=1, keepdims=True)
        return np.hstack([np.exp(u) + 10**v, np.sin(u + v)])

    ranges = {key: RANGES[key] for key in keys}
    model = Occupation.parse({key: ends[0] for key, ends in RANGES.items()} | {"kappa": 1} | ranges)
    nodes = Space(ranges, {}).coordinates(np.array([[node[key] for key in keys] for node in model.nodes()]))
    assert abs(nodes[0]).max() < 1e-9
    spline, fresh = (
        NodeSpline.through(nodes, curve(nodes).ravel()),
        np.random.default_rng(0).uniform(-1, 1, (300, len(keys))),
    )
    values = np.tile(curve(nodes).ravel(), (300, 1))
    found, errors = spline.at(fresh, values, 0 * values)
    assert np.std(found[:, 0] / curve(fresh)[:, 0]) < 0.005
    assert (abs(found - curve(fresh)) < 2 * errors).mean() > 0.9


def test_two_emulators_with_the_same_modes_have_correlated_errors():
    random, errors = np.random.default_rng(1), np.array([1.0, 2, 3])
    true = np.array([[1, 0.8, -0.5], [0.8, 1, -0.2], [-0.5, -0.2, 1]]) * np.outer(errors, errors)
    samples, names = random.multivariate_normal(np.zeros(3), true, 4000), range(4000)
    first, second = modes_of(names, samples[:, :2], errors[:2]), modes_of(names, 7 * samples[:, 2:], errors[2:])
    np.testing.assert_allclose(joint_covariance([first, second]), true, atol=0.2)
    assert joint_covariance([first, second]).diagonal() == pytest.approx(errors**2)
    assert not joint_covariance([first, modes_of(range(4000, 8000), samples[:, 2:], errors[2:])])[2, :2].any()

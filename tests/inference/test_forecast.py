"""Fisher forecasts from made-up derivatives, whose true information is known."""

import numpy as np
import pandas as pd
import pytest

from ginkaku import DataVector, Forecast, GinkakuError

X = np.linspace(0, 1, 20)
COVARIANCE = 0.01 * (np.eye(20) + 0.3 * np.exp(-abs(X[:, None] - X) / 0.2))
TRUE = np.array([np.ones(20), X, np.sin(6 * X)])
EXPECTED = np.sqrt(np.linalg.inv(TRUE @ np.linalg.inv(COVARIANCE) @ TRUE.T).diagonal())


def forecast(derivatives, covariance=COVARIANCE, realizations=None):
    data = DataVector(pd.DataFrame({"statistic": "y", "redshift": 0, "x": X}), np.ones(20), covariance, realizations)
    names = "abcde"[: derivatives.shape[1]]
    return Forecast(data, derivatives, dict.fromkeys(names, 1.0), dict.fromkeys(names, 0.1))


def noisy(true, noise, count, seed):
    return true + np.random.default_rng(seed).normal(size=(count, *true.shape)) * noise


def test_exact_derivatives_give_the_fisher_matrix():
    found = forecast(noisy(TRUE, 1e-6, 3, 0))
    assert found.converged
    np.testing.assert_allclose(found.matrix, TRUE @ np.linalg.inv(COVARIANCE) @ TRUE.T, rtol=1e-4)
    assert found.samples.std().to_numpy() == pytest.approx(EXPECTED, rel=0.02)


def test_noise_is_taken_out_and_declared():
    runs = [noisy(TRUE, np.array([[0], [0], [0.8]]), 10, seed) for seed in range(200)]
    found = [forecast(each) for each in runs]
    plain = [np.linalg.inv(mean @ np.linalg.inv(COVARIANCE) @ mean.T)[2, 2] for mean in np.mean(runs, axis=1)]
    assert np.mean(np.reciprocal(plain)) * EXPECTED[2] ** 2 > 1.2
    assert np.mean([each.errors["c"] ** -2 for each in found]) * EXPECTED[2] ** 2 == pytest.approx(1, abs=0.1)
    assert np.mean([each.converged for each in found]) < 0.05


@pytest.mark.parametrize(("count", "shape"), [(3, (4, 20)), (20, (4, 20)), (5, (4, 1)), (20, (4, 1))])
def test_a_parameter_whose_derivative_is_only_noise_gets_no_constraint(count, shape):
    """The noise is in each point by itself, or in all at once."""
    random, true = np.random.default_rng(1), np.vstack([TRUE, 0 * X])
    spread = np.array([[1e-4], [1e-4], [1e-4], [5]]) * np.cos(9 * X)
    found = [forecast(true + spread * random.normal(size=(count, *shape))) for _ in range(150)]
    assert np.mean([np.isfinite(each.errors["d"]) for each in found]) < 0.04
    assert np.median([each.errors.to_numpy()[:3] for each in found], axis=0) == pytest.approx(EXPECTED, rel=0.01)
    assert np.mean([each.converged for each in found]) < 0.04


@pytest.mark.parametrize("size", [0, 1e-4])
def test_a_parameter_with_no_effect_gets_no_constraint(size):
    found = forecast(np.tile(np.vstack([TRUE, size * X**2]), (3, 1, 1)))
    assert found.errors.to_numpy() == pytest.approx([*EXPECTED, np.inf])
    assert found.converged
    assert "d is not constrained" in repr(found)


def test_parameters_that_differ_only_by_noise_get_no_constraint():
    found = forecast(noisy(np.vstack([TRUE, 2 * TRUE[2]]), 0.02, 10, 2))
    assert np.isinf(found.errors[["c", "d"]]).all()
    assert found.errors["a"] == pytest.approx(EXPECTED[0], rel=0.3)
    assert not found.converged


def test_a_covariance_from_few_realizations_gives_unbiased_variances():
    random, exact = np.random.default_rng(3), np.tile(TRUE, (3, 1, 1))
    estimates = (np.cov(random.multivariate_normal(0 * X, COVARIANCE, 30).T) for _ in range(300))
    variances = [forecast(exact, each, 30).errors ** 2 for each in estimates]
    assert np.mean(variances, axis=0) == pytest.approx(EXPECTED**2, rel=0.08)


def test_no_constraint_at_all_can_still_be_drawn_and_two_realizations_are_too_few():
    assert forecast(np.zeros((3, 2, 20))).plot().texts[0].get_text() == "no parameter is constrained"
    with pytest.raises(GinkakuError, match="at least 3"):
        forecast(noisy(TRUE, 0.1, 2, 0))

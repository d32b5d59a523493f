"""Training on made-up curves, whose true values are known everywhere."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel

from ginkaku.emulation.fitting import fit
from ginkaku.emulation.redshifts import longest_stretch
from ginkaku.emulation.scales import Scale
from ginkaku.emulation.theory import Theory, inputs_of
from ginkaku.emulation.training import Better, Further, TrainingSet, train
from ginkaku.emulation.validation import cross_validate

X, REDSHIFTS = np.linspace(0.1, 1, 12), np.array([0, 0.25, 0.6, 1, 1.5])
DESIGN = 2 * qmc.Sobol(3, seed=1).random(32) - 1
FRESH = np.random.default_rng(2).uniform(-1, 1, (200, 3))
BETWEEN = np.random.default_rng(3).uniform(0, 1.5, 200)


def theory_inputs(points):
    row = {"h": 0.7, "omega_b": 0.022, "omega_cdm": 0.12, "Omega_m": 0.29, "n_s": 0.96, "Omega_k": 0, "w0": -1, "wa": 0}
    return np.array([inputs_of(row | {"sigma8_cb": 0.8 * np.exp(0.1 * point[0])}) for point in points])


def positive(points, redshifts):
    u, v, w = points.T[:, :, None]
    return np.exp(0.4 * u * X + 0.2 * np.sin(v + 2 * X) + 0.1 * u * w) / (1 + redshifts[:, None]) ** (1 + X)


def changing_sign(points, redshifts):
    return positive(points, redshifts) * (X - 0.5 + 0.2 * points[:, 1:2])


def on_grid(function, points):
    return np.stack([function(points, np.full(len(points), redshift)) for redshift in REDSHIFTS], axis=1)


def noisy(values, share, seed=0):
    return values * (1 + share * np.random.default_rng(seed).normal(size=values.shape))


def trained(values, **others):
    count = values.shape[-1]
    plain = Scale(form="none", x=np.zeros(count), growth_power=np.zeros(count), knee=np.ones(count))
    given = {"coordinates": DESIGN, "theory_inputs": theory_inputs(DESIGN), "redshifts": REDSHIFTS, "scale": plain}
    return train(TrainingSet(values=values, curves=np.zeros(count, int), **given | others))


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_predictions_and_leaving_one_out_are_those_of_scikit_learn():
    outputs = noisy(positive(DESIGN, np.zeros(32)), 0.01)[:, :1]
    regression = fit(DESIGN, outputs).regression
    (smooth, linear, noise, _, _), size = regression.variances[0], regression.loadings.item()
    kernel = smooth * RBF(regression.lengths[0]) + linear * DotProduct(1) + WhiteKernel(noise)
    theirs = GaussianProcessRegressor(kernel, optimizer=None, alpha=0)
    for rows, points, ours in (
        (slice(None), FRESH, regression.predict(FRESH)),
        (slice(1, None), DESIGN[:1], [each[:1] for each in regression.leave_one_out()]),
    ):
        mean, deviation = theirs.fit(DESIGN[rows], regression.scores[rows, 0]).predict(points, return_std=True)
        assert ours[0][:, 0] == pytest.approx(regression.mean + size * mean, rel=1e-8)
        assert ours[1][:, 0] == pytest.approx((size * deviation) ** 2, rel=1e-6)


def test_a_run_has_no_part_in_its_own_prediction():
    outputs = np.log(positive(DESIGN, np.zeros(32)))
    outputs[DESIGN[:, 0] * DESIGN[5, 0] < -0.5 * abs(DESIGN[5, 0]), :4] = np.nan  # gaps in other runs
    changed = outputs.copy()
    changed[5] += np.cos(9 * X)
    predictions = [(cross_validate(DESIGN, each).misses + each)[5] for each in (outputs, changed)]
    assert predictions[0] == pytest.approx(predictions[1], abs=1e-6)


def test_noise_is_averaged_down_and_the_errors_cover_new_runs():
    """Each point has a noise of its own, from 0.1 to 3%."""
    shares = np.geomspace(0.001, 0.03, len(X))
    model, validation = trained(noisy(on_grid(positive, DESIGN), shares))
    (values, errors), truth = model.predict(FRESH, BETWEEN), positive(FRESH, BETWEEN)
    assert rms(values[:, -1] / truth[:, -1] - 1) < 0.6 * shares[-1]
    assert rms(values[:, :4] / truth[:, :4] - 1) < 0.003
    covered = abs(values - noisy(truth, shares, seed=1)) < errors
    assert 0.55 < covered[:, :4].mean() < 0.85
    assert 0.55 < covered[:, -4:].mean() < 0.85
    assert 0.6 < (abs(validation.misses) < validation.errors).mean() < 0.8
    assert list(validation.learning[0]) == [8, 16, 31]
    assert np.all(np.diff(list(validation.learning[0].values())) < 0)


def test_a_curve_may_change_its_sign():
    model, _ = trained(on_grid(changing_sign, DESIGN))
    truth = changing_sign(FRESH, BETWEEN)
    assert rms(model.predict(FRESH, BETWEEN)[0] - truth) < 0.01 * rms(truth)


def test_errors_allow_for_few_snapshots():
    def bending(points, redshifts):
        return positive(points, redshifts) * (1 + 3 / (1 + redshifts[:, None]) ** 2)

    for chosen in ([0, 4], [0, 2, 4]):
        model, _ = trained(on_grid(bending, DESIGN)[:, chosen], redshifts=REDSHIFTS[chosen])
        values, errors = model.predict(FRESH, BETWEEN)
        assert 0.1 < rms(values - bending(FRESH, BETWEEN)) / rms(errors) < 1.2


def test_gaps_raise_the_error_near_them_and_a_point_may_lack_redshifts():
    values, lacking = on_grid(positive, DESIGN), DESIGN[:, 0] > 0.6
    values[lacking, :, 0] = values[:, 3:, -1] = np.nan
    predicted, errors = trained(values)[0].predict(FRESH, BETWEEN)
    misses, is_near = predicted / positive(FRESH, BETWEEN) - 1, FRESH[:, 0] > 0.7
    assert np.array_equal(np.isnan(predicted[:, -1]), BETWEEN > 0.6)
    assert rms(misses[:, 1:-1]) < 0.003
    assert rms(misses[is_near, 0]) < rms((errors / predicted)[is_near, 0])
    assert np.median(errors[is_near, 0]) > 3 * np.median(errors[FRESH[:, 0] < 0, 0])
    known = np.array([[1, 0, 1, 1, 0], [0, 0, 0, 0, 0]], bool).T
    assert longest_stretch(known).T.tolist() == [[0, 0, 1, 1, 0], [0, 0, 0, 0, 0]]


def test_a_constant_is_given_back():
    model, _ = trained(np.broadcast_to([0.0, 2.0, -1.0], (32, 5, 3)))
    values, errors = model.predict(FRESH, BETWEEN)
    assert values == pytest.approx(np.broadcast_to([0, 2, -1], values.shape), abs=1e-9)
    assert errors[:, 0].max() < 1e-9


def test_a_mass_function_with_empty_bins_is_unbiased():
    """Its masses are of another definition than the fit's, and its counts are Poisson's."""
    masses, one_halo = np.geomspace(2e13, 2e15, 14), 2e-7

    def expected(points, redshifts):
        return Theory(theory_inputs(points), redshifts).mass_function(1.8 * masses) * (0.9 + 0.05 * points[:, 1:2])

    counts = np.random.default_rng(0).poisson(on_grid(expected, DESIGN) / one_halo)
    assert (counts == 0).mean() > 0.3
    scale = Scale(form="mass function", x=masses, growth_power=np.zeros(14), knee=np.ones(14), one_halo=one_halo)
    values, errors = trained(counts * one_halo, scale=scale)[0].predict(FRESH, BETWEEN)
    truth = expected(FRESH, BETWEEN)
    poisson, is_filled = np.sqrt(truth * one_halo), truth > 3 * one_halo
    assert values.min() > 0
    assert rms((values - truth) / poisson) < 0.4
    assert np.mean(values[truth < one_halo] / truth[truth < one_halo]) == pytest.approx(1, abs=0.5)
    assert np.median((errors / poisson)[is_filled]) == pytest.approx(1.1, abs=0.2)


def test_a_bin_that_is_empty_in_all_runs_has_the_error_of_its_counts():
    masses, one_halo = np.geomspace(4e14, 2e15, 4), 1e-5
    expected = on_grid(lambda points, z: Theory(theory_inputs(points), z).mass_function(masses), DESIGN[:8])
    counts = np.random.default_rng(0).poisson(expected / one_halo)
    assert not counts[:, -1].any()
    scale = Scale(form="mass function", x=masses, growth_power=np.zeros(4), knee=np.ones(4), one_halo=one_halo)
    model, _ = trained(counts * one_halo, scale=scale, coordinates=DESIGN[:8], theory_inputs=theory_inputs(DESIGN[:8]))
    values, errors = model.predict(FRESH, np.full(len(FRESH), REDSHIFTS[-1]))
    assert values.max() > 0
    assert np.all(errors >= 0.999 * np.sqrt(values * one_halo))


def test_a_few_better_runs_remove_the_bias_of_the_cheap_ones():
    def cheap(points, redshifts):
        return positive(points, redshifts) * (1 - 0.1 * X**2 * (1 + 0.2 * points[:, :1]))

    rows = np.arange(8)
    model, validation = trained(on_grid(cheap, DESIGN), better=Better(rows, on_grid(positive, DESIGN[rows])))
    assert rms(model.predict(FRESH, BETWEEN)[0] / positive(FRESH, BETWEEN) - 1) < 0.004
    assert validation.simulated == pytest.approx(on_grid(positive, DESIGN[rows]))
    assert rms(validation.misses / validation.simulated) < 0.005


def test_further_realizations_take_out_the_shared_noise():
    phases, centre = noisy(np.ones((17, 1, len(X))), 0.04), np.zeros((1, 3))
    further = Further(centre[0], on_grid(positive, centre) * phases[1:], is_better=False)
    truth, shared = positive(FRESH, BETWEEN), on_grid(positive, DESIGN) * phases[0]
    assert rms(trained(shared)[0].predict(FRESH, BETWEEN)[0] / truth - 1) > 0.025
    values, errors = trained(shared, further=further)[0].predict(FRESH, BETWEEN)
    assert rms(values / truth - 1) < 0.015
    assert rms(errors / truth) == pytest.approx(0.01, rel=0.2)


def test_a_point_is_corrected_by_the_further_realizations_that_have_it():
    centre = np.zeros((1, 3))
    values = noisy(np.ones((16, 1, len(X))), 0.04) * on_grid(positive, centre)
    values[3, :, 0] = np.nan
    model, _ = trained(1.5 * on_grid(positive, DESIGN), further=Further(centre[0], values, is_better=False))
    values, errors = model.predict(FRESH, BETWEEN)
    assert rms(values[:, 0] / positive(FRESH, BETWEEN)[:, 0] - 1) < 0.03
    assert rms(errors[:, 0] / values[:, 0]) == pytest.approx(0.01, rel=0.4)


def test_a_point_whose_sign_is_that_of_the_shared_noise_keeps_its_slope():
    def line(points, redshifts):
        return 1 + 0.2 * points[:, :1] + 0 * X

    values = 1 + np.linspace(-3, 3, 16)[:, None, None] * np.ones((len(REDSHIFTS), len(X)))
    model, _ = trained(on_grid(line, DESIGN) - 1.5, further=Further(np.zeros(3), values, is_better=False))
    assert model.predict(FRESH, BETWEEN)[0] == pytest.approx(line(FRESH, BETWEEN), abs=0.03)


def with_ripples(points, redshifts):
    """Its sample noise changes with the amplitude of the structure, faster than the snapshots follow."""
    amplitudes = np.exp(0.1 * points[:, :1]) * Theory(theory_inputs(points), redshifts).growth
    return positive(points, redshifts) * (1 + 0.01 * np.sin(30 * amplitudes + 40 * X**2))


def test_sample_noise_that_follows_the_amplitude_is_learnt_from_all_snapshots_together():
    model, _ = trained(noisy(on_grid(with_ripples, DESIGN), 0.0005))
    values, errors = model.predict(FRESH, BETWEEN)
    misses = values - noisy(with_ripples(FRESH, BETWEEN), 0.0005, seed=1)
    assert rms(misses / values) < 0.002  # of the ripples' 0.007
    assert rms(misses / values) < rms(errors / values) < 0.003


def test_leaving_out_all_snapshots_of_a_run_is_the_same_as_predicting_them_from_the_others():
    inputs = np.dstack([DESIGN[:, None].repeat(5, axis=1), np.broadcast_to(REDSHIFTS, (32, 5))])
    regression = fit(inputs, np.log(noisy(on_grid(with_ripples, DESIGN), 0.01)), rough=2).regression
    others = replace(regression, inputs=inputs[1:], scores=regression.scores[1:])
    for ours, direct in zip(regression.leave_one_out(), others.predict(inputs[0]), strict=True):
        assert ours[0] == pytest.approx(direct, rel=1e-5)


def test_theory_follows_a_parameter_whose_logarithm_it_takes_with_few_runs():
    def inputs(points):
        return theory_inputs(10 * np.log(1 + 0.15 * points))

    def power(points, redshifts):
        theory = Theory(inputs(points), redshifts)
        return theory.power(X, damped=True) * theory.growth**2

    scale = Scale(form="spectrum", x=X, growth_power=np.full(len(X), 2), knee=np.ones(len(X)))
    few = DESIGN[:8]
    model, _ = trained(on_grid(power, few), coordinates=few, theory_inputs=inputs(few), scale=scale)
    assert rms(model.predict(FRESH, BETWEEN)[0] / power(FRESH, BETWEEN) - 1) < 0.002


def test_the_error_allows_for_shared_noise_that_changes_away_from_the_further_realizations():
    def shared(points, redshifts):
        amplitudes = np.exp(0.1 * points[:, :1]) * Theory(theory_inputs(points), redshifts).growth
        return positive(points, redshifts) * amplitudes ** (0.3 * np.cos(40 * X))

    centre, redshifts = np.zeros((1, 3)), REDSHIFTS[:3]
    further = Further(centre[0], noisy(on_grid(positive, centre).repeat(4, axis=0), 1e-3)[:, :3], is_better=False)
    model, _ = trained(on_grid(shared, DESIGN)[:, :3], redshifts=redshifts, further=further)
    values, errors = model.predict(FRESH, np.zeros(len(FRESH)))
    misses = values / positive(FRESH, np.zeros(len(FRESH))) - 1
    assert rms(misses) > 0.005
    assert rms(errors / values) == pytest.approx(rms(misses), rel=0.1)

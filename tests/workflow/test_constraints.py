"""From campaigns to emulators of galaxies, data vectors, likelihoods, derivatives and forecasts."""

import numpy as np
import pandas as pd
import pytest

import ginkaku
from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.plan import Plan
from ginkaku.clustering.occupation import Occupation
from ginkaku.report.page import write_page
from tests.support.fitted_tables import without_class
from tests.support.specs import do_orders, write_spec

EVERY = {"trusted": [True, False]}
HOD = {"logM_min": [13.3, 13.7], "sigma_logM": 0.3, "logM_1": [13.0, 13.4], "alpha": 0.8, "kappa": 0.5}
GALAXIES = {
    "cosmology_defaults": "planck18",
    "design": {"count": 5, "ranges": {"sigma8": [0.8, 1.0]}},
    "cosmologies": {"centre": {"sigma8": 0.9}},
    "boxes": {"s": {"size": 32, "particles": 16}},
    "accuracy": "draft",
    "products": ["projected", "multipoles", "number_density"],
    "projected": {"bins": [0.5, 1, 2, 4, 8]},
    "multipoles": {"mesh": 8},
    "samples": {"red": {"hod": HOD}, "plain": {"mass": 5e13}},
    "grids": [{"cosmologies": ["design"]}, {"cosmologies": ["centre"], "realizations": 11}],
    "emulators": {
        "wp": {"kind": "projected", "select": EVERY},
        "ds": {"kind": "projected", "column": "DeltaSigma", "select": EVERY},
        "n": {"kind": "number_density", "select": EVERY},
        "p0": {"kind": "multipoles", "select": EVERY},
        "halos": {"kind": "projected", "select": EVERY | {"sample": "plain"}},
    },
}
FORECAST = {
    "cosmology_defaults": "planck18",
    "cosmologies": {"fid": {"Omega_m": 0.3, "sigma8": 0.8}},
    "derivatives": {"around": "fid", "steps": {"sigma8": 0.02, "n_s": 0.02, "tau_reio": 0.06}},
    "boxes": {"wide": {"size": 1500, "particles": 8}},
    "redshifts": [3],
    "grids": [
        {"cosmologies": ["fid"], "realizations": 30},
        {"cosmologies": ["derivatives"], "realizations": 3, "initial": {"fixed": True}},
    ],
}
STATISTICS = {
    "wp": {"kind": "projected", "sample": "red", "range": (1, 8)},
    "ds": {"kind": "projected", "column": "DeltaSigma", "sample": "red", "bins": [1, 4, 8]},
    "n": {"kind": "number_density", "sample": "red"},
}


def made(folder, spec):
    from mpi4py import MPI

    plan = Plan(write_spec(folder, spec), folder / "results")
    plan.register()
    with without_class():
        do_orders(MPI.COMM_SELF, plan.results, [task.order() for task in plan.tasks.values() if task.kind != "figure"])
    return ginkaku.Catalogue(plan.results)


@pytest.fixture(scope="module")
def galaxies(tmp_path_factory):
    return made(tmp_path_factory.mktemp("galaxies"), GALAXIES)


@pytest.fixture(scope="module")
def stepped(tmp_path_factory):
    return made(tmp_path_factory.mktemp("stepped"), FORECAST)


@pytest.fixture(scope="module")
def likelihood(galaxies):
    data = galaxies.data_vector(STATISTICS, cosmology="centre", **EVERY)
    return ginkaku.Likelihood(data, {name: galaxies.emulator(name) for name in STATISTICS})


@pytest.mark.parametrize(
    ("name", "kind", "column"),
    [
        ("wp", "projected", "wp"),
        ("ds", "projected", "DeltaSigma"),
        ("n", "number_density", "density"),
        ("p0", "multipoles", "P0"),
    ],
)
def test_an_emulator_gives_the_realizations_mean_at_a_node_of_the_occupation(galaxies, name, kind, column):
    emulator, node = galaxies.emulator(name), Occupation.parse(HOD).nodes()[5]
    assert (emulator.kind, list(emulator.parameters)) == (kind, ["sigma8", "logM_min", "logM_1"])
    expected = galaxies.ensemble(f"mean_{kind}", column, cosmology="centre", node=5, **EVERY)["mean"].dropna()
    found = emulator.predict(redshift=0, sigma8=0.9, **node)
    assert "node" not in found
    assert found["value"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)
    assert emulator.covariance(redshift=0, sigma8=0.9, **node).diagonal() == pytest.approx(found["error"] ** 2)
    with pytest.raises(GinkakuError, match=r"logM_min = 13\.8 is outside"):
        emulator.predict(redshift=0, sigma8=0.9, logM_min=13.8, logM_1=13.2)


def test_a_sample_without_ranges_keeps_an_emulator_of_its_own(galaxies, tmp_path):
    assert list(galaxies.emulator("halos").parameters) == ["sigma8"]
    with pytest.raises(GinkakuError, match="needs an emulator of its own"):
        Plan(write_spec(tmp_path, GALAXIES, samples={"red": {"hod": HOD}, "plain": {"hod": HOD}}))


def test_an_emulator_predicts_in_other_bins(galaxies):
    emulator, point = galaxies.emulator("ds"), {"redshift": 0, "sigma8": 0.85, "logM_min": 13.5, "logM_1": 13.1}
    own, merged = emulator.predict(**point), emulator.predict(**point, bins=[1, 4, 8])
    weights = np.array([[0, 3 / 15, 12 / 15, 0], [0, 0, 0, 1]])
    assert merged["value"].to_numpy() == pytest.approx(weights @ own["value"])
    assert merged["error"].to_numpy() ** 2 == pytest.approx(
        (weights @ emulator.covariance(**point) @ weights.T).diagonal()
    )
    assert merged["R"].tolist() == [2.5, 6]


def test_a_data_vector_joins_the_products_rows(galaxies):
    data = galaxies.data_vector(STATISTICS, cosmology="centre", volume=2 * 32**3, **EVERY)
    rows = galaxies.load("projected", cosmology="centre", sample="red").sort_values("realization", kind="stable")
    wp, lensing = (rows[column].dropna().to_numpy().reshape(11, 4) for column in ("wp", "DeltaSigma"))
    counts = galaxies.load("galaxies", cosmology="centre").groupby("realization").size() / 32**3
    expected = np.column_stack([wp[:, 1:], lensing[:, 1:3] @ [3 / 15, 12 / 15], lensing[:, 3], counts])
    assert data.points["statistic"].tolist() == ["wp"] * 3 + ["ds"] * 2 + ["n"]
    np.testing.assert_allclose(data.samples, expected, rtol=1e-9)
    np.testing.assert_allclose(
        galaxies.measurements(STATISTICS, cosmology="centre", realization=2, **EVERY), expected[2:3]
    )
    np.testing.assert_allclose(data.covariance, np.cov(expected.T) / 2, rtol=1e-6)
    assert np.trace(data.precision @ data.covariance) == pytest.approx(6 * (11 - 6 - 2) / 10)


@pytest.mark.parametrize(
    ("statistics", "selection", "message"),
    [
        ({"wp": {"kind": "projected"}}, {"cosmology": "centre"}, "needs at least 13 realizations"),
        (STATISTICS, {}, "wp: the selected runs differ in cosmology"),
        ({"wp": STATISTICS["wp"] | {"range": (20, 30)}}, {"cosmology": "centre"}, "no trusted point"),
        ({"wp": STATISTICS["wp"] | {"bins": [2, 1]}}, {"cosmology": "centre"}, "rising edges"),
        (
            {"p": {"kind": "multipoles", "column": "P0_cv"}},
            {"cosmology": "centre"},
            "lacks most of its sample variance",
        ),
        (STATISTICS, {"cosmology": "centre", "volume": 10}, r"volume is in \(Mpc/h\)"),
        (["wp"], {}, "a name and a kind"),
    ],
)
def test_a_data_vector_that_would_mislead_is_refused(galaxies, statistics, selection, message):
    with pytest.raises(GinkakuError, match=message):
        galaxies.data_vector(statistics, **selection, **EVERY)


def test_the_likelihood_is_the_gaussian_of_its_covariance(galaxies, likelihood):
    truth, other = [0.88, 13.45, 13.25], np.array([0.93, 13.6, 13.1])
    points, emulators = likelihood._data.points, {name: galaxies.emulator(name) for name in STATISTICS}
    data = ginkaku.DataVector(points, likelihood.model(truth), likelihood._data.covariance)
    exact = ginkaku.Likelihood(data, emulators)
    assert list(exact.best_fit.values()) == pytest.approx(truth, abs=3e-3)
    miss = exact.model(other) - data.values
    assert exact(other) == pytest.approx(-miss @ np.linalg.solve(exact.covariance, miss) / 2, rel=1e-6)
    assert exact([other, [0.7, 13.5, 13.2]]).tolist() == [pytest.approx(exact(other)), -np.inf]
    assert (exact.covariance.diagonal() > data.covariance.diagonal()).all()
    held = ginkaku.Likelihood(data, emulators, fixed={"logM_1": 13.25}, priors={"sigma8": (0.95, 1e-4)})
    assert (list(held.parameters), held.best_fit["sigma8"]) == (["sigma8", "logM_min"], pytest.approx(0.95, abs=1e-3))
    with pytest.raises(GinkakuError, match="it is wp, but its emulator is of DeltaSigma"):
        ginkaku.Likelihood(data, emulators | {"wp": emulators["ds"]})


def test_data_that_are_not_of_their_emulator_are_refused(galaxies, likelihood):
    data, emulators = likelihood._data, {name: galaxies.emulator(name) for name in STATISTICS}
    for changes, message in (
        ({"pi_max": 5}, "pi_max = 5, but its emulator has 16"),
        ({"sample": list("abcdef")}, "more samples"),
    ):
        with pytest.raises(GinkakuError, match=message):
            ginkaku.Likelihood(
                ginkaku.DataVector(data.points.assign(**changes), data.values, data.covariance), emulators
            )
    with pytest.raises(GinkakuError, match="is one number"):
        ginkaku.Likelihood(
            ginkaku.DataVector(data.points.drop(columns="column"), data.values, data.covariance),
            emulators | {"wp": emulators["n"]},
        )


def test_an_emulator_has_the_ranges_of_the_runs_that_it_learns_from(tmp_path):
    other = {"cosmologies": ["centre"], "samples": {"red": {"hod": HOD | {"logM_min": [14, 15]}}}}
    plan = Plan(write_spec(tmp_path, GALAXIES, grids=[other, {"cosmologies": ["design"]}]))
    assert plan.emulators["wp"].settings["occupation"][0] == ["logM_min", 13.3, 13.7]


def test_intervals_keep_their_coverage_with_a_covariance_from_few_realizations(tmp_path):
    spec = {"cosmology_defaults": "planck18", "design": {"count": 6, "ranges": {"sigma8": [0.7, 0.9]}}}
    emulator = made(tmp_path, spec | {"products": ["linear"], "emulators": {"pk": {"kind": "linear"}}}).emulator("pk")
    edges, random = np.linspace(0.05, 0.45, 11), np.random.default_rng(4)
    truth = emulator.predict(redshift=0, sigma8=0.8, bins=edges)["value"].to_numpy()
    points = pd.DataFrame({"statistic": "pk", "redshift": 0, "lo": edges[:-1], "hi": edges[1:]})
    grid, places = np.linspace(0.7, 0.9, 101)[:, None], []
    for _ in range(120):
        measured, *others = truth * (1 + 0.08 * random.normal(size=(21, 10)))
        data = ginkaku.DataVector(points, measured, np.cov(np.transpose(others)), 20)
        posterior = np.exp(ginkaku.Likelihood(data, {"pk": emulator})(grid))
        places.append((posterior[:50].sum() + posterior[50] / 2) / posterior.sum())
    assert np.mean(abs(np.array(places) - 0.5) < 0.3413) == pytest.approx(0.68, abs=0.09)


def test_emcee_samples_the_posterior_and_the_report_shows_it(galaxies, likelihood, tmp_path):
    fixed = {"logM_1": 13.2, "sigma8": 0.9}
    one = ginkaku.Likelihood(likelihood._data, {name: galaxies.emulator(name) for name in STATISTICS}, fixed=fixed)
    found, grid = one.sample(truth={"logM_min": 13.5}), np.linspace(13.3, 13.7, 401)
    posterior = np.exp(one(grid[:, None]))
    mean = np.average(grid, weights=posterior)
    spread = np.sqrt(np.average((grid - mean) ** 2, weights=posterior))
    assert found.summary.loc["logM_min", ["mean", "error"]].tolist() == pytest.approx([mean, spread], abs=0.15 * spread)
    ginkaku.Constraints(found.samples.assign(**{"$<b>": found.samples["logM_min"][::-1].to_numpy()})).save(
        galaxies.folder, "mock"
    )
    write_page(galaxies, None, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert 'alt="The contours of mock"' in page
    assert "$&lt;b&gt;" in page
    with pytest.raises(GinkakuError, match="cannot be a name"):
        found.save(galaxies.folder, "../mock")


def test_cobaya_gets_the_emulators_predictions(galaxies, monkeypatch):
    monkeypatch.setenv("COBAYA_NOMPI", "1")
    from cobaya.log import LoggedError
    from cobaya.model import get_model

    emulator, point = galaxies.emulator("wp"), {"sigma8": 0.85, "logM_min": 13.5, "logM_1": 13.1}

    def first_bin(_self):
        return -_self.provider.get_emulated("wp", 0, bins=[1, 4])["value"].item()

    model = get_model(
        {
            "theory": {"ginkaku.cobaya.Emulators": {"files": {"wp": str(emulator.path)}}},
            "likelihood": {"mine": {"external": first_bin, "requires": {"emulated": None}}},
            "params": {key: {"prior": {"min": 0, "max": 20}} for key in point},
        }
    )
    expected = emulator.predict(redshift=0, bins=[1, 4], **point)["value"].item()
    assert model.loglike(point, return_derived=False) == pytest.approx(-expected)
    with pytest.raises(LoggedError, match="redshift = 1 is outside"):
        model.provider.get_emulated("wp", 1)
    assert model.loglike(point | {"sigma8": 0.5}, return_derived=False) == -np.inf


def test_derivatives_on_linear_scales_follow_theory(stepped):
    found = stepped.derivatives("power", "P_cb", where="k < 0.01", **EVERY).set_index("parameter")
    assert (found["realizations"] == 3).all()
    relative = found["derivative"] / found["mean"]
    assert relative["sigma8"].to_numpy() == pytest.approx(2 / 0.8, rel=0.01)
    k = found.loc["n_s", "k"].to_numpy()
    assert np.diff(relative["n_s"]) == pytest.approx(np.diff(np.log(k)), rel=0.1)  # a shell has a spread of k
    assert (relative["tau_reio"].abs() < 1e-3).all()


def test_control_variates_give_an_ensemble_linear_theory_and_leave_its_scatter(stepped):
    selection = {"cosmology": "fid", "realization": [0, 1, 2], "fixed": False, "where": "k < 0.01"} | EVERY
    ours, plain = (stepped.ensemble("power", "P_cb", control_variates=use, **selection) for use in (True, False))
    linear, squared = stepped.load("linear", cosmology="fid"), ((np.indices((5, 5, 5)) - 2) ** 2).sum(axis=0)
    power, shells = np.interp(2 * np.pi / 1500 * np.sqrt(squared), linear.k, linear.P_cb), np.rint(np.sqrt(squared))
    assert ours["mean"].to_numpy() == pytest.approx([power[shells == shell].mean() for shell in (1, 2)], rel=0.01)
    assert plain["mean"].to_numpy() == pytest.approx(stepped.load("power", **selection).groupby("k").P_cb.mean())
    assert ours["scatter"].equals(plain["scatter"])
    assert (ours["error"] < plain["error"] / 10).all()


def test_the_forecast_counts_gaussian_modes_and_leaves_an_idle_parameter_free(stepped):
    found = stepped.fisher({"pk": {"kind": "power"}}, where="k < 0.01", volume=1e9, **EVERY)
    rows = stepped.load("power", cosmology="fid", realization=0, fixed=False, where="k < 0.01")
    gaussian = rows.modes.sum() / 2 * (2 / 0.8) ** 2 / 1.5**3
    assert found.matrix.loc["sigma8", "sigma8"] == pytest.approx(gaussian, rel=0.55)  # two errors of 30 realizations
    assert np.isinf(found.errors).tolist() == [False, False, True]
    assert found.converged


def test_steps_are_one_sided_where_they_must_be_and_hold_each_other_fixed(tmp_path):
    steps = {"M_nu": 0.1, "Omega_m": 0.01, "h": 0.02, "cs2": 0.1}
    fiducial = {"fid": {"M_nu": 0, "sigma8": 0.8, "seed": 9}}
    plan = Plan(write_spec(tmp_path, FORECAST, cosmologies=fiducial, derivatives={"around": "fid", "steps": steps}))
    centre = plan.models["fid"].source
    for key, own in plan.manifest["derivatives"]["parameters"].items():
        models = [plan.models[name] for name in own["weights"]]
        for other in steps:
            values = np.array([getattr(model.source, other) for model in models])
            expected = 2 * getattr(centre, key) + 1 if other == key else 0
            assert (values**2 + values) @ list(own["weights"].values()) == pytest.approx(expected, abs=1e-6)
        assert {model.seed for model in models} == {9}
    assert {"fid-M_nu-plus2", "fid-cs2-minus2", "fid-h-minus"} < set(plan.models)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"around": "fit", "steps": {"h": 0.01}}, "unknown cosmology 'fit'"),
        ({"around": "fid", "steps": {"sigma_eight": 0.01}}, "steps: "),
        ({"around": "fid", "steps": {"ln10As": 0.01}}, "no value to step from"),
        ({"around": "fid", "steps": {"h": 2}}, "no cosmology on either side"),
        ({"around": "fid", "steps": {"Omega_m": 0.01, "omega_cdm": 0.01, "h": 0.01}}, "derivatives: "),
    ],
)
def test_steps_that_cannot_be_taken_are_refused(tmp_path, keys, message):
    with pytest.raises(GinkakuError, match=message):
        Plan(write_spec(tmp_path, FORECAST, derivatives=keys))

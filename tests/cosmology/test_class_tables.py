from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.plan import Plan
from ginkaku.cosmology import boltzmann
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.cosmology.soundness import problems_of
from ginkaku.cosmology.tables import read_tables
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.stages import tables as stage
from tests.support.commands import ROOT
from tests.support.models import BARYONIC, CORNERS, MODELS, SHARED, reference, tables_of
from tests.support.specs import CASES, write_spec

QUICK = TableRange(k_max=0.3, z_max=50)


@pytest.mark.parametrize("model", MODELS)
def test_spectra_match_camb(model):
    tables = tables_of(model)
    for z, rows in reference("linear_camb", model).groupby("z"):
        np.testing.assert_allclose(tables.power_cb(rows.k, 1 / (1 + z)), rows.P_cb, rtol=0.005)
        np.testing.assert_allclose(tables.power_total(rows.k, 1 / (1 + z)), rows.P_total, rtol=0.005)


@pytest.mark.parametrize("model", MODELS)
def test_background_matches_camb(model):
    tables, rows = tables_of(model), reference("background", model)
    E = tables.expansion.hubble(-np.log1p(rows.z)) / 100
    np.testing.assert_allclose(E, rows.E, rtol=1e-5)
    np.testing.assert_allclose(tables.Omega_cb * (1 + rows.z) ** 3 / E**2, rows.Omega_cb, rtol=2e-5)
    np.testing.assert_allclose(tables.sigma8(tables.power_cb), rows.sigma8_cb_z0, rtol=0.0025)
    np.testing.assert_allclose(tables.sigma8(tables.power_total), rows.sigma8_total_z0, rtol=0.0025)
    assert tables.Omega_m + tables.Omega_de == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("model", ["Nonu", "Nu1", "Nu3", "DE0", "DE3"])
def test_transfer_function_growth_rate_and_boost_match_a_separate_calculation(model):
    tables, table = tables_of(model), reference("boost_class", model)
    assert len(table) > 10
    for z, rows in table.groupby("z"):
        k, a = rows.k.to_numpy(), 1 / (1 + z)
        primordial = 2 * np.pi**2 / k**3 * 1e-10 * np.exp(3.094) * (k * tables.h / 0.05) ** (0.9645 - 1)
        np.testing.assert_allclose(np.sqrt(tables.power_cb(k, a) / primordial), rows.M_cb, rtol=0.002)
        np.testing.assert_allclose(tables.growth_rate(k, a), rows.f, atol=3e-4)
        np.testing.assert_allclose(tables.boost(k, a), rows.B, atol=1e-3)


def test_the_boost_of_neutrinos_is_their_share_of_the_perturbation():
    """B comes from a second derivative in time, and M_total from the neutrinos' own transfer function."""
    tables, k = tables_of("Nu3"), np.geomspace(0.01, 5, 30)
    for a in (0.5, 1):
        total_over_cb = np.sqrt(tables.power_total(k, a) / tables.power_cb(k, a))
        np.testing.assert_allclose(tables.boost(k, a), total_over_cb * tables.Omega_m / tables.Omega_cb, atol=2e-4)


@pytest.mark.parametrize("Omega_k", [-0.05, 0.05])
def test_curved_models_expand_and_grow_as_friedmann_says(Omega_k):
    cosmology = Cosmology.parse(SHARED | {"Omega_de": 0.7, "Omega_k": Omega_k})
    tables, h2 = boltzmann.compute_tables(cosmology, QUICK), cosmology.hubble**2

    def terms(a):
        return np.array([4.184e-5 / h2 / a**4, 0.14205 / h2 / a**3, Omega_k / a**2, 0.7])

    def slopes(tau, state):
        share = terms(np.exp(tau)) / terms(np.exp(tau)).sum()
        return state[1], 1.5 * share[1] * state[0] - (2 - share @ [2, 1.5, 1, 0]) * state[1]

    assert tables.expansion.hubble(np.log(0.5)) == pytest.approx(100 * np.sqrt(terms(0.5).sum()), rel=1e-5)
    k = np.array([0.2])
    growth = solve_ivp(slopes, (np.log(0.1), 0), [1, tables.growth_rate(k, 0.1)[0]], rtol=1e-8).y[0, -1]
    assert np.sqrt(tables.power_cb(k, 1) / tables.power_cb(k, 0.1)) == pytest.approx(growth, rel=5e-4)


def test_dark_energy_that_crosses_minus_one_expands_as_it_should():
    cosmology = Cosmology.parse(SHARED | {"h": 0.7, "w0": -0.9, "wa": -0.5})
    a, tables = 0.4, boltzmann.compute_tables(cosmology, QUICK)
    dark = cosmology.dark_fraction * a ** (-3 * (1 - 0.9 - 0.5)) * np.exp(-3 * -0.5 * (1 - a))
    assert (tables.expansion.hubble(np.log(a)) / 100) ** 2 == pytest.approx(
        (0.14205 / a**3 + 4.184e-5 / a**4) / 0.49 + dark, rel=1e-5
    )


def test_a_fluid_with_w_near_minus_one_is_lambda():
    k = np.geomspace(0.002, 0.25, 20)
    fluid = boltzmann.compute_tables(Cosmology.parse(SHARED | MODELS["Nonu"] | {"w0": -0.9999}), QUICK)
    np.testing.assert_allclose(fluid.power_cb(k, 0.05), tables_of("Nonu").power_cb(k, 0.05), rtol=1e-3)


def test_the_fluid_equations_can_be_chosen():
    tables = boltzmann.compute_tables(Cosmology.parse(SHARED | MODELS["DE3"] | {"dark_energy": "fluid"}), QUICK)
    assert tables.boost(np.array([0.1]), 1) == pytest.approx(1.053, abs=2e-3)  # it is 1.081 with PPF


@pytest.mark.parametrize("model", ["W120", "W135", "W150", "Crossing"])
def test_phantom_energy_grows_as_in_camb(model):
    tables = boltzmann.compute_tables(Plan(CASES / "phantom.yaml").models[model].source, TableRange(k_max=2, z_max=50))
    for z, rows in reference("phantom_camb", model).query("k < 2").groupby("z"):
        np.testing.assert_allclose(tables.power_cb(rows.k, 1 / (1 + z)), rows.P_cb, rtol=0.007)
        np.testing.assert_allclose(tables.growth_rate(rows.k, 1 / (1 + z)), rows.f, rtol=0.01)
    assert tables.boost(np.array([0.01]), 1) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("model", CORNERS)
def test_corners_of_a_wide_design_match_camb(model):
    tables = boltzmann.compute_tables(cosmology_from(CORNERS[model]), TableRange(k_max=2, z_max=50))
    table = reference("corners_camb", model)
    assert len(table) == 24
    for z, rows in table.groupby("z"):
        np.testing.assert_allclose(tables.power_cb(rows.k, 1 / (1 + z)), rows.P_cb, rtol=0.007)
        np.testing.assert_allclose(tables.growth_rate(rows.k, 1 / (1 + z)), rows.f, rtol=0.005)


def test_a_transfer_function_with_zeros_leaves_a_boost_of_one():
    tables = boltzmann.compute_tables(cosmology_from(BARYONIC), TableRange(k_max=2, z_max=50))
    rows = reference("corners_camb", "baryonic").query("z == 0")
    around = np.convolve(rows.P_cb, np.ones(5) / 5, "same")
    assert (rows.P_cb / around).min() < 0.01
    assert abs((tables.power_cb(rows.k, 1) - rows.P_cb) / around).max() < 0.02
    assert abs(tables.B[tables.a > 0.1][:, tables.k > 0.01] - 1).max() < 0.005


def test_strong_phantom_energy_in_a_closed_universe_runs():
    model = Plan(ROOT / "campaigns" / "wide.yaml").models["corner-1"]
    assert boltzmann.compute_tables(model.source, QUICK).boost(np.array([0.1]), 1) == pytest.approx(1, abs=2e-3)


def test_the_check_of_tables_finds_the_pole(monkeypatch):
    monkeypatch.setattr(boltzmann, "_PHANTOM_LIMIT", 1e9)
    with pytest.raises(GinkakuError, match=r"cannot be used: [fB] is -[\d.]+ at k = \S+ h/Mpc and z = 0, where"):
        boltzmann.compute_tables(Plan(CASES / "phantom.yaml").models["W135"].source, QUICK)


@pytest.mark.parametrize(("name", "factor", "problem"), [("f", 1.05, "growth of M_cb"), ("B", 1.2, "f calls for")])
def test_tables_that_contradict_themselves_are_noticed(name, factor, problem):
    tables = tables_of("DE3")
    assert list(problems_of(tables)) == []
    assert problem in next(problems_of(replace(tables, **{name: factor * getattr(tables, name)})))


@pytest.mark.parametrize("case", ["high_omega_b", "low_omega_b"])
def test_baryons_beyond_classs_table_of_helium_run(case):
    for model in Plan(CASES / f"{case}.yaml").models.values():
        assert boltzmann.compute_tables(model.source, QUICK).boost(np.array([0.2]), 1) == pytest.approx(1, abs=2e-3)


def test_abacuss_amplitudes_agree_and_others_are_refused():
    """AbacusSummit (Maksimova et al. 2021) gives sigma8 = 0.807952 for this, and 0.811355 without neutrinos."""
    base, extent = Plan(CASES / "class_names.yaml").models["base"].source, TableRange(k_max=5, z_max=20)
    tables = boltzmann.compute_tables(base.model_copy(update={"sigma8": 0.807952}), extent)
    assert tables.sigma8(tables.power_total) == pytest.approx(0.807952, rel=5e-4)
    by_cb = boltzmann.compute_tables(base.model_copy(update={"ln10As": None, "sigma8_cb": 0.811355}), extent)
    assert by_cb.ln10As == pytest.approx(base.ln10As, abs=1e-3)
    with pytest.raises(GinkakuError, match=r"its A_s means sigma8 = 0\.80\d+, not 0\.815"):
        boltzmann.compute_tables(base.model_copy(update={"sigma8": 0.815}), extent)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tau_reio": 0.001}, "^CLASS cannot solve this cosmology: .* cause is tau_reio = 0.001$"),
        ({"omega_b": 1e-4}, "^CLASS cannot solve this cosmology: .* cause is omega_b = 0.0001$"),
    ],
)
def test_a_failure_names_the_parameter_to_blame_in_one_line(changes, message):
    with pytest.raises(GinkakuError, match=message):
        boltzmann.compute_tables(Cosmology.parse(SHARED | {"h": 0.7} | changes), QUICK)


@pytest.mark.parametrize(
    ("key", "middle", "step", "fixed"),
    [
        ("w0", -1.1, 0.012, {}),
        ("wa", -0.6, 0.05, {"w0": -0.95}),
        ("M_nu", 0.0075, 0.005, {}),
        ("M_nu", 0.7, 0.02, {}),
        ("omega_b", 0.0329, 0.0005, {}),
        ("omega_b", 0.04, 0.0005, {"omega_cdm": 0.06}),
    ],
)
def test_linear_theory_has_no_step_where_its_treatment_changes(key, middle, step, fixed):
    """A step between four points shows whole in their third difference, which the true curvature leaves alone."""
    k = np.geomspace(0.001, 0.25, 40)
    models = (Cosmology.parse(SHARED | {"h": 0.69} | fixed | {key: middle + way * step}) for way in np.arange(-1.5, 2))
    line = [boltzmann.compute_tables(model, QUICK) for model in models]
    for values, bound in (
        ([each.power_cb(k, 1) for each in line], 5e-4),
        ([each.growth_rate(k, 1) for each in line], 5e-3),
    ):
        assert abs(np.diff(np.log(values), 3, axis=0)).max() < bound


def test_heavy_neutrinos_match_camb():
    """CAMB 2.0, with both accuracy boosts at 1.5 and accurate neutrino transfers, gave these at z = 0."""
    words = {"h": 0.68, "omega_b": 0.0224, "omega_cdm": 0.12, "A_s": 2.1e-9, "n_s": 0.96, "M_nu": 0.62}
    tables = boltzmann.compute_tables(cosmology_from(words), TableRange(k_max=1.2, z_max=20))
    np.testing.assert_allclose(
        tables.power_cb(np.array([0.01, 0.05, 0.2, 0.5, 1]), 1),
        [20967.4, 10369.9, 1556.27, 246.374, 52.7412],
        rtol=0.003,
    )


@pytest.mark.parametrize("changes", [{"omega_b": 0.03}, {"w0": -0.6, "cs2": 5e-5}, {"w0": -0.7, "cs2": 1e-8}])
def test_the_modes_that_class_is_spared_are_continued_to_two_parts_in_a_thousand(changes):
    cosmology, k = Cosmology.parse(SHARED | MODELS["Nonu"] | changes), np.geomspace(5, 40, 20)
    continued, solved = (boltzmann.compute_tables(cosmology, TableRange(k_max=k_max)) for k_max in (40, 40.1))
    for a in (0.02, 1):
        np.testing.assert_allclose(continued.power_cb(k, a), solved.power_cb(k, a), rtol=0.002)
        np.testing.assert_allclose(continued.boost(k, a), solved.boost(k, a), atol=1e-3)


def test_cosmologies_that_differ_in_their_primordial_spectrum_share_one_run_of_class(tmp_path, monkeypatch):
    calls, solve = [], boltzmann._run_class
    monkeypatch.setattr(boltzmann, "_run_class", lambda *given: calls.append(given) or solve(*given))
    usual = {"omega_b": 0.022, "omega_cdm": 0.12, "h": 0.7}
    tilted = usual | {"n_s": 1.01, "sigma8": 0.7, "alpha_s": 0.01}
    cosmologies = {"A": usual | {"n_s": 0.96, "ln10As": 3}, "B": tilted, "C": tilted | {"h": 0.71}}
    plan = Plan(
        write_spec(tmp_path, {"name": "t", "cosmologies": cosmologies, "redshifts": [0], "products": ["linear"]})
    )
    tasks = plan.of_kind("tables")
    assert [len(task.needs) for task in tasks] == [0, 1, 0]
    for task in tasks[:2]:
        stage.run(tmp_path, task.order())
    assert len(calls) == 1
    alone = boltzmann.compute_tables(Cosmology.parse(tasks[1].settings["cosmology"]), TableRange())
    shared, digest = read_tables(tmp_path / tasks[1].product)
    assert (shared.checksum(), digest) == (alone.checksum(), tasks[1].digest)

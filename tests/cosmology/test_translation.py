"""Cosmologies in other people's words."""

import classy
import numpy as np
import pytest

from ginkaku import GinkakuError
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.cosmology.boltzmann import compute_tables
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.cosmology.translation import cosmology_from
from ginkaku.cosmology.vocabulary import FORM_OF, FORMS
from tests.support.commands import ROOT
from tests.support.specs import CASES, write_spec

PLANCK = {"omega_b": 0.02237, "omega_cdm": 0.12, "h": 0.6736, "ln10As": 3.044, "n_s": 0.9649}


def without(*keys):
    return {key: value for key, value in PLANCK.items() if key not in keys}


def solved(words):
    solver = classy.Class()
    solver.set(words)
    solver.compute(["background"])
    return solver.h(), solver.Omega_m(), solver.Omega_b(), solver.Neff(), solver.Hubble(1.0), solver.Hubble(1000.0)


@pytest.mark.parametrize(
    "words",
    [
        {"H0": 67.0, "Omega_b": 0.05, "Omega_cdm": 0.26, "Omega_k": 0.03},
        {"h": 0.7, "Omega_b": 0.05, "Omega_m": 0.3, "N_ncdm": 1, "m_ncdm": 0.3, "N_ur": 2.0328},
        {"h": 0.7, "omega_b": 0.02, "omega_m": 0.15, "N_ncdm": 1, "deg_ncdm": 3, "m_ncdm": 0.1, "N_ur": 0.00641},
        {"h": 0.6, "omega_b": 0.02, "omega_cdm": 0.1, "N_ncdm": 2, "omega_ncdm": "0.001,0.001", "N_ur": 1.5},
        {"h": 0.6, "omega_b": 0.02, "omega_cdm": 0.1, "N_ncdm": 1, "Omega_ncdm": 0.01, "N_ur": 2.0, "T_cmb": 2.8},
        {"h": 0.6, "omega_b": 0.02, "omega_cdm": 0.1, "Omega_Lambda": 0, "w0_fld": -0.8, "wa_fld": -0.4, "N_ur": 3.2},
    ],
)
def test_classs_words_mean_what_they_mean_to_class(words):
    ours = cosmology_from(words | {"A_s": 2e-9, "n_s": 1})
    np.testing.assert_allclose(solved(ours.for_class()), solved(words), rtol=1e-3)
    assert (ours.Omega_m, ours.ln10As) == pytest.approx((solved(words)[1], np.log(20)), rel=2e-4)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (
            {
                "ombh2": 0.022,
                "omch2": 0.12,
                "H0": 67,
                "As": 2e-9,
                "ns": 0.96,
                "mnu": 0.1,
                "omk": 0.01,
                "w": -0.9,
                "nrun": 0.01,
            },
            {"omega_b": 0.022, "h": 0.67, "M_nu": 0.1, "Omega_k": 0.01, "w0": -0.9, "alpha_s": 0.01},
        ),
        (without("h") | {"Omega_m": 0.3}, {"h": (0.14237 / 0.3) ** 0.5}),
        (without("h", "omega_cdm") | {"Omega_c": 0.25, "Omega_L": 0.7}, {"h": ((0.02237 + 4.184e-5) / 0.05) ** 0.5}),
        (PLANCK | {"H0": 67.4, "Omega_m": 0.314, "A_s": 2.1e-9, "Omega_Lambda": 0.686}, PLANCK),
        (without("ln10As") | {"S8": 0.83}, {"sigma8": 0.83 * (0.3 * 0.6736**2 / 0.14237) ** 0.5}),
        (PLANCK | {"k_pivot": 0.002}, {"ln10As": 3.044 - 0.0351 * np.log(25)}),
        (PLANCK | {"mnu": 0.09, "massless_neutrinos": 0.046, "num_nu_massive": 3}, {"N_eff": 3.046}),
        (PLANCK | {"YHe": 0.24537, "Y_p": 0.24670}, {"YHe": 0.24537}),  # both from one chain of Cobaya
        (PLANCK | {"YpBBN": 0.2467}, {"YHe": 0.2453736}),
        (PLANCK | {"m_ncdm": [0.06, 0, 0]}, {"M_nu": 0.06, "massive_species": 1}),
    ],
)
def test_other_forms_are_converted(words, expected):
    found = cosmology_from(words).resolved()
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-6)


def test_an_entry_replaces_a_default_in_whichever_form_each_is_given():
    found = cosmology_from({"Omega_m": 0.3, "sigma8": 0.7, "H0": 70}, {"preset": "planck18", "N_eff": 3.5})
    assert (found.Omega_m, found.sigma8, found.h, found.omega_b) == pytest.approx((0.3, 0.7, 0.7, 0.02237))
    assert (found.ln10As, found.M_nu, found.N_eff) == (None, 0.06, 3.5)
    assert cosmology_from({"preset": "planck18"}).Omega_m == pytest.approx(0.3153, abs=2e-4)  # as Planck gives it


ONE_MASSIVE = PLANCK | {"N_ur": 2.0328, "massive_species": 1, "M_nu": 0.06}


@pytest.mark.parametrize(
    ("defaults", "entry", "expected"),
    [
        ({"preset": "planck18"}, {"Omega_fld": 0}, {"h": 0.6736}),
        ({"preset": "planck18", "w": -0.9}, {"Omega_Lambda": 0}, {"h": 0.6736, "w0": -0.9}),
        (PLANCK | {"Omega_Lambda": 0}, {"w0_fld": -0.9}, {"h": 0.6736}),
        ({"k_pivot": 0.002}, {"preset": "planck18"}, {"ln10As": 3.044}),
        ({"preset": "planck18"}, {"m_ncdm": "0.02,0.02,0.02"}, {"M_nu": 0.06, "massive_species": 3}),
        (ONE_MASSIVE, {"M_nu": 0}, {"N_eff": 3.046}),
        ({"preset": "planck18"}, {"M_nu": 0, "N_ur": 3.046}, {"N_eff": 3.046}),
        (PLANCK | {"deg_ncdm": 3, "N_ur": 0.00641}, {"N_ncdm": 1, "m_ncdm": 0.1}, {"N_eff": 3.046, "M_nu": 0.3}),
        ({"preset": "planck18"}, {"Omega_m": 0.315, "Omega_Lambda": 0.6847}, {"h": 0.6736}),
        (PLANCK, {"Omega_cdm": 0.25, "Omega_b": 0.05, "Omega_de": 0.7}, {"h": 0.6736}),
        (PLANCK, {"Omega_m": 1, "h": 0.5}, {"Omega_de": 0}),
    ],
)
def test_layers_keep_their_meaning(defaults, entry, expected):
    found = cosmology_from(entry, defaults).resolved()
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("defaults", "entry", "message"),
    [
        ({"preset": "planck18"}, {"k_pivot": 0.002}, "the preset's amplitude is at 0.05"),
        ({"preset": "planck18"}, {"N_ur": 3.046}, "give the two together"),
        (ONE_MASSIVE, {"massive_species": 3}, "give the two together"),
        ({"preset": "planck18"}, {"Omega_m": 0.3, "Omega_de": 0.69}, "means Omega_de"),
    ],
)
def test_layers_that_would_change_each_others_meaning_are_refused(defaults, entry, message):
    with pytest.raises(GinkakuError, match=message):
        cosmology_from(entry, defaults)


def test_another_spelling_repeats_no_simulation(tmp_path):
    spelled = {"ombh2": 0.02237, "omch2": 0.12, "H0": 67.36, "logA": 3.044, "ns": 0.9649, "alpha_s": 0, "YHe": "BBN"}
    plan = Plan(write_spec(tmp_path, cosmology_defaults=None, cosmologies={"A": PLANCK, "B": spelled, "C": "planck18"}))
    first, second, _ = (task.digest for task in plan.of_kind("tables"))
    assert first == second


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (PLANCK | {"H0": 70}, "h = 0.6736 and H0 = 70 disagree"),
        (PLANCK | {"Omega_m": 0.3}, "omega_cdm = 0.12 and Omega_m = 0.3 disagree"),
        (PLANCK | {"A_s": 2.2e-9}, "disagree: they mean ln10As = 3.044 and 3.091"),
        (PLANCK | {"w": -0.9, "w0": -1}, "disagree"),
        (PLANCK | {"M_nu": 0.06, "omega_nu": 0.001}, "disagree"),
        (PLANCK | {"M_nu": 0.06, "N_ur": 2.0328}, "give N_ncdm too"),
        (PLANCK | {"N_ncdm": 1}, "needs their mass"),
        (PLANCK | {"N_ncdm": 0, "M_nu": 0.06}, "needs a massive species"),
        (PLANCK | {"m_ncdm": "0.05,0.01"}, "unequal masses"),
        (without("h") | {"H0": 0.67}, "it is in km/s/Mpc"),
        (without("ln10As") | {"A_s": 2.1}, "it is about 2e-9"),
        (without("ln10As"), "give an amplitude"),
        ({"Omega_m": 0.3, "Omega_b": 0.05, "Omega_de": 0.7, "n_s": 1, "sigma8": 1}, "give h or H0"),
        (without("omega_cdm") | {"Omega_m": 0.04}, "Omega_m = 0.04 leaves no cold dark matter"),
        (PLANCK | {"omega_cmd": 0.1}, r"did you mean 'omega_cdm' \(Omega_cdm h\^2\) or 'Omega_cdm'"),
        (PLANCK | {"omega_k": 0.1}, "omega would be Omega h\\^2"),
        (PLANCK | {"theta_s": 0.0104}, "give h in place"),
        (PLANCK | {"Y_p": 0.2467}, "write YpBBN for the first, or YHe for the second"),
        (PLANCK | {"Omega_fld": 0, "w0_fld": -0.9}, "to CLASS, Omega_fld = 0 means a cosmological constant"),
        ({"preset": "wmap9"}, "unknown preset"),
    ],
)
def test_contradictions_and_gaps_are_refused(words, message):
    with pytest.raises(GinkakuError, match=message):
        cosmology_from(words)


@pytest.mark.parametrize(
    "key", ["sigma12", "n_t", "Omega_dcdm", "omega_dm", "f_nu", "w_p", "A_t", "beta_s", "s8", "h0"]
)
def test_a_near_name_with_another_meaning_is_never_suggested(key):
    with pytest.raises(GinkakuError, match=f"unknown key '{key}'; (?!did you mean)"):
        cosmology_from(PLANCK | {key: 1})


def test_every_parameter_has_a_form_and_every_name_is_in_the_manual():
    page = (ROOT / "docs" / "spec.md").read_text()
    assert Cosmology.model_fields.keys() <= FORMS.keys()
    assert [name for name in FORM_OF if f"`{name}`" not in page] == []


def test_the_stored_cases_plan_without_a_warning():
    plans = {path.stem: Plan(path) for path in CASES.glob("key_*.yaml")}
    assert [warnings_of(plan) for plan in plans.values()] == [[]] * 8
    found = {name: plan.models["P"].parameters for name, plan in plans.items()}
    assert found["key_Omega_m"]["Omega_de"] == pytest.approx(0.685, abs=1e-4)
    assert found["key_Omega_c"]["omega_cdm"] == pytest.approx(0.265 * 0.6736**2)
    assert found["key_Omega_nu"]["M_nu"] == pytest.approx(0.0592, abs=1e-4)
    assert (found["key_H0"]["h"], found["key_Omega_L"]["Omega_de"], found["key_sigma8"]["sigma8"]) == (
        0.6736,
        0.685,
        0.81,
    )


def test_likely_slips_are_named(tmp_path):
    slips = warnings_of(Plan(CASES / "amplitude_slips.yaml"))
    assert [slip.partition("If the number is ")[2].partition(",")[0] for slip in slips] == [
        *("1e9 A_s", "sigma8", "log10 A_s", "ln A_s")
    ]
    assert ["Gpc/h, write 1000" in slip for slip in warnings_of(Plan(CASES / "box_in_gpc.yaml"))] == [True]
    fractions = Plan(write_spec(tmp_path, cosmologies={"A": {"h": 0.8, "omega_cdm": 0.265, "Omega_b": 0.0224}}))
    assert ["but looks like Omega_" in slip for slip in warnings_of(fractions)] == [True, True]
    with pytest.raises(GinkakuError, match=r"its A_s means sigma8 of about 0\.8\d, not 1\.2"):
        Plan(write_spec(tmp_path, cosmologies={"A": PLANCK | {"sigma8": 1.2}}))


def test_the_shipped_campaigns_get_no_warning_unless_they_are_meant_to_be_extreme(tmp_path):
    said = {path.stem: warnings_of(Plan(path, tmp_path)) for path in ROOT.glob("campaigns/*.yaml")}
    warned = {name for name, warnings in said.items() if any("be cleaned" not in each for each in warnings)}
    # control_variates has galaxies in barely resolved haloes, since only their sample noise matters there.
    assert warned == {
        "control_variates",
        "wide",
        "trust_calibration",
        "trust_check",
        "trust_volume",
        "sky",
        "light_cone_check",
    }


@pytest.mark.parametrize(
    ("words", "design", "message"),
    [
        (
            {"h": 0.59, "omegab": 0.0219, "omegac": 0.124},
            None,
            "omegab = 0.0219 is read as Omega_b, but .* ombh2.*omch2",
        ),
        ({"h": 0.82, "omega_m": 0.3}, None, r"is read as Omega_m h\^2, but looks like Omega_m: write Omega_m"),
        ({"h": 0.7, "omega_b": 0.049}, None, "write Omega_b for the fraction"),
        (None, {"count": 8, "ranges": {"omegam": [0.12, 0.15], "h": [0.65, 0.8]}}, "design-0.*or ommh2"),
        ({"h": 0.7, "N_eff": 2.0328, "N_ncdm": 1, "m_ncdm": 0.06}, None, "write N_ur for those, or Neff for all"),
        ({"h": 0.7, "N_eff": 0.00641, "M_nu": 0.06}, None, "write N_ur for those"),
    ],
)
def test_a_name_with_two_meanings_is_refused_if_its_value_fits_only_the_other(tmp_path, words, design, message):
    with pytest.raises(GinkakuError, match=message):
        Plan(write_spec(tmp_path, cosmologies=words and {"A": words}, design=design))


def test_a_low_n_eff_cools_the_massive_neutrinos_as_camb_does():
    words = {"omega_b": 0.0222, "omega_cdm": 0.121, "h": 0.67, "n_s": 0.96, "A_s": 2.1e-9, "M_nu": 0.09, "N_eff": 2.6}
    cosmology = cosmology_from(words)
    assert solved(cosmology.for_class())[1::2][:2] == pytest.approx((cosmology.Omega_m, 2.6), rel=2e-4)
    tables = compute_tables(cosmology, TableRange(k_max=5, z_max=10))
    assert tables.sigma8(tables.power_total) == pytest.approx(0.8404, rel=2e-3)  # by CAMB

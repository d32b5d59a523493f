"""The names under which people give a cosmology: ours, CLASS's, CAMB's and those of published tables."""

import re
from typing import NamedTuple


class Form(NamedTuple):
    """One way to give a quantity."""

    quantity: str  # a cosmology's own value of it replaces the default's, in whichever form each is given
    meaning: str
    aliases: str = ""


FORMS = {
    "omega_b": Form("baryons", "Omega_b h^2", "ombh2 omegabh2 Omega_bh2"),
    "Omega_b": Form("baryons", "baryons over the critical density", "omegab OmegaBaryon Ob0"),
    "omega_cdm": Form("matter", "Omega_cdm h^2", "omega_c omch2 omegach2 Omega_ch2"),
    "Omega_cdm": Form("matter", "cold dark matter over the critical density", "Omega_c omegac"),
    "omega_cb": Form("matter", "Omega_cb h^2"),
    "Omega_cb": Form("matter", "cold dark matter and baryons over the critical density", "Om0"),
    "omega_m": Form("matter", "Omega_m h^2", "ommh2 omegamh2 Omega_mh2"),
    "Omega_m": Form("matter", "all matter, with neutrinos, over the critical density", "Omega_M omegam Omega0"),
    "h": Form("expansion", "H_0 / (100 km/s/Mpc)", "HubbleParam"),
    "H0": Form("expansion", "in km/s/Mpc", "H_0 hubble"),
    "Omega_de": Form(
        "dark energy",
        "dark energy over the critical density",
        "Omega_DE Omega_Lambda Omega_lambda Omega_L OmegaLambda Omega_fld omegal Ode0",
    ),
    "Omega_k": Form("curvature", "curvature over the critical density", "Omega_K omk omegak"),
    "M_nu": Form("neutrino mass", "the sum of the neutrino masses in eV", "Mnu mnu sum_mnu Sigma_mnu"),
    "omega_nu": Form("neutrino mass", "Omega_nu h^2", "omnuh2 omeganuh2"),
    "Omega_nu": Form("neutrino mass", "massive neutrinos over the critical density", "OmegaNu"),
    "m_ncdm": Form("neutrino mass", "the mass of each species in eV"),
    "omega_ncdm": Form("neutrino mass", "Omega h^2 of each species"),
    "Omega_ncdm": Form("neutrino mass", "Omega of each species"),
    "massive_species": Form("species", "how many neutrinos are massive", "num_massive_neutrinos num_nu_massive"),
    "N_ncdm": Form("species", "CLASS's number of massive species"),
    "deg_ncdm": Form("degeneracy", "how many neutrinos each of CLASS's species stands for"),
    "N_eff": Form("N_eff", "all neutrinos, the massive ones included", "Neff nnu"),
    "N_ur": Form("N_eff", "CLASS's massless neutrinos"),
    "num_nu_massless": Form("N_eff", "CAMB's massless neutrinos", "massless_neutrinos"),
    "ln10As": Form("amplitude", "ln(1e10 A_s)", "ln10^{10}A_s ln_A_s_1e10 ln1e10As logA ln(10^10As) ln(10^{10}A_s)"),
    "A_s": Form("amplitude", "about 2e-9", "As scalar_amp"),
    "sigma8": Form("amplitude", "of all matter", "sigma_8 sigma8_m sigma8_total"),
    "sigma8_cb": Form("amplitude", "without neutrinos", "sigma_8_cb"),
    "S8": Form("amplitude", "sigma8 (Omega_m / 0.3)^0.5", "S_8"),
    "n_s": Form("n_s", "the spectral index", "ns scalar_spectral_index"),
    "alpha_s": Form("alpha_s", "the running of n_s", "nrun scalar_nrun"),
    "f_NL": Form("f_NL", "local primordial non-Gaussianity", "fNL fnl f_nl f_NL_local"),
    "k_pivot": Form("k_pivot", "in 1/Mpc", "pivot_scalar"),
    "w0": Form("w0", "w today", "w w_0 w0_fld"),
    "wa": Form("wa", "w(a) = w0 + wa (1 - a)", "w_a wa_fld"),
    "cs2": Form("cs2", "the squared sound speed of dark energy", "cs2_fld cs2_lam"),
    "dark_energy": Form("equations", "ppf or fluid", "dark_energy_model"),
    "use_ppf": Form("equations", "yes or no"),
    "tau_reio": Form("tau_reio", "the optical depth to reionisation", "tau re_optical_depth"),
    "YHe": Form("YHe", "helium's share of the baryons' mass", "Y_He yhe helium_fraction"),
    "YpBBN": Form("YHe", "helium's share of the nucleons"),
    "Y_p": Form("YHe", "either YHe or YpBBN, so it needs one of those beside it"),
    "T_cmb": Form("T_cmb", "in K", "TCMB Tcmb0 temp_cmb"),
    "neutrinos": Form("neutrinos", "linear_response or back_scaling"),
}
FORM_OF = {name: form for form, entry in FORMS.items() for name in (form, *entry.aliases.split())}

PRESETS = {
    # Planck Collaboration (2020), A&A 641, A6: the means for TT,TE,EE + lowE + lensing, with one massive neutrino.
    "planck18": {"omega_b": 0.02237, "omega_cdm": 0.12, "h": 0.6736, "ln10As": 3.044, "n_s": 0.9649}
    | {"tau_reio": 0.0544, "M_nu": 0.06, "massive_species": 1, "k_pivot": 0.05},
}

_ADVICE = {
    "100*theta_s theta_s theta_s_100 cosmomc_theta thetastar theta theta_MC": "give h in place of the acoustic angle",
    "z_reio zrei zre": "give tau_reio in place of the redshift of reionisation",
    "s8": "give sigma8, or S8 if you mean sigma8 (Omega_m / 0.3)^0.5",
    "h0 H h_0": "give h, which is about 0.7, or H0 in km/s/Mpc",
    "m_nu": "give M_nu for the sum of the masses, or m_ncdm for each species",
    "Omega_r Omega_g Omega_ur Omega_rad omega_g omega_ur omega_r": "radiation follows from T_cmb and N_eff",
    "base from like cosmology": "to start from a known cosmology, write preset: planck18",
}
_USUAL = "Omega_m, Omega_b, h, n_s, sigma8, A_s, M_nu, w0, wa and Omega_k"


def advice_on(key: object) -> str:
    """Return what to give in place of a name that other codes take, if anything is known."""
    return next((advice for names, advice in _ADVICE.items() if key in names.split()), "")


def forms_like(key: object) -> list[str]:
    """Return the forms that have a name with the very same letters. One letter turns one parameter into another."""
    bare = re.sub(r"\s*[\[(](eV|km/s/Mpc|K)[\])]", "", str(key))
    alike = (form for name, form in FORM_OF.items() if _letters(name) == _letters(bare))
    return [] if advice_on(key) else list(dict.fromkeys(alike))


def explain_unknown(key: object) -> str:
    """Return the message for a name that is no parameter."""
    if advice := advice_on(key):
        return f"unknown key '{key}'; {advice}"
    alike = forms_like(key)
    if not alike:
        return f"unknown key '{key}'; the usual ones are {_USUAL}, and docs/spec.md lists all"
    options = " or ".join(f"'{form}' ({FORMS[form].meaning})" for form in alike)
    if str(key).startswith("omega") and all(form.startswith("Omega") for form in alike):
        return f"unknown key '{key}'; omega would be Omega h^2, and there is only {options}"
    return f"unknown key '{key}'; did you mean {options}?"


def _letters(name: str) -> list[str]:
    return sorted(re.sub("[^a-z0-9]", "", name.lower()))

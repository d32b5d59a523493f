"""The paper's eight models, some far from them, and reference tables for them."""

from functools import cache

import pandas as pd

from ginkaku.cosmology.boltzmann import compute_tables
from ginkaku.cosmology.parameters import Cosmology, TableRange
from tests.support.commands import ROOT

SHARED = {"omega_b": 0.02225, "omega_cdm": 0.1198, "ln10As": 3.094, "n_s": 0.9645}
_DARK = {"omega_cdm": 0.06753, "h": 0.6701, "w0": -0.6}
MODELS = {
    "Nonu": {"h": 0.6709},
    "Nu1": {"h": 0.6724, "M_nu": 0.06},
    "Nu2": {"h": 0.6739, "M_nu": 0.12},
    "Nu3": {"h": 0.6769, "M_nu": 0.24},
    **{f"DE{number}": _DARK | {"cs2": cs2} for number, cs2 in enumerate([1, 1e-2, 1e-3, 1e-4])},
}
_USUAL = {"Omega_m": 0.3, "Omega_b": 0.05, "h": 0.7, "n_s": 0.96, "sigma8": 0.8}
BARYONIC = _USUAL | {"Omega_m": 0.1, "Omega_b": 0.075, "h": 0.8}
CORNERS = {
    "open": _USUAL | {"Omega_k": 0.1, "w0": -1.3, "wa": 0.45, "alpha_s": 0.04},
    "closed": _USUAL | {"Omega_k": -0.1, "Omega_m": 0.15, "Omega_b": 0.03, "w0": -0.7, "wa": -0.9},
    "baryons": _USUAL | {"Omega_m": 0.5, "Omega_b": 0.08, "h": 0.9},
    "neutrinos": _USUAL | {"M_nu": 1.0, "h": 0.6},
    "troughs": _USUAL | {"Omega_m": 0.104, "Omega_b": 0.056, "h": 0.7},
}


@cache
def tables_of(model):
    return compute_tables(Cosmology.parse(SHARED | MODELS[model]), TableRange(k_max=10))


def reference(name, model):
    return pd.read_csv(ROOT / "tests" / "data" / f"{name}.csv", comment="#").query("model == @model")

"""The paper's eight models, and reference tables for them."""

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


@cache
def tables_of(model):
    return compute_tables(Cosmology.parse(SHARED | MODELS[model]), TableRange(k_max=10))


def reference(name, model):
    return pd.read_csv(ROOT / "tests" / "data" / f"{name}.csv", comment="#").query("model == @model")

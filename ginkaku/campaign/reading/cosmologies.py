"""The row that lists a cosmology: all its parameters, and the usual ones that follow from them."""

import math
from collections.abc import Mapping
from typing import Any

from ginkaku.cosmology.parameters import Cosmology

FROM_TABLES = ("ln10As", "sigma8", "sigma8_cb")  # unless they were given
COLUMNS = ("cosmology", "Omega_m", "sigma8", *(key for key in Cosmology.model_fields if key != "sigma8"))
COLUMNS += ("Omega_b", "Omega_cdm", "H0", "A_s", "S8")


def cosmology_row(name: str, parameters: Mapping[str, Any], found: Mapping[str, float] | None = None) -> dict[str, Any]:
    """Return a cosmology's row, with None for unknown values. `found` has the values from its tables, once made."""
    row: dict[str, Any] = dict.fromkeys(COLUMNS) | {"cosmology": name}
    if "tables" in parameters:
        row |= parameters
    else:
        cosmology = Cosmology.model_construct(**parameters)
        squared = cosmology.hubble**2
        row |= {key: getattr(cosmology, key) for key in Cosmology.model_fields}
        fractions = {"Omega_b": cosmology.omega_b / squared, "Omega_cdm": cosmology.omega_cdm / squared}
        row |= _rounded(fractions | {"Omega_m": cosmology.Omega_m})
    if "power_spectrum" in parameters:
        row |= {
            "n_s": None,
            "alpha_s": None,
            "power_spectrum": parameters["power_spectrum"],
            "z_power": parameters["z_power"],
        }
    row |= _rounded({key: value for key, value in (found or {}).items() if row[key] is None or "sigma8" in key})
    derived = {
        "H0": row["h"] and 100 * row["h"],
        "A_s": None if row["ln10As"] is None else 1e-10 * math.exp(row["ln10As"]),
        "S8": row["sigma8"] and row["sigma8"] * math.sqrt(row["Omega_m"] / 0.3),
    }
    return row | _rounded({key: value for key, value in derived.items() if value is not None})


def _rounded(values: Mapping[str, float]) -> dict[str, float]:
    """Round to ten digits, so that a value given in one form and stored in another comes back as it was typed."""
    return {key: float(f"{value:.10g}") for key, value in values.items()}

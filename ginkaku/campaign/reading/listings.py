"""A catalogue's tables of cosmologies and of runs, from the manifest and from the files' own metadata."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ginkaku.base.digests import canonical_json
from ginkaku.campaign.reading.cosmologies import COLUMNS, cosmology_row
from ginkaku.dynamics.accuracy import Accuracy
from ginkaku.files.names import RUN_KEYS, run_row

DERIVED = ["Omega_m", "sigma8"]  # every run has these
_OPTIONAL = ("ln10As", "sigma8_cb", "alpha_s", "YHe", "T_cmb", "f_NL")  # only in the labels of runs that give them
_WORDS = ("cosmology", "dark_energy", "neutrinos", "tables", "power_spectrum")

Row = dict[str, Any]


class Cosmologies:
    """A catalogue's cosmologies. One name can stand for several, from different versions of the spec."""

    def __init__(self, planned: Mapping[str, Row], products: list[Row]) -> None:
        self._by_name: defaultdict[str, dict[str, tuple[Row, Row]]] = defaultdict(dict)  # what was given, and its row
        for name, given in planned.items():
            self._enter(name, given, {})
        tables = (product for product in products if "given" in product and "cosmology" in product)
        self.by_tables = {
            (each["cosmology"], each["digest"]): self._enter(each["cosmology"], each["given"], each["found"])
            for each in tables
        }

    def table(self) -> pd.DataFrame:
        rows = [row for versions in self._by_name.values() for _, row in versions.values()]
        table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(COLUMNS))
        return table.astype({key: "float64" for key in table if key not in _WORDS})

    def of_run(self, run: Row) -> Row:
        for given, row in self._by_name[run["cosmology"]].values():
            if all(run.get(key) == given.get(key) for key in (*given, *_OPTIONAL, "sigma8")):
                return row
        return {}

    def _enter(self, name: str, given: Row, found: Row) -> Row:
        row = cosmology_row(name, given, found)
        self._by_name[name][canonical_json(given)] = given, row
        return row


def run_table(planned: list[Row], found: list[Row], parameters: Row, cosmologies: Cosmologies) -> pd.DataFrame:
    """Return a table of the planned runs and of runs that left files, with each one's `z_start` and `done`."""
    runs: dict[tuple[str, str, str], Row] = {}

    def enter(row: Row) -> Row:
        unstarted = {"redshifts": tuple(row["redshifts"]), "z_start": float("nan"), "done": False}
        return runs.setdefault((row["cosmology"], row["box"], row["run"]), row | unstarted)

    for row in planned:
        enter(row)
    for product in found:
        if "run" in product:
            known = runs.get((product["cosmology"], product["box"], product["run"]))
            row = known or enter(run_row(product | {"parameters": parameters[product["run"]]}))
            row["z_start"] = product.get("z_start", row["z_start"])
            row["done"] |= product["redshift"] == row["redshifts"][-1]
    rows = list(runs.values())
    if not rows:
        return pd.DataFrame(columns=[*RUN_KEYS, "z_start", "done", *DERIVED])
    filled = [key for key in _OPTIONAL if any(key in row or (key == "ln10As" and "n_s" in row) for row in rows)]
    implied = {key: value for key, value in Accuracy.implied().items() if any(key in row for row in rows)}
    for row in rows:
        row |= {key: value for key, value in implied.items() if key not in row}
        cosmology = cosmologies.of_run(row)
        row |= {key: cosmology.get(key, row.get(key)) for key in (*filled, *DERIVED)}
        row |= {"n_s": None} if "power_spectrum" in row else {}
    return pd.DataFrame(rows).astype(dict.fromkeys((*filled, *DERIVED), "float64"))


def under_aliases(products: list[Row], aliases: Iterable[Row]) -> list[Row]:
    """Return a copy of a simulation's product rows for each further name that the spec gives the simulation."""
    by_folder = defaultdict(list)
    for row in products:
        by_folder[row["path"].rpartition("/")[0]].append(row)
    return [
        row | {"cosmology": alias["cosmology"], "box": alias["box"]}
        for alias in aliases
        for row in by_folder[alias["folder"]]
    ]

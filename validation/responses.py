"""The growth-only responses of separate universes, against the growth equation."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue

_IN_EINSTEIN_DE_SITTER = {1: 26 / 21, 2: 3002 / 1323, 3: 240272 / 43659}  # Wagner et al. (2015)
_AIMS = {1: 1, 2: 3, 3: 10}  # percent
_SHELLS = 3  # the lowest, which count as the largest scales


def against_growth(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, rows = Figure(figsize=(12, 3.4), layout="constrained"), {}
    panels = figure.subplots(1, 3)
    sets = catalogue.load("response").groupby(["cosmology", "redshift"])
    for colour, ((name, redshift), runs) in enumerate(sets):
        shells = runs.groupby("k").mean(numeric_only=True)
        lowest = shells.head(_SHELLS)
        for n, axes in enumerate(panels, 1):
            ours, expected = (np.average(lowest[f"G_{n}{end}"], weights=lowest["modes"]) for end in ("", "_linear"))
            if name == "EdS":
                expected = _IN_EINSTEIN_DE_SITTER[n] / (1 + float(str(redshift))) ** n
            row = {"expected": expected, "ours": ours, "off by, %": 100 * (ours / expected - 1), "aim, %": _AIMS[n]}
            rows[f"G_{n}, {name}, z = {redshift:g}"] = row
            axes.plot(shells[f"G_{n}"], f".C{colour}", label=f"{name}, z = {redshift:g}")
            axes.axhline(expected, color=f"C{colour}", linewidth=0.8)
            axes.set(xscale="log", xlabel="k  [h/Mpc]", ylabel=f"$G_{n}$")
    panels[0].legend(frameon=False)
    return pd.DataFrame(rows).T.sort_index(), figure

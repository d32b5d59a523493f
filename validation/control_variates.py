"""Spectra with control variates against the plain ones of the same realizations."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue

_CASES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "P_cb, z = 1": ("power", "P_cb", {"box": "wide", "redshift": 1}),
    "P_cb, z = 0": ("power", "P_cb", {"box": "wide", "redshift": 0}),
    "P0 of cb, z = 1": ("multipoles", "P0", {"box": "wide", "redshift": 1}),
    "P2 of cb, z = 1": ("multipoles", "P2", {"box": "wide", "redshift": 1}),
    "P_cb, 160 Mpc/h": ("power", "P_cb", {"box": "small"}),
    "P0 of galaxies": ("multipoles", "P0", {"box": "small", "pair": "halo-halo"}),
    "P2 of galaxies": ("multipoles", "P2", {"box": "small", "pair": "halo-halo"}),
    "P0 of galaxies and cb": ("multipoles", "P0", {"box": "small", "pair": "halo-cb"}),
}
_LARGE_SCALES = 0.1  # h/Mpc


def against_plain_means(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, rows = Figure(figsize=(7, 4.2), layout="constrained"), {}
    axes = figure.subplots()
    for name, (kind, column, selection) in _CASES.items():
        table = catalogue.load(kind, where="axis == 'mean'" if kind == "multipoles" else None, **selection)
        table = table[(table["cv_variance"] < 1) & table[column].notna()]
        plain, controlled = (table.pivot(index="realization", columns="k", values=column + end) for end in ("", "_cv"))
        gain, change = plain.var() / controlled.var(), controlled - plain
        large = gain[gain.index < _LARGE_SCALES]
        rows[name] = {
            "least gain below k = 0.1": large.min(),
            "its geometric mean": np.exp(np.log(large).mean()),
            "gain in the last shell": gain.iloc[-1],
            "its k": gain.index[-1],
            "shells": len(gain),
            "chi^2 of the change of the mean": ((change.mean() / change.sem()) ** 2).sum(),
        }
        axes.loglog(gain, ".-", label=name)
    axes.set(xlabel="k  [h/Mpc]", ylabel="variance without control variates over that with them")
    axes.legend(frameon=False, fontsize=8)
    return pd.DataFrame(rows).T.map(lambda value: float(f"{value:.3g}")), figure

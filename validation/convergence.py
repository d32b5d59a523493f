"""How results change with the accuracy settings and with the number of particles."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue
from ginkaku.dynamics.accuracy import Accuracy
from validation.bands import nyquist, percent, worst

_REDSHIFTS = (3, 1, 0)
_PRESETS = ("fiducial", "accurate", "reference")  # the paper's
_TIGHTENED = {  # by the first of these keys that differs from the preset's
    "softening": "half the softening",
    "eta_global": "half the steps",
    "theta": "half the opening angle",
    "mesh_factor": "1.5 x the mesh",
    "split_cells": "1.5 x the split",
}


def _over(catalogue: Catalogue, run: str, other: str, redshift: float, edges: Any) -> "pd.Series[float]":
    """One run's P(k) over another's, in bands whose `edges` are in units of the first's Nyquist wavenumber."""
    above, below = (catalogue.load("power", run=each, redshift=redshift) for each in (run, other))
    shells = above[above["k"] <= nyquist(above)]
    return percent(shells, shells["P_cb"] / below["P_cb"][: len(shells)], np.multiply(edges, nyquist(above)))


def settings(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    runs, edges, rows = catalogue.runs, np.linspace(0, 1, 5), {}
    figure = Figure(figsize=(13, 7), layout="constrained")
    panels = figure.subplots(len(_REDSHIFTS), len(_PRESETS), sharex=True, sharey="row")
    best = runs.query("accuracy == 'reference' and box == 'box'")["run"].item()
    for preset, column in zip(_PRESETS, panels.T, strict=True):
        own, values = (
            runs[runs["box"] == ("tiny" if preset == "reference" else "box")],
            Accuracy.parse(preset).as_dict(),
        )
        changes, base = own[list(values)] != pd.Series(values), own.query("accuracy == @preset")["run"].item()
        near = (changes.sum(axis="columns") - (changes["mesh_factor"] & changes["split_cells"]) == 1) & (
            own["eta_tree"] == values["eta_tree"]
        )
        others = {
            _TIGHTENED[str(changes.loc[row, list(_TIGHTENED)].idxmax())]: own["run"][row] for row in own.index[near]
        }
        for name, run in (others | ({} if preset == "reference" else {"reference": best})).items():
            curves = [_over(catalogue, base, run, redshift, edges) for redshift in _REDSHIFTS]
            rows[name, preset] = ", ".join(f"{worst(curve):+.1f}" for curve in curves)
            for axes, curve in zip(column, curves, strict=True):
                axes.plot(curve, marker=".", label=f"over {name}")
        column[0].set_title(preset)
        column[-1].set_xlabel("k  [h/Mpc]")
    for redshift, row in zip(_REDSHIFTS, panels, strict=True):
        row[0].set_ylabel(f"z = {redshift}: ratio less 1  [%]")
        for axes in row:
            axes.axhspan(-1, 1, color="0.9", zorder=0)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=6)
    table = pd.Series(rows).unstack().loc[[*_TIGHTENED.values(), "reference"], list(_PRESETS)]
    return table.fillna("").rename(lambda name: f"over {name}"), figure


def mass_function(coarse: Catalogue, fine: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """Counts of central haloes in the same bins of mass, which are given in the coarse run's particles."""
    figure, rows = Figure(figsize=(10, 3.6), layout="constrained"), {}
    edges, names = np.array([50, 100, 200, 400, 1e6]), ["50 to 100 particles", "100 to 200", "200 to 400", "more"]
    for axes, redshift in zip(figure.subplots(1, 2, sharey=True), (0, 1), strict=True):
        halos = [[each.halos(run=run, redshift=redshift) for run in each.runs["run"]] for each in (coarse, fine)]
        mass = halos[0][0].table.attrs["notes"]["epoch"]["particle_mass"]
        for correction, label in (("none", "raw"), ("dq2", "corrected")):
            tables = [pd.concat(run.masses(correction=correction).query("central") for run in each) for each in halos]
            above, below = (np.histogram(table["M"] / mass, edges)[0] for table in tables)
            rows[f"z = {redshift}, {label}, %"] = dict(zip(names, 100 * (above / below - 1), strict=True))
            axes.plot(names, 100 * (above / below - 1), "o-", label=label)
        rows[f"z = {redshift}, haloes in the fine runs"] = dict(zip(names, below, strict=True))
        axes.axhspan(-5, 5, color="0.9", zorder=0)
        axes.set_title(f"z = {redshift}")
    figure.axes[0].set_ylabel("over 8 x the particles, less 1  [%]")
    figure.axes[0].legend(frameon=False)
    return pd.DataFrame(rows).T, figure

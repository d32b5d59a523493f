"""The paper's results for P(k): the fiducial model, neutrinos, dark energy and back-scaling."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ginkaku import Catalogue
from validation.bands import at, below_nyquist, nyquist, percent, worst
from validation.references import reference

_REDSHIFTS = (3, 1, 0)
_LINEAR_SCALES = 0.05  # h/Mpc
_NEAR_ONE = (0.7, 1.05)  # h/Mpc


def _spectrum(catalogue: Catalogue, **selection: Any) -> pd.DataFrame:
    """The mean over the runs that are selected."""
    shells = below_nyquist(catalogue.load("power", **selection))
    return shells.groupby("k", as_index=False)[["P_cb", "P_total", "modes", "shot_noise"]].mean()


def _emulated(model: str, redshift: float, column: str, shells: pd.DataFrame) -> Any:
    return at(reference("nonlinear_darkemulator2").query("model == @model and z == @redshift"), column, shells["k"])


def _linear_ratio(catalogue: Catalogue, names: tuple[str, str], redshift: float, shells: pd.DataFrame) -> Any:
    above, below = (catalogue.load("linear", cosmology=name, redshift=redshift) for name in names)
    return at(above, "P_total", shells["k"]) / at(below, "P_total", shells["k"])


def _panels(ylabel: str, redshifts: tuple[float, ...] = _REDSHIFTS) -> tuple[Figure, list[tuple[float, Axes]]]:
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    panels = list(zip(redshifts, figure.subplots(1, len(redshifts), sharey=True), strict=True))
    for redshift, axes in panels:
        axes.set(xscale="log", xlabel="k  [h/Mpc]", title=f"z = {redshift:.2g}")
    figure.axes[0].set_ylabel(ylabel)
    return figure, panels


def nonlinear(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, rows = Figure(figsize=(11, 3.8), layout="constrained"), {}
    spectra, ratios = figure.subplots(1, 2)
    for colour, redshift in enumerate(_REDSHIFTS):
        ours = _spectrum(catalogue, redshift=redshift)
        emulated = _emulated("Nu1", redshift, "P_cb_lr", ours)
        excess = percent(ours, ours["P_cb"] / emulated, np.geomspace(0.2, 3, 13))
        rows[f"z = {redshift}"] = {
            "aim, %": "within 3",
            "worst of 12 bands, %": worst(excess),
            "at k": excess.abs().idxmax(),
            "their mean, %": excess.mean(),
        }
        spectra.plot(ours["k"], ours["P_cb"], f".C{colour}", label=f"GINKAKU, z = {redshift}")
        spectra.plot(ours["k"], emulated, "k", linewidth=0.8, label=None if redshift else "DarkEmulator2")
        ratios.plot(excess, f"o-C{colour}")
    ratios.axhspan(-3, 3, color="0.9", zorder=0)
    spectra.set(xscale="log", yscale="log", xlabel="k  [h/Mpc]", ylabel=r"$P_\mathrm{cb}$  [(Mpc/h)$^3$]")
    ratios.set(xscale="log", xlabel="k  [h/Mpc]", ylabel="over DarkEmulator2's, less 1  [%]", ylim=(-6, 6))
    ratios.set_xticks([0.2, 0.5, 1, 2, 3], ["0.2", "0.5", "1", "2", "3"])
    ratios.minorticks_off()
    spectra.legend(frameon=False)
    return pd.DataFrame(rows).T, figure


def neutrinos(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, panels = _panels("P over Nonu's, less 1  [%]")
    count, rows = catalogue.runs["realization"].nunique(), dict[str, dict[str, float]]()

    def ratios(model: str, redshift: float, **selection: Any) -> tuple[pd.DataFrame, Any, Any]:
        ours, plain = (_spectrum(catalogue, cosmology=name, redshift=redshift, **selection) for name in (model, "Nonu"))
        above, below = (_emulated(name, redshift, "P_total_lr", plain) for name in (model, "Nonu"))
        return plain, ours["P_total"] / plain["P_total"], above / below

    def in_the_bowl(redshift: float, **selection: Any) -> float:
        shells, ours, emulated = ratios("Nu3", redshift, **selection)
        return float(percent(shells, ours / emulated, [1, 1.57]).iloc[0])

    for redshift, axes in panels:
        column = rows[f"z = {redshift}, %"] = {}
        for (box, size, marker), model in itertools.product(
            (("large", 512, "o"), ("box", 128, "x")), ("Nu1", "Nu2", "Nu3")
        ):
            shells, ours, emulated = ratios(model, redshift, box=box)
            edges, colour = np.geomspace(0.02, nyquist(shells), 15), f"C{model[-1]}"
            column[f"{model} in {size} Mpc/h, worst band"] = worst(percent(shells, ours / emulated, edges))
            axes.plot(percent(shells, ours, edges), marker + colour, fillstyle="none", label=f"{model}, {size} Mpc/h")
            axes.plot(percent(shells, emulated, edges), colour, linewidth=1)
        each = [in_the_bowl(redshift, box="coarse", realization=index) for index in range(count)]
        column["Nu3 in 128 Mpc/h, k from 1 to 1.57"] = in_the_bowl(redshift, box="box")
        column["its phases with 64^3"] = each[0]
        column[f"{count} realizations of that"] = in_the_bowl(redshift, box="coarse")
        column["the scatter of one"] = float(np.std(each, ddof=1))
    figure.axes[0].legend(frameon=False, ncols=2, loc="lower left", fontsize="small")
    figure.suptitle("Total matter: points are ours, and lines DarkEmulator2's")
    return pd.DataFrame(rows), figure


def dark_energy(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, panels = _panels("P over DE0's, less 1  [%]")
    cases = {f"{model}, worst below k = {_LINEAR_SCALES}": (model, "large") for model in ("DE1", "DE2", "DE3")}
    cases["DE3, mean above k = 0.5"] = "DE3", "small"
    rows: dict[str, dict[str, Any]] = {}
    for (name, (model, box)), (redshift, axes) in ((case, panel) for case in cases.items() for panel in panels):
        smooth, ours = (_spectrum(catalogue, cosmology=each, box=box, redshift=redshift) for each in ("DE0", model))
        ratio, linear = ours["P_total"] / smooth["P_total"], _linear_ratio(catalogue, (model, "DE0"), redshift, ours)
        edges = np.geomspace(ours["k"].min() / 1.01, nyquist(ours), 20)
        excess = percent(ours, ratio / linear, edges)
        row = rows.setdefault(name, {"expected, %": "within 0.3" if box == "large" else "about 1 at z = 0"})
        row[f"z = {redshift}, %"] = (
            worst(excess[excess.index < _LINEAR_SCALES]) if box == "large" else excess[excess.index > 0.5].mean()
        )
        marker, label = ("o", model) if box == "large" else ("s", f"{model}, small box")
        axes.plot(percent(ours, ratio, edges), f"{marker}C{model[-1]}", fillstyle="none", label=label)
        axes.plot(percent(ours, linear, edges), f"C{model[-1]}")
    figure.axes[0].legend(frameon=False)
    figure.suptitle("Points are ours, and lines linear theory")
    return pd.DataFrame(rows).T, figure


def back_scaling(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, panels = _panels("ratio less 1  [%]", tuple(catalogue.runs["redshifts"][0]))
    cases: dict[str, dict[str, Any]] = {
        "128^3 in 384 Mpc/h": {"box": "large"},
        "128^3 in 192 Mpc/h": {"box": "box"},
        "its phases with 64^3": {"box": "coarse", "realization": 0},
        "six realizations of that": {"box": "coarse"},
    }
    count, rows = catalogue.runs["realization"].nunique(), {}

    def measured(redshift: float, edges: Any, **selection: Any) -> "pd.Series[float]":
        ours, scaled = (_spectrum(catalogue, cosmology=name, redshift=redshift, **selection) for name in ("Nu1", "DQ1"))
        return percent(ours, ours["P_total"] / scaled["P_total"], edges)

    for (redshift, axes), paper in zip(panels, ("the largest", "about 1", "about 0.6"), strict=True):
        each = [measured(redshift, _NEAR_ONE, box="coarse", realization=index).iloc[0] for index in range(count)]
        shells, edges = _spectrum(catalogue, cosmology="Nu1", box="box", redshift=redshift), np.geomspace(0.02, 2.1, 16)
        linear = _linear_ratio(catalogue, ("Nu1", "DQ1"), redshift, shells)
        rows[f"z = {redshift:.2g}, %"] = (
            {"the paper": paper}
            | {name: measured(redshift, _NEAR_ONE, **selection).iloc[0] for name, selection in cases.items()}
            | {"the scatter of one": np.std(each, ddof=1), "linear theory": percent(shells, linear, _NEAR_ONE).iloc[0]}
        )
        for name, selection in cases.items():
            axes.plot(measured(redshift, edges, **selection), marker=".", label=name)
        axes.plot(percent(shells, linear, edges), ":k", label="linear theory")
    figure.axes[0].legend(frameon=False)
    figure.suptitle("Total matter's P with linear response, over that with back-scaling")
    return pd.DataFrame(rows), figure

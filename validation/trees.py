"""Mean histories, rates and biases of haloes, against published fits and against a finer run."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue


def against_fits(check: Catalogue, fine: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """Compare the trusted bins, each weighted by its haloes. The errors are from counting, or from fits of bias."""
    figure, rows = Figure(figsize=(11, 3.6), layout="constrained"), {}
    growth, mergers, histories = figure.subplots(1, 3)
    cases = {
        "200 Mpc/h, z = 0": (check, "large", 0),
        "200 Mpc/h, z = 1": (check, "large", 1),
        "64 Mpc/h, z = 0": (fine, "box", 0),
    }
    for name, (catalogue, box, redshift) in cases.items():
        rates = catalogue.load("merger_rates", box=box, redshift=redshift, where="trusted and halos > 0")
        weights, span = rates["halos"], (1 + redshift) * np.expm1(0.2)
        rows[name] = {
            "haloes": weights.sum(),
            "growth over the fit": np.average(rates["accretion_rate"] / rates["accretion_fit"], weights=weights),
            "major mergers over the fit": rates["major_merger_rate"] @ weights / (rates["major_merger_fit"] @ weights),
            "their error": (span * rates["major_merger_fit"] @ weights) ** -0.5,
        }
        bias = catalogue.load("bias_by_mass", box=box, redshift=redshift, where="trusted and halos > 1")
        if len(bias):
            precisions = (bias["tinker"] / bias["error"]) ** 2
            rows[name]["bias over the fit"] = np.average(bias["bias"] / bias["tinker"], weights=precisions)
            rows[name]["its error"] = precisions.sum() ** -0.5
        for axes, column in ((growth, "accretion"), (mergers, "major_merger")):
            (line,) = axes.plot(rates["M"], rates[f"{column}_rate"], "o", markersize=4, label=name)
            axes.plot(rates["M"], rates[f"{column}_fit"], color=line.get_color())
    coarse, finer = check.load("mass_histories", box="coarse", where="trusted"), fine.load("mass_histories")
    ratios = []
    for low, own in coarse.groupby("M_lo"):
        other = finer[np.isclose(finer["M_lo"], float(str(low)))]
        ratios.append(
            own["mass_share"] / np.interp(own["z_progenitor"], other["z_progenitor"], other["mass_share"]) - 1
        )
        histories.plot(
            own["z_progenitor"], 100 * ratios[-1], label=f"from {low:.0e} Msun/h: {own['halos'].iloc[0]} haloes"
        )
    rows["64 Mpc/h, z = 0"]["worst mean history of 64^3 over 128^3, %"] = 100 * max(pd.concat(ratios), key=abs)
    growth.set(xscale="log", yscale="log", xlabel="M_vir  [Msun/h]", ylabel="growth  [Msun/yr]")
    mergers.set(xscale="log", xlabel="M_vir  [Msun/h]", ylabel="major mergers for each unit of z")
    histories.set(xlabel="z", ylabel="mean history of 64^3 over 128^3  [%]")
    for axes in (growth, histories):
        axes.legend(frameon=False, fontsize=8)
    return pd.DataFrame(rows).round(2), figure

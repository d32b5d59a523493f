"""The corrected mass function of Nu1 against Dark Emulator's."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from ginkaku import Catalogue
from validation.references import reference

_FEWEST = 10  # haloes expected in a bin of one run


def against_emulator(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """Above 100 particles. The errors are Poisson's for all runs together."""
    figure, tables = Figure(figsize=(10, 3.6), layout="constrained"), {}
    for axes, redshift in zip(figure.subplots(1, 2, sharey=True), (0, 1), strict=True):
        emulator = reference("hmf_darkemulator").query("z == @redshift")
        above = CubicSpline(np.log(emulator["M200m"]), np.log(emulator["n_above"]))
        ours = catalogue.load("mass_function", cosmology="Nu1", redshift=redshift, delta=200)
        bins = ours[ours["M_hi"] < emulator["M200m"].max()].groupby(["M_lo", "M_hi"], as_index=False)
        table = bins[["M", "halos", "tinker", "resolved"]].mean()
        volume = catalogue.runs["size"].iloc[0] ** 3
        expected = volume * (np.exp(above(np.log(table["M_lo"]))) - np.exp(above(np.log(table["M_hi"]))))
        table["ratio"], table["error"] = table["halos"] / expected, 1 / np.sqrt(expected * ours["run"].nunique())
        table["tinker"] *= volume * np.log(table["M_hi"] / table["M_lo"]) / expected
        table = table[expected > _FEWEST]
        for resolved, part in table.groupby("resolved"):
            axes.errorbar(part["M"], part["ratio"], part["error"], fmt="oC0", fillstyle="full" if resolved else "none")
        axes.plot(table["M"], table["tinker"], "C1", label="Tinker et al. (2008)")
        axes.axhspan(0.95, 1.05, color="0.9", zorder=0)
        axes.set(
            xscale="log", xlabel="M200m  [Msun/h]", title=f"z = {redshift} (open: under 100 particles)", ylim=(0.6, 1.4)
        )
        kept = table[table["resolved"] == 1]
        tables[redshift] = {
            "bins": len(kept),
            "all haloes, over the emulator": kept["halos"].sum() / (kept["halos"] / kept["ratio"]).sum(),
            "most errors beyond 5%": ((abs(kept["ratio"] - 1) - 0.05) / kept["error"]).max(),
            "bins beyond 5% and one error": (abs(kept["ratio"] - 1) > 0.05 + kept["error"]).sum(),
        }
    figure.axes[0].set_ylabel("haloes, over Dark Emulator's")
    figure.axes[0].legend(frameon=False)
    return pd.DataFrame(tables).add_prefix("z = "), figure

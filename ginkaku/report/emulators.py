"""The validation figure of each emulator: its residuals and stated errors, their coverage, and its learning curve."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import erf

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.reading.catalogue import Catalogue
from ginkaku.emulation.emulator import Emulator
from ginkaku.report.canvas import finish

_MOST_DRAWN = 12  # emulators


def trained_emulators(catalogue: Catalogue) -> dict[str, Emulator]:
    found = {}
    for name in catalogue.emulators:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what is left out is shown beside each
            try:
                found[name] = catalogue.emulator(name)
            except GinkakuError:
                continue
    return found


def plot_emulators(catalogue: Catalogue) -> Figure:
    emulators = dict(list(trained_emulators(catalogue).items())[:_MOST_DRAWN])
    figure = Figure(figsize=(13, 0.4 + 3.2 * len(emulators)), layout="constrained")
    for (name, emulator), panels in zip(
        emulators.items(), figure.subplots(len(emulators), 3, squeeze=False), strict=True
    ):
        _misses(panels[0], emulator)
        _coverage(panels[1], emulator)
        _learning(panels[2], emulator)
        panels[0].set_title(f"{name}: {emulator.column} of {emulator.kind}".replace("$", r"\$"), loc="left")
    return figure


def _misses(axes: Axes, emulator: Emulator) -> None:
    """Plot the RMS residual and stated error over all cosmologies and curves, at the first and the last redshift."""
    table = emulator.validation
    x = table.columns[list(table.columns).index("simulated") - 1]
    table = table.assign(relative_error=table["error"] * table["relative_miss"] / table["miss"])
    for colour, redshift in enumerate(dict.fromkeys((emulator.redshifts[0], emulator.redshifts[-1]))):
        rows = table[table["redshift"] == redshift]
        rms = 100 * (rows[["relative_miss", "relative_error"]] ** 2).groupby(rows[x]).mean() ** 0.5
        axes.plot(rms.index, rms["relative_miss"], color=f"C{colour}", label=f"miss at z = {redshift:g}")
        axes.plot(rms.index, rms["relative_error"], color=f"C{colour}", linestyle=":", label="its stated error")
    is_wide = table[x].dtype.kind == "f" and 0 < 10 * table[x].min() < table[x].max()
    finish(
        axes, "no points", xlabel=x.replace("$", r"\$"), ylabel="RMS, %", xscale="log" if is_wide else axes.get_xscale()
    )
    axes.set_ylim(bottom=0)
    axes.legend(fontsize="small")


def _coverage(axes: Axes, emulator: Emulator) -> None:
    table, multiples = emulator.validation, np.linspace(0, 3, 31)
    shares = [100 * (table["miss"].abs() <= multiple * table["error"]).mean() for multiple in multiples]
    axes.plot(multiples, shares, label="leaving one out")
    axes.plot(multiples, 100 * erf(multiples / np.sqrt(2)), color="grey", linestyle="--", label="a Gaussian")
    finish(axes, "", xlabel="stated errors", ylabel="misses within, %")
    axes.legend(fontsize="small")


def _learning(axes: Axes, emulator: Emulator) -> None:
    for colour, (level, rows) in enumerate(emulator.learning_curve.query("rms > 0").groupby("level", sort=False)):
        measured = rows[rows["measured"]]
        axes.plot(
            measured["cosmologies"], 100 * measured["rms"], marker="o", color=f"C{colour}", label=level or "measured"
        )
        axes.plot(rows["cosmologies"].tail(2), 100 * rows["rms"].tail(2), linestyle=":", color=f"C{colour}")
    finish(
        axes,
        "it misses nothing",
        xlabel="cosmologies (dotted: at best)",
        ylabel="RMS miss, %",
        xscale="log",
        yscale="log",
    )
    if axes.has_data():
        axes.legend(fontsize="small")

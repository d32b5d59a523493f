"""Angular spectra of shells against the exact sum over the box's modes, and of the convergence against pyccl."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import spherical_jn

from ginkaku import Catalogue
from ginkaku.base.arrays import Array

_REDSHIFT, _MULTIPOLES, _MODES = 0.49, (8, 96), 64  # the last is in fundamental wavenumbers


def against_theory(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """Average over realizations and observers. The noise of one map is a Gaussian field's."""
    figure, rows, spectra = Figure(figsize=(10, 3.6), layout="constrained"), {}, catalogue.load("angular_power")
    left, right = figure.subplots(1, 2, sharey=True)
    first = None
    for name, own in spectra.groupby("cosmology", sort=False):
        shells = catalogue.lightcone(cosmology=name, realization=0).shells
        shell = shells[shells["z_hi"] > _REDSHIFT].iloc[0]
        bands = _means(
            own.query(f"first == '{shell.name}' and ell_lo >= {_MULTIPOLES[0]} and ell_hi <= {_MULTIPOLES[1]}")
        )
        of_shell = _compared(bands, _sum_over_modes(catalogue, str(name), shell))
        bands = _means(own.query("pair == 'kappa-kappa' and trusted"))
        of_kappa = _compared(
            bands, _by_pyccl(catalogue.cosmologies.set_index("cosmology").loc[name], bands["ell_hi"].max())
        )
        first = of_kappa if first is None else first
        rows[name] = _summary("shell", of_shell, 0.02) | _summary("kappa", of_kappa, 0.05)
        rows[name]["kappa: worst change from the first cosmology, %"] = 100 * max(
            (of_kappa["ratio"] / first["ratio"]).dropna() - 1, key=abs
        )
        for axes, table in ((left, of_shell), (right, of_kappa)):
            axes.errorbar(table.index, table["ratio"], table["noise"], fmt="o", markersize=3, linewidth=0.6, label=name)
    for axes, tolerance, title in (
        (left, 0.02, "A shell at z = 0.5, over the sum of modes"),
        (right, 0.05, "Convergence for z = 1, over pyccl"),
    ):
        axes.axhspan(1 - tolerance, 1 + tolerance, color="0.9", zorder=0)
        axes.set(xscale="log", xlabel="l", title=title, ylim=(0.7, 1.3))
    left.legend(frameon=False)
    return pd.DataFrame(rows), figure


def _means(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby("ell")
    return groups[["C", "ell_lo", "ell_hi"]].mean().assign(noise=groups["noise"].mean() / np.sqrt(groups.size()))


def _compared(bands: pd.DataFrame, theory: Array) -> pd.DataFrame:
    ranges = [np.arange(low, high, dtype=int) for low, high in zip(bands["ell_lo"], bands["ell_hi"], strict=True)]
    expected = [np.average(theory[ell], weights=2 * ell + 1) for ell in ranges]
    return pd.DataFrame({"ratio": bands["C"] / expected, "noise": bands["noise"] / expected})


def _summary(what: str, table: pd.DataFrame, tolerance: float) -> dict[str, float | str]:
    return {
        f"{what}: multipoles": f"{table.index.min():.0f} to {table.index.max():.0f}",
        f"{what}: mean difference, %": 100 * (np.average(table["ratio"], weights=table["noise"] ** -2) - 1),
        f"{what}: bands": len(table),
        f"{what}: bands beyond the tolerance and twice the noise": (
            abs(table["ratio"] - 1) > tolerance + 2 * table["noise"]
        ).sum(),
    }


def _sum_over_modes(catalogue: Catalogue, cosmology: str, shell: pd.Series) -> Array:
    """Return (4 pi / V) times the sum of P(k) W_l(k)^2, with the runs' own spectrum."""
    box, squares = catalogue.runs["size"].iloc[0], np.arange(-_MODES, _MODES + 1) ** 2
    counts = np.bincount((squares[:, None, None] + squares[:, None] + squares).ravel())[1 : _MODES**2]
    k, chi = 2 * np.pi / box * np.sqrt(np.arange(1, _MODES**2)), np.linspace(shell["chi_lo"], shell["chi_hi"], 81)
    measured = catalogue.ensemble("power", "P_cb", cosmology=cosmology, redshift=_REDSHIFT, trusted=[True, False])
    weights = counts * np.interp(k, measured["k"], measured["mean"]) * 4 * np.pi / box**3
    windows = (
        np.trapezoid(spherical_jn(ell, np.outer(k, chi)) * chi**2) / np.trapezoid(chi**2)
        for ell in range(_MULTIPOLES[1])
    )
    return np.array([weights @ window**2 for window in windows])


def _by_pyccl(model: Any, lmax: float) -> Array:
    """Return the convergence spectrum for sources at z = 1, from CLASS and Halofit."""
    import pyccl

    keys = {"Omega_c": model["omega_cdm"] / model["h"] ** 2, "Omega_b": model["omega_b"] / model["h"] ** 2}
    keys |= {key: model[key] for key in ("h", "n_s", "w0", "wa")} | {"A_s": 1e-10 * np.exp(model["ln10As"])}
    theirs = pyccl.Cosmology(**keys, m_nu=model["M_nu"], mass_split="equal", transfer_function="boltzmann_class")
    tracer = pyccl.CMBLensingTracer(theirs, z_source=1.0, n_samples=400)
    return pyccl.angular_cl(theirs, tracer, tracer, np.arange(lmax + 1))

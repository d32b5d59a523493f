"""Bispectra against tree level and a finer run, and the two signatures of local f_NL."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ginkaku import Catalogue
from ginkaku.clustering.bispectra import Triangles
from ginkaku.clustering.spectra import InterlacedMesh
from ginkaku.compute.comm import ALONE
from ginkaku.cosmology.tables import read_tables

_F_NL, _COLLAPSE, _LINEAR_K = 100, 1.686, 0.05
_BINS = ["bin1", "bin2", "bin3"]


def against_theory(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, rows = Figure(figsize=(12, 3.6), layout="constrained"), {}
    left, middle, right = figure.subplots(1, 3)
    tables = read_tables(catalogue.folder / catalogue.products.query("kind == 'tables'")["path"].iloc[0])[0]

    def potential(k: np.ndarray) -> np.ndarray:
        return 9 / 25 * 2 * np.pi**2 * np.interp(k, tables.k, tables.primordial) / k**3

    def transfer(k: np.ndarray, a: float) -> np.ndarray:
        return np.sqrt(np.interp(k, tables.k, tables.power_cb(tables.k, a)) / potential(k))

    wide = catalogue.load("bispectrum", box="wide", where=f"k1 < {_LINEAR_K}")
    B: Any = wide.pivot_table("B", _BINS, ["cosmology", "realization"])  # the mean of a pair has no Gaussian noise
    bins = wide.query("cosmology == 'gaussian'").groupby(_BINS)[["B_tree", "noise"]].mean()
    mesh = InterlacedMesh(ALONE, 36, 2000, [2 * np.pi / 2000 * (0.5 + 2 * shell) for shell in range(9)])
    triangles, k = Triangles(mesh), np.maximum(mesh.shells.wavenumbers, tables.k[0])
    shape = 2 * _F_NL * triangles.cyclic_mean(transfer(k, 0.5), transfer(k, 0.5) * potential(k))
    local = pd.Series(shape, pd.MultiIndex.from_arrays(triangles.bins)).loc[bins.index].set_axis(bins.index)
    cases = {
        "B over tree level": (B["gaussian"], bins["B_tree"], left),
        "odd part of B over the local shape": ((B["plus"] - B["minus"]) / 2, local, middle),
    }
    for name, (measured, expected, axes) in cases.items():
        weights = expected / bins["noise"] ** 2
        amplitudes = weights @ measured / (weights @ expected)
        rows[name] = {"rows": len(bins), "ratio": amplitudes.mean(), "error": amplitudes.sem()}
        axes.errorbar(expected, measured.mean(axis=1) / expected, measured.sem(axis=1) / expected, fmt=".")
        axes.axhline(1, color="grey", linewidth=0.8)
        axes.set(xscale="log", ylim=(0, 2), xlabel="theory  [(Mpc/h)^6]", title=name)

    coarse, fine = (catalogue.load("bispectrum", box=box) for box in ("coarse", "fine"))
    both = coarse.merge(fine, on=["redshift", "tracer", "space", *_BINS]).query("trusted_x")
    for (tracer, space), own in both.groupby(["tracer", "space"]):
        ratios = own["B_x"] / own["B_y"]
        beyond = abs(own["B_x"] - own["B_y"]) > own["tolerance_x"] * abs(own["B_y"]) + own["noise_x"] / 10
        rows[f"64^3 over 128^3: {tracer}, {space} space"] = {
            "rows": len(own),
            "ratio": ratios.median(),
            "beyond 5% and a tenth of the noise": beyond.sum(),
        }
        right.plot(own["k1_x"], ratios, ".", label=f"{tracer}, {space}")
    right.set(xlabel="k1  [h/Mpc]", ylim=(0.9, 1.1), title="64^3 over 128^3, in trusted rows")
    right.legend(frameon=False)

    # Half the difference of the haloes' fields is 2 f_NL delta_c (b - 1) Phi, if abundances are universal.
    k = 2 * np.pi / 600 * np.linalg.norm(np.meshgrid(*[np.fft.fftfreq(16, 1 / 16)] * 3), axis=0)
    used = (k > 0) & (k < _LINEAR_K)

    def modes(tracer: str, cosmology: str) -> np.ndarray:
        grids = catalogue.grids(tracer, cosmology=cosmology)
        return np.fft.fftn(np.asarray(grids), axes=(1, 2, 3))[grids.parameters["realization"].argsort()][
            :, used
        ].ravel()

    plus, minus, delta = (
        modes("halos", "plus"),
        modes("halos", "minus"),
        (modes("cb", "plus") + modes("cb", "minus")) / 2,
    )
    odd, k = (plus - minus) / 2, np.resize(k[used], len(delta))
    bias = np.vdot(delta, plus + minus).real / 2 / np.vdot(delta, delta).real
    terms = np.array([2 * _F_NL * _COLLAPSE * (bias - 1) * delta / transfer(k, 1.0), delta])
    inverse = np.linalg.inv((terms.conj() @ terms.T).real)
    fitted = inverse @ (terms.conj() @ odd).real
    error = np.sqrt(inverse[0, 0] * np.mean(abs(odd - fitted @ terms) ** 2))
    rows["haloes' 1/k^2 bias over theory"] = {"rows": len(k), "ratio": fitted[0], "error": error}
    return pd.DataFrame(rows).T.round(3), figure

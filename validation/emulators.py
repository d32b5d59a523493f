"""The emulators of campaigns/emulator.yaml, against fresh simulations and against Mira-Titan IV."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import qmc

from ginkaku import Catalogue, Emulator

_POINTS, _REDSHIFTS, _SCALES = 20, (0, 0.5, 1), (0.1, 0.7)
_OMEGA_B = 0.0224
_NEUTRINO_MASS = 93.14  # eV for omega_nu = 1


def beside_fresh(emulator: Emulator, fresh: Catalogue, **selection: Any) -> pd.DataFrame:
    """The fresh runs' products, with the emulator's `predicted` values and their `stated` errors."""
    table = fresh.load(emulator.kind, **selection)
    points = table[["cosmology", "redshift"]].drop_duplicates().merge(fresh.cosmologies)
    predicted = emulator.predict(**{key: points[key] for key in ("redshift", *emulator.parameters)})
    x = predicted.columns[-3]
    predicted = predicted.join(points[["cosmology", "redshift"]], on="point")
    predicted = predicted.rename(columns={"value": "predicted", "error": "stated"})
    keys = ["cosmology", "redshift", "rounded"]
    both = (each.assign(rounded=np.log(each[x]).round(6)) for each in (table, predicted))
    return next(both).merge(next(both)[[*keys, "predicted", "stated"]], on=keys)


def against_fresh(one_level: Catalogue, two_levels: Catalogue, fresh: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, rows = Figure(figsize=(13, 3.6), layout="constrained"), {}
    panels = figure.subplots(1, 3)
    for axes, (name, catalogue) in zip(
        panels, {"one level": one_level, "two levels": two_levels}.items(), strict=False
    ):
        emulator = catalogue.emulator("pk")
        table = beside_fresh(emulator, fresh, trusted=True)
        table = table.assign(
            miss=100 * (table["predicted"] / table["P_cb"] - 1), error=100 * table["stated"] / table["P_cb"]
        )
        rows[name] = {
            "RMS miss": f"{np.sqrt((table['miss'] ** 2).mean()):.2f}%",
            "worst": f"{table['miss'].abs().max():.2f}%",
            "within one error": f"{(table['miss'].abs() <= table['error']).mean():.0%}",
            "within two": f"{(table['miss'].abs() <= 2 * table['error']).mean():.0%}",
            "RMS leaving one out": f"{emulator.validation.attrs['rms']:.2%}",
        }
        axes.plot(table.pivot(index="k", columns=["cosmology", "redshift"], values="miss"), color="C0", linewidth=0.5)
        error = table.groupby("k")["error"].mean()
        axes.fill_between(error.index, -error, error, color="0.8", label="the stated error")
        axes.set(xscale="log", ylim=(-2, 2), xlabel="k  [h/Mpc]", ylabel="P_cb over a fresh run's, %", title=name)
    panels[0].legend()
    counts = beside_fresh(one_level.emulator("halos"), fresh, delta=200)
    one_halo = counts["dn_dlnM"].sum() / counts["halos"].sum()
    poisson = np.sqrt(counts["predicted"] * one_halo)
    misses = (counts["predicted"] - counts["dn_dlnM"]).abs()
    print(
        f"\nof {len(counts)} mass bins, {(misses <= 0.03 * counts['dn_dlnM'] + poisson).mean():.1%} are within 3% plus "
        f"their Poisson error, and {(misses <= 0.03 * counts['dn_dlnM'] + 2 * poisson).mean():.1%} within 3% plus two"
    )
    panels[2].plot(counts["M"], (counts["predicted"] - counts["dn_dlnM"]) / poisson, ".", markersize=3)
    panels[2].axhspan(-1, 1, color="0.8", zorder=0)
    panels[2].set(
        xscale="log", xlabel="M200m  [Msun/h]", ylabel="miss over the Poisson error", title="the mass function"
    )
    return pd.DataFrame(rows).T, figure


def points_in_both(emulator: Emulator) -> pd.DataFrame:
    """Mira-Titan's omega_m is from 0.12 to 0.155, and its other ranges hold ours."""
    low, high = np.transpose(list(emulator.parameters.values()))
    points = pd.DataFrame(qmc.scale(qmc.Halton(len(low), seed=0).random(4 * _POINTS), low, high))
    points.columns = pd.Index(emulator.parameters)
    omega_m = _OMEGA_B + points["omega_cdm"] + points["M_nu"] / _NEUTRINO_MASS
    return points[omega_m.between(0.121, 0.154)].head(_POINTS)


def mira_titan(point: dict[str, float], k: Any, redshift: float) -> Any:
    """The spectrum of all matter in (Mpc/h)^3, from Moran et al. (2023) as pyccl has it."""
    import pyccl

    h = point["h"]
    cosmology = pyccl.Cosmology(
        Omega_c=point["omega_cdm"] / h**2,
        Omega_b=_OMEGA_B / h**2,
        m_nu=point["M_nu"],
        mass_split="equal",
        **{key: point[key] for key in ("h", "n_s", "sigma8", "w0")},
    )
    return pyccl.CosmicemuMTIVPk("tot").get_pk2d(cosmology)(h * np.asarray(k), 1 / (1 + redshift)) * h**3


def against_mira_titan(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    emulator, rows = catalogue.emulator("matter"), {}
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    for axes, redshift in zip(figure.subplots(1, len(_REDSHIFTS), sharey=True), _REDSHIFTS, strict=True):
        misses = []
        for _, row in points_in_both(emulator).iterrows():
            point = {str(key): value for key, value in row.items()}
            ours = emulator.predict(redshift=redshift, **point).set_index("k")
            misses.append(100 * (ours["value"] / mira_titan(point, ours.index, redshift) - 1))
        table = pd.concat(misses, axis="columns")
        inside = table[(table.index > _SCALES[0]) & (table.index < _SCALES[1])].to_numpy()
        rows[f"z = {redshift:g}"] = {
            "mean, %": inside.mean(),
            "RMS, %": np.sqrt((inside**2).mean()),
            "worst, %": inside.flat[abs(inside).argmax()],
            "points within 3% at every k": f"{(abs(inside).max(axis=0) < 3).sum()} of {inside.shape[1]}",
        }
        axes.plot(table, color="C0", linewidth=0.5)
        axes.fill_between(_SCALES, -3, 3, color="0.9", zorder=0)
        axes.set(xscale="log", ylim=(-6, 6), xlabel="k  [h/Mpc]", title=f"z = {redshift:g}")
    figure.axes[0].set_ylabel("P_total over Mira-Titan IV's, %")
    return pd.DataFrame(rows).T, figure

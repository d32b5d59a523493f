"""The emulators of campaigns/emulator.yaml, against fresh simulations and against Mira-Titan IV."""

import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import qmc

from ginkaku import Catalogue, Emulator

_POINTS, _REDSHIFTS, _SCALES = 20, (0, 0.5, 1), (0.1, 0.7)
_SHARED_PHASES: dict[str, Any] = {"realization": 0, "flipped": False}
_OMEGA_B = 0.0224
_NEUTRINO_MASS = 93.14  # eV for omega_nu = 1


def beside(emulator: Emulator, table: pd.DataFrame, fresh: Catalogue) -> pd.DataFrame:
    """Rows of the fresh runs' products, with the emulator's `predicted` values and their `stated` errors."""
    points = table[["cosmology", "redshift"]].drop_duplicates().merge(fresh.cosmologies)
    predicted = emulator.predict(**{key: points[key] for key in ("redshift", *emulator.parameters)})
    x = predicted.columns[-3]
    predicted = predicted.join(points[["cosmology", "redshift"]], on="point")
    predicted = predicted.rename(columns={"value": "predicted", "error": "stated"})
    keys = ["cosmology", "redshift", "rounded"]
    table, predicted = (each.assign(rounded=np.log(each[x]).round(6)) for each in (table, predicted))
    return table.merge(predicted[[*keys, "predicted", "stated"]], on=keys)


def against_fresh(one_level: Catalogue, two_levels: Catalogue, fresh: Catalogue) -> tuple[pd.DataFrame, Figure]:
    figure, columns = Figure(figsize=(12, 6), layout="constrained"), {}
    catalogues = {"one level": one_level, "two levels": two_levels}
    # The rapid runs that both campaigns have set the unit, so that a change in the machine's load does not enter.
    rapid_run = _seconds(two_levels, accuracy="rapid") / (two_levels.runs["accuracy"] == "rapid").sum()
    designed = one_level.emulator("pk").validation["cosmology"].nunique()
    costs = {"one level": designed, "two levels": _seconds(two_levels) / rapid_run}
    for (name, catalogue), (above, below) in zip(catalogues.items(), figure.subplots(2, 2).T, strict=True):
        columns[name] = {"time of the simulations, in `rapid` runs": f"{costs[name]:.1f}"}
        columns[name] |= _spectra(catalogue.emulator("pk"), fresh, above)
        columns[name] |= _counts(catalogue.emulator("halos"), fresh, below)
        above.set_title(name)
    return pd.DataFrame(columns), figure


def _seconds(catalogue: Catalogue, **selection: Any) -> float:
    runs = catalogue.load("power", **selection)["run"].unique()
    records = [json.loads(next(catalogue.folder.glob(f"runs/*/*/*-{run}/record.json")).read_text()) for run in runs]
    return sum(record["seconds"] * record["ranks"] * record["threads"] for record in records)


def _spectra(emulator: Emulator, fresh: Catalogue, axes: Axes) -> dict[str, str]:
    table = beside(emulator, fresh.load("power", trusted=True, **_SHARED_PHASES), fresh)
    table["miss"] = 100 * (table["predicted"] / table["P_cb"] - 1)
    table["stated"] *= 100 / table["P_cb"]
    axes.plot(table.pivot(index="k", columns=["cosmology", "redshift"], values="miss"), color="C0", linewidth=0.5)
    error = table.groupby("k")["stated"].mean()
    axes.fill_between(error.index, -error, error, color="0.8", label="the mean stated error")
    axes.set(xscale="log", ylim=(-2, 2), xlabel="k  [h/Mpc]", ylabel="P_cb over a fresh run's, %")
    axes.legend()
    sizes = table["miss"].abs()
    return {
        "P_cb: RMS miss": f"{_rms(sizes):.2f}%",
        "worst miss": f"{sizes.max():.2f}%",
        "within one stated error": f"{(sizes <= table['stated']).mean():.0%}",
        "within two": f"{(sizes <= 2 * table['stated']).mean():.0%}",
        "RMS miss by its own validation": f"{emulator.validation.attrs['rms']:.2%}",
    }


def _counts(emulator: Emulator, fresh: Catalogue, axes: Axes) -> dict[str, str]:
    """Over the bins that should hold a halo. Emptier ones would pass any test."""
    table = beside(emulator, fresh.load("mass_function", delta=200, **_SHARED_PHASES), fresh)
    one_halo = table["dn_dlnM"].sum() / table["halos"].sum()
    table = table[table["predicted"] >= one_halo]
    expected = table["predicted"] / one_halo
    misses, poisson = expected - table["halos"], np.sqrt(expected)
    axes.plot(table["M"], misses / poisson, ".", markersize=3)
    axes.axhspan(-1, 1, color="0.8", zorder=0)
    axes.set(xscale="log", ylim=(-3, 3), xlabel="M200m  [Msun/h]", ylabel="miss in counts, over the Poisson error")
    sums = table.assign(expected=expected).groupby("M")[["expected", "halos"]].sum()
    is_within = (sums["expected"] - sums["halos"]).abs() <= 0.03 * sums["halos"] + np.sqrt(sums["halos"])
    return {
        "haloes: all, over the fresh runs'": f"{expected.sum() / table['halos'].sum():.3f}",
        "RMS miss over the Poisson error": f"{_rms(misses / poisson):.2f}",
        "bins of one snapshot within 3% plus that error": f"{(misses.abs() <= 0.03 * expected + poisson).mean():.0%}",
        "the same, of bins summed over all snapshots": f"{is_within.sum()} of {len(sums)}",
    }


def other_phases(catalogue: Catalogue, fresh: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """The sample noise is measured at the centre. A far cosmology has the same realizations, so what is left
    there is the error of carrying it across the design."""
    names = sorted(set(fresh.runs.query("flipped")["cosmology"]))
    means = fresh.ensemble("power", "P_total", cosmology=names, trusted=True)
    single = fresh.load("power", cosmology=names, trusted=True, **_SHARED_PHASES)
    table = beside(catalogue.emulator("matter"), means, fresh)
    table = table.merge(single[["cosmology", "redshift", "k", "P_total"]])
    figure, rows = Figure(figsize=(7, 3.4), layout="constrained"), {}
    for axes, (name, own) in zip(
        figure.subplots(1, len(names), squeeze=False)[0], table.groupby("cosmology"), strict=True
    ):
        before, after = (100 * (own[column] / own["mean"] - 1) for column in ("P_total", "predicted"))
        rows[name] = {
            "one run, RMS": f"{_rms(before):.2f}%",
            "the emulator, RMS": f"{_rms(after):.2f}%",
            "its stated error, RMS": f"{100 * _rms(own['stated'] / own['mean']):.2f}%",
        }
        for label, misses in {"one run": before, "the emulator": after}.items():
            axes.plot(own["k"], misses, ".", markersize=3, label=label)
        axes.set(xscale="log", xlabel="k  [h/Mpc]", title=str(name))
    figure.axes[0].set_ylabel("P_total over the mean of four pairs, %")
    figure.axes[0].legend()
    return pd.DataFrame(rows).T, figure


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(values**2)))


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
            "RMS, %": _rms(inside),
            "worst, %": inside.flat[abs(inside).argmax()],
            "points within 3% at every k": f"{(abs(inside).max(axis=0) < 3).sum()} of {inside.shape[1]}",
        }
        axes.plot(table, color="C0", linewidth=0.5)
        axes.fill_between(_SCALES, -3, 3, color="0.9", zorder=0)
        axes.set(xscale="log", ylim=(-6, 6), xlabel="k  [h/Mpc]", title=f"z = {redshift:g}")
    figure.axes[0].set_ylabel("P_total over Mira-Titan IV's, %")
    return pd.DataFrame(rows).T, figure

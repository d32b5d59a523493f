"""The emulators of campaigns/emulator.yaml, against fresh simulations and against other emulators."""

import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from ginkaku import Catalogue, Emulator
from validation.bands import below_nyquist
from validation.references import reference

_SCALES = (0.1, 0.7)  # h/Mpc
_SHARED_PHASES: dict[str, Any] = {"realization": 0, "flipped": False}
_OMEGA_B = 0.0224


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
    table = beside(emulator, below_nyquist(fresh.load("power", **_SHARED_PHASES)), fresh)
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
    allowed = 0.03 * expected + poisson
    by_chance = stats.poisson.cdf(expected + allowed, expected) - stats.poisson.cdf(expected - allowed, expected)
    return {
        "haloes: all, over the fresh runs'": f"{expected.sum() / table['halos'].sum():.3f}",
        "RMS miss over the Poisson error": f"{_rms(misses / poisson):.2f}",
        "bins within 3% plus that error": f"{(misses.abs() <= allowed).mean():.0%} of {len(table)}",
        "the same of exact means, for Poisson counts": f"{by_chance.mean():.0%}",
    }


def other_phases(catalogue: Catalogue, fresh: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """The sample noise is measured at the centre. A far cosmology has the same realizations, so what is left
    there is the error of carrying it across the design."""
    names = sorted(set(fresh.runs.query("flipped")["cosmology"]))
    means = fresh.ensemble("power", "P_total", cosmology=names, trusted=[True, False])
    single = below_nyquist(fresh.load("power", cosmology=names, **_SHARED_PHASES))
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


def _worst(values: Any) -> float:
    return float(values.flat[abs(values).argmax()])


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(values**2)))


def mira_titan(point: dict[Any, float], k: Any, redshift: float) -> Any:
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


def against_others(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    emulator = catalogue.emulator("matter")
    keys = ["z", *emulator.parameters]
    stored = reference("design_darkemulator2")
    shells = [name for name in stored.columns if name not in keys and _SCALES[0] < float(name) < _SCALES[1]]
    points, dark, k = stored[keys], stored[shells].to_numpy(), np.array(shells, float)
    predicted = emulator.predict(redshift=points["z"], **{key: points[key] for key in keys[1:]})
    predicted = predicted[predicted["k"].between(*_SCALES)]
    ours, errors = (predicted[column].to_numpy().reshape(dark.shape) for column in ("value", "error"))
    titan = np.array([mira_titan(row.to_dict(), k, row["z"]) for _, row in points.iterrows()])
    ratios = {
        "ours over DarkEmulator2": ours / dark,
        "ours over Mira-Titan IV": ours / titan,
        "Mira-Titan IV over DarkEmulator2": titan / dark,
    }
    figure, rows = Figure(figsize=(12, 3.4), layout="constrained"), {}
    for axes, (name, ratio) in zip(figure.subplots(1, len(ratios), sharey=True), ratios.items(), strict=True):
        misses = 100 * (ratio - 1)
        rows[name] = {
            "mean, %": misses.mean(),
            "RMS": f"{_rms(misses):.2f}%",
            "worst, %": _worst(misses),
            "shells within 3%": f"{(abs(misses) < 3).mean():.1%}",
            "worst mean of four shells, %": _worst(misses.reshape(len(misses), -1, 4).mean(axis=2)),
        }
        axes.plot(k, misses.T, color="C0", linewidth=0.4)
        axes.axhspan(-3, 3, color="0.9", zorder=0)
        axes.set(ylim=(-8, 8), xlabel="k  [h/Mpc]", title=name)
    figure.axes[0].set_ylabel("difference in P_total, %")
    print(f"\nthe stated error is {_rms(errors / ours):.2%} RMS")
    return pd.DataFrame(rows).T, figure


def against_fresh_mean(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """Count the bins that lie within one stated error of the mean of fresh realizations, whose own error is added."""
    figure, rows = Figure(figsize=(11, 3.6), layout="constrained"), {}
    point = {"sigma8": catalogue.cosmologies.set_index("cosmology")["sigma8"]["fresh"]}
    seeds = catalogue.runs.query("cosmology != 'fresh'")["seed"].unique()
    for axes, (name, kind, column) in zip(
        figure.subplots(1, 2), (("P", "power", "P_cb"), ("P0", "multipoles", "P0")), strict=True
    ):
        fresh, found = catalogue.ensemble(kind, column, cosmology="fresh").round({"k": 6}), []
        for seed in seeds:
            predicted = catalogue.emulator(f"{name}_{seed}").predict(redshift=[1, 0], **point).round({"k": 6})
            predicted["redshift"] = 1.0 - predicted["point"]
            both = predicted.merge(
                fresh, on=[key for key in ("redshift", "axis", "k") if key in fresh], suffixes=("", "_fresh")
            )
            found.append(both.assign(miss=both["value"] - both["mean"], seed=seed))
            shown = found[-1].query("redshift == 0" + " and axis == 'mean'" * ("axis" in fresh))
            axes.errorbar(
                shown["k"], 100 * shown["miss"] / shown["mean"], 100 * shown["error"] / shown["mean"], marker="."
            )
        axes.set(xlabel="k  [h/Mpc]", ylabel=f"{column} over the fresh mean at z = 0, less 1  [%]")
        every = pd.concat(found)
        pulls = abs(every["miss"]) / np.hypot(every["error"], every["error_fresh"])
        shares = (pulls < 1).groupby(every["seed"].to_numpy()).mean()
        rows[column] = {
            "bins": len(every),
            "within one error": f"{(pulls < 1).mean():.0%}",
            "for each seed": f"{shares.min():.0%} to {shares.max():.0%}",
            "within two": f"{(pulls < 2).mean():.0%}",
            "within one, without the mean's own": f"{(abs(every['miss']) < every['error']).mean():.0%}",
            "median error": f"{(every['error'] / every['mean']).median():.2%}",
            "that of the mean": f"{(every['error_fresh'] / every['mean']).median():.2%}",
        }
    return pd.DataFrame(rows), figure

"""Emulators of galaxies against drawn catalogues and Dark Emulator, and fits and forecasts against their truths."""

import time
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.stats import chi2

from ginkaku import Catalogue, Likelihood, estimators
from validation.references import reference

_FIXED = {"sigma_logM": 0.15, "kappa": 0.5}
_MOCK = {"Omega_m": 0.3, "sigma8": 0.83, "logM_min": 13.63, "logM_1": 14.02, "alpha": 1.03}
_OCCUPATIONS, _DRAWS = 4, 24
_NAMES = {"wp": "wp", "ds": "DeltaSigma"}
_STATISTICS: dict[str, dict[str, Any]] = {
    "wp": {"kind": "projected", "bins": [2.6, 5, 9, 15]},
    "ds": {"kind": "projected", "column": "DeltaSigma", "bins": [1, 1.6, 2.5, 5, 10, 25]},
    "n": {"kind": "number_density"},
}


def against_draws(fine: Catalogue, coarse: Catalogue) -> tuple[pd.DataFrame, Figure]:
    """Compare with fresh cosmologies that have the design's phases, and with the mean of the mocks' other phases."""
    random, found = np.random.default_rng(0), []
    for cosmology in fine.cosmologies.query("cosmology.str.startswith('fresh')").to_dict("records"):
        for _ in range(_OCCUPATIONS):
            point = {
                key: cosmology.get(key, random.uniform(*ends)) for key, ends in fine.emulator("wp").parameters.items()
            }
            drawn = _drawn(fine, point, _DRAWS, cosmology=cosmology["cosmology"])
            found += [_beside(fine, name, point, drawn[name]).assign(case="128^3, the same phases") for name in _NAMES]
    emulator = coarse.emulator("wp")
    for _ in range(_OCCUPATIONS):
        point = {key: random.uniform(*ends) for key, ends in emulator.parameters.items()}
        point |= {key: _MOCK[key] for key in ("Omega_m", "sigma8")}
        runs = [_drawn(coarse, point, 1, cosmology="mock", realization=each) for each in range(24)]
        for name in _NAMES:
            means = pd.concat([run[name] for run in runs])
            found.append(_beside(coarse, name, point, means).assign(case="80^3, 24 other phases"))
    figure, rows = Figure(figsize=(9, 3.6), layout="constrained"), {}
    panels = dict(zip(_NAMES, figure.subplots(1, 2, sharey=True), strict=True))
    for _, own in pd.concat(found).groupby(["case", "name"]):
        statistic = own["name"].iloc[0]
        label = f"{_NAMES[statistic]}, {own['case'].iloc[0]}"
        rows[label] = {
            "rows": len(own),
            "RMS miss, per cent": 100 * np.sqrt((own["miss"] ** 2).mean()),
            "RMS noise of the drawn mean": 100 * np.sqrt((own["noise"] ** 2).mean()),
            "RMS stated error": 100 * np.sqrt((own["error"] ** 2).mean()),
            "share within both": (own["miss"].abs() < np.hypot(own["error"], own["noise"])).mean(),
        }
        panels[statistic].plot(own["R"], 100 * own["miss"], ".", label=label)
        panels[statistic].set(xscale="log", xlabel="R  [Mpc/h]", ylabel="emulated over drawn, less 1  [%]")
        panels[statistic].legend(frameon=False)
    started = time.process_time()
    for _ in range(200):
        emulator.predict(redshift=0.1, **point)
    print(f"a prediction takes {5 * (time.process_time() - started):.1f} ms")
    return pd.DataFrame(rows).T.round(2), figure


def _drawn(catalogue: Catalogue, point: dict[str, float], draws: int, **run: Any) -> dict[str, pd.DataFrame]:
    """Measure drawn catalogues with the public estimators, as the mean of three axes. Each row is one draw."""
    halos, snapshot = catalogue.halos(redshift=0, satellites="dq2", **run), catalogue.snapshot(redshift=0, **run)
    rings = catalogue.load("projected", redshift=0, satellites="dq2", pair="halo-halo", **run)
    edges, box = [*rings["R_lo"], rings["R_hi"].iloc[-1]], snapshot.box
    occupation = {key: point[key] for key in ("logM_min", "logM_1", "alpha")} | _FIXED
    catalogues = [halos.galaxies(**occupation, seed=seed) for seed in range(draws)]
    wp, lensing = np.zeros((2, draws, len(rings)))
    for order in ([0, 1, 2], [1, 2, 0], [2, 0, 1]):
        particles = snapshot.positions[:, order]
        for number, galaxies in enumerate(catalogues):
            places = galaxies[["x", "y", "z"]].to_numpy()[:, order]
            seen = (places + np.outer(galaxies[f"v{'xyz'[order[2]]}"] / 100, [0, 0, 1])) % box
            wp[number] += estimators.wp(seen, box, edges=edges, pi_max=30)["wp"] / 3
            found = estimators.delta_sigma(places, particles, box, particle_mass=snapshot.particle_mass, edges=edges)
            lensing[number] += found["DeltaSigma"] / 3
    # The part of wp that a box lacks is from theory. It changes little with the occupation, so the campaign's serves.
    added = rings["wp_added"].to_numpy()
    return {
        "wp": pd.DataFrame(wp + added, columns=rings["R"]),
        "ds": pd.DataFrame(lensing, columns=rings["R"]),
    }


def _beside(catalogue: Catalogue, name: str, point: dict[str, float], drawn: pd.DataFrame) -> pd.DataFrame:
    rows = catalogue.emulator(name).predict(redshift=0, **point).dropna()
    mean, noise = (np.interp(rows["R"], drawn.columns, each) for each in (drawn.mean(), drawn.sem()))
    return rows.assign(name=name, miss=rows["value"] / mean - 1, error=rows["error"] / mean, noise=noise / mean)


def against_dark_emulator(catalogue: Catalogue) -> tuple[pd.DataFrame, Figure]:
    theirs, figure, rows = reference("galaxies_darkemulator"), Figure(figsize=(6, 3.6), layout="constrained"), {}
    axes, radii = figure.subplots(), theirs["R"]
    for column in _NAMES.values():
        ours = catalogue.load("mean_projected", cosmology="mock", node=0).dropna(subset=column)
        ours = ours[ours.groupby("R")["trusted"].transform("all")]
        enclosed = CubicSpline(radii, 2 * radii * theirs[column]).antiderivative()
        expected = (enclosed(ours["R_hi"]) - enclosed(ours["R_lo"])) / (ours["R_hi"] ** 2 - ours["R_lo"] ** 2)
        excess = (100 * (ours[column] / expected - 1)).groupby(ours["R"])
        axes.errorbar(excess.mean().index, excess.mean(), excess.sem(), marker=".", label=column)
        worst = excess.mean().abs().idxmax()
        rows[column] = {
            "from R": ours["R_lo"].min(),
            "to R": ours["R_hi"].max(),
            "mean, %": excess.mean().mean(),
            "worst, %": excess.mean()[worst],
            "its error": excess.sem()[worst],
        }
    axes.set(xscale="log", xlabel="R  [Mpc/h]", ylabel="over Dark Emulator's, less 1  [%]")
    axes.legend(frameon=False)
    return pd.DataFrame(rows).T.round(1), figure


def fits_of_mocks(catalogue: Catalogue, *, moves_truth: bool = False) -> tuple[pd.DataFrame, Figure]:
    """Fit each mock. With `moves_truth`, its miss from the model is first carried to a truth from the prior."""
    data = catalogue.data_vector(_STATISTICS, cosmology="centre", redshift=0)
    mocks = catalogue.measurements(_STATISTICS, cosmology="mock", satellites="dq2")
    emulators, places, pulls, widths, squares = {name: catalogue.emulator(name) for name in _STATISTICS}, [], [], [], []
    at_truth, random, plain = [], np.random.default_rng(0), Likelihood(data, emulators)
    for seed, residuals in enumerate(mocks - plain.model(_MOCK)):
        truth = {key: random.uniform(*ends) if moves_truth else _MOCK[key] for key, ends in plain.parameters.items()}
        likelihood = Likelihood(data.with_values(plain.model(truth) + residuals), emulators)
        samples = likelihood.sample(seed=seed).samples
        at_truth.append(residuals @ np.linalg.solve(likelihood.covariance, residuals))
        misses = samples.mean() - pd.Series(truth)
        places.append((samples < pd.Series(truth)).mean())
        pulls.append(misses / samples.std())
        widths.append(samples.std())
        squares.append(misses @ np.linalg.solve(samples.cov(), misses))
    expected = len(data.values) ** 2 / np.trace(data.precision @ data.covariance)
    print(f"the mean chi^2 of the truth is {np.mean(at_truth):.1f}, where {expected:.1f} is expected")
    away = (2 * pd.DataFrame(places) - 1).abs().assign(**{"all five": chi2.cdf(squares, len(_MOCK))})
    ranges = pd.Series({key: high - low for key, (low, high) in emulators["wp"].parameters.items()})
    table = {
        "mocks": len(mocks),
        "within the 68 per cent interval": (away < 0.6827).sum(),
        "within the 95": (away < 0.9545).sum(),
        "mean miss over error": pd.DataFrame(pulls).mean(),
        "error over that of the prior": pd.DataFrame(widths).mean() / ranges * np.sqrt(12),
    }
    figure = Figure(figsize=(5, 4), layout="constrained")
    axes = figure.subplots()
    for name, own in away.items():
        axes.ecdf(own, label=name)
    axes.plot([0, 1], [0, 1], color="grey", linestyle="--")
    axes.set(xlabel="probability of the interval", ylabel="share of mocks that it covers")
    axes.legend(frameon=False)
    return pd.DataFrame(table).round(2), figure

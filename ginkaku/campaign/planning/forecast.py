"""A forecast of the trusted range of each statistic in a spec, from the products' own rules and a fitted spectrum."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.stages import RunTasks
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.products.projected import USUAL_PI_MAX
from ginkaku.trust import halos, rows
from ginkaku.trust.simulated import Simulated

_MANY = 1e12  # pairs: the forecast leaves out the counts, which depend on the sample


def forecast_rows(plan: Plan) -> list[dict[str, Any]]:
    """Return a row for the first and last redshift of each box and accuracy, in the first cosmology that has them."""
    examples: dict[tuple[Any, ...], tuple[RunTasks, set[str]]] = {}
    for run in plan.by_run.values():
        given = run.evolve.run
        start = tuple(given[key] for key in ("order", "start", "lattice_correction", "z_lattice", "modes_of"))
        key = run.evolve.labels["box"], str(run.evolve.settings), start
        examples.setdefault(key, (run, set()))[1].update(task.kind for task in run.later)
    found = []
    for run, kinds in examples.values():
        redshifts = run.evolve.settings["redshifts"]
        for redshift in dict.fromkeys((redshifts[0], redshifts[-1])):
            simulated = _simulated(plan, run, redshift)
            ranges = {title: _range(*judge(simulated)) for title, (kind, judge) in _COLUMNS.items() if kind in kinds}
            names = {"box": run.evolve.labels["box"], "accuracy": run.evolve.run["accuracy"], "z": redshift}
            if ranges and names | ranges not in found:
                found.append(names | ranges)
    return found


def _simulated(plan: Plan, run: RunTasks, redshift: float) -> Simulated:
    given = run.evolve.run
    history = {"accuracy": run.evolve.settings["accuracy"], "initial": run.initial.settings, "cosmology": given}
    spacing = given["size"] / given["particles"]
    mass = RoughCosmology.of(given).particle_mass(spacing)
    linear = None
    if tables := plan.models[run.evolve.labels["cosmology"]].own_tables:
        a = np.clip(1 / (1 + redshift), tables.a[0], tables.a[-1])  # the run's own check refuses a time beyond them
        linear = np.column_stack([tables.k, tables.power_cb(tables.k, a)])
        mass = tables.Omega_cb * CRITICAL_DENSITY * spacing**3
    return Simulated.from_history(
        history, linear, box=given["size"], spacing=spacing, particle_mass=mass, redshift=redshift
    )


def _range(low: Array, high: Array, verdict: dict[str, Array]) -> str:
    trusted = verdict["trusted"]
    ends = (low[trusted].min(), high[trusted].max()) if trusted.any() else ()
    return " to ".join(f"{float(f'{end:.2g}'):g}".replace("e+", "e") for end in ends) or "none"


def _spectrum(run: Simulated, *, in_redshift_space: bool = False) -> tuple[Array, Array, dict[str, Array]]:
    shells = np.arange(1 + in_redshift_space, max(run.initial.particles, 3))
    k, k_lo = 2 * np.pi / run.box * shells, 2 * np.pi / run.box * (shells - 0.5)
    return k, k, rows.spectrum(run, {"k": k, "k_lo": k_lo}, in_redshift_space=in_redshift_space)


def _separations(run: Simulated, x: str, most: float) -> dict[str, Any]:
    edges = np.geomspace(min(0.1 * run.spacing, most / 2), most, 41)
    centres = np.sqrt(edges[1:] * edges[:-1])
    return {f"{x}_lo": edges[:-1], f"{x}_hi": edges[1:], x: centres, "pairs": np.full(40, _MANY), "reason": ""}


def _correlation(run: Simulated) -> tuple[Array, Array, dict[str, Array]]:
    table: dict[str, Any] = _separations(run, "r", min(run.box / 2, 200)) | {
        "pair": "cb-cb",
        "method": np.full(40, "mesh"),
    }
    return table["r_lo"], table["r_hi"], rows.correlation(run, table | {"not_cleaned": "yet"})


def _projected(run: Simulated, pair: str) -> tuple[Array, Array, dict[str, Array]]:
    table: dict[str, Any] = _separations(run, "R", min(run.box / 4, 50))
    table |= {"pair": pair, "pi_max": min(run.box / 2, USUAL_PI_MAX), "adds_missing": True}
    return table["R_lo"], table["R_hi"], rows.projected(run, table)


def _redshift_pairs(run: Simulated) -> tuple[Array, Array, dict[str, Array]]:
    table: dict[str, Any] = _separations(run, "s", min(run.box / 2, 150)) | {"axis": "mean"}
    return table["s_lo"], table["s_hi"], rows.correlation_multipoles(run, table)


def _masses(run: Simulated, purpose: str) -> tuple[Array, Array, dict[str, Array]]:
    edges = 10 ** (np.arange(np.ceil(10 * np.log10(20 * run.particle_mass)), 162) / 10)
    edges = edges if len(edges) > 1 else run.particle_mass * np.array([20, 25])
    return edges[:-1], edges[1:], rows.by_mass(run, {"M_lo": edges[:-1], "M_hi": edges[1:]}, purpose)


def _densities(run: Simulated) -> tuple[Array, Array, dict[str, Array]]:
    """Return a sample's range of number densities, from a hundred haloes in the box to all the resolved haloes."""
    least = min(halos.least_mass(run, "sample"), 1e18)
    most = halos.expected_halos(run, np.geomspace(least, 1e4 * least, 81)).sum()
    ends = np.array([[100.0], [most]]) / run.box**3
    return ends[0], ends[1], {"trusted": ends[1] >= ends[0]}


_COLUMNS: dict[str, tuple[str, Callable[[Simulated], tuple[Array, Array, dict[str, Array]]]]] = {
    "k of P": ("power", _spectrum),
    "k of P0": ("multipoles", lambda run: _spectrum(run, in_redshift_space=True)),
    "r of xi_raw": ("correlation", _correlation),
    "M of dn_dlnM": ("mass_function", lambda run: _masses(run, "mass function")),
    "density of a sample": ("halos", _densities),
    "R of wp": ("projected", lambda run: _projected(run, "halo-halo")),
    "R of DeltaSigma": ("projected", lambda run: _projected(run, "halo-cb")),
    "s of xi0": ("correlation_multipoles", _redshift_pairs),
    "M of properties": ("halo_properties", lambda run: _masses(run, "properties")),
    "M of shapes": ("shapes", lambda run: _masses(run, "shape")),
}

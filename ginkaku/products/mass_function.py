"""The mass functions of central haloes."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.overdensities import name_of
from ginkaku.base.units import GRAVITY
from ginkaku.halos.settings import HaloSettings, MassDefinition
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product
from ginkaku.pipeline.tables import DENSITY, MASS_BINS, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ginkaku.halos.catalogue import Halos
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas, Series

log = logging.getLogger(__name__)

_FEWEST_HALOS = 4  # in a bin or a stack that is drawn
_LEAST_SIGNAL = 5  # of a shell's density, over its error
_SLOPE_NOISE = 3.0  # the error of the filter's slope, over the relative error of one shell
_NFW_PEAK = (2.163, 0.2162)  # r_vmax / r_s, and V_max^2 / (4 pi G rho_s r_s^2)
_STACKED = 100  # the central haloes of a series' first run with the highest V_max
_SEARCHED = 100_000  # the heaviest haloes, among which those are


class MassFunction(Product[HaloSettings]):
    """Count central haloes by mass."""

    name, comes_with, settings_class, needs = "mass_function", "halos", HaloSettings, ("halos",)
    options, curve_settings = ("overdensities", "correction", "satellites"), ("overdensities",)
    plot = Plot("halos", "Haloes", also=("halos",))
    tables = {
        "mass_function": Table(
            "a bin of 0.1 dex in mass, from 20 particles up",
            {
                "delta": Column("the overdensity. It is text, such as `200m`, if any of the product's has a name"),
                **MASS_BINS,
                "halos": Column("the number of central haloes", dtype=int),
                "dn_dlnM": Column("their number density for each unit of ln M", DENSITY),
                "error": Column("the Poisson error of `dn_dlnM`", DENSITY),
                "jackknife_error": Column("its error from leaving out each of 27 parts of the box", DENSITY),
                "n_above": Column("the number density of all above `M_lo`", DENSITY),
                "tinker": Column("the fit of Tinker et al. (2008), or NaN where it does not apply", DENSITY),
                "resolved": Column("whether haloes of mass `M_lo` have enough particles", dtype=bool),
                **TRUST,
            },
            Curves("M", ("delta",), statistics={"dn_dlnM": "mass function"} | over("none", "n_above halos tinker")),
        )
    }

    def identity(self, settings: HaloSettings) -> dict[str, Any]:
        return settings.model_dump(mode="json", include=set(self.options))

    def command_defaults(self, inputs: "SnapshotInputs") -> dict[str, Any]:
        return {key: inputs.halos.provenance.settings[key] for key in ("correction", "satellites")}

    def measure(self, inputs: "SnapshotInputs", settings: HaloSettings) -> Result:
        from ginkaku.compute.messages import from_root, largest, share_of, shared_errors, total
        from ginkaku.halos import mass_function, vicinity
        from ginkaku.halos.masses import split, split_columns

        comm, halos, deltas = inputs.comm, inputs.halos, settings.overdensities
        mine, histograms = share_of(comm, halos.rows), []
        with shared_errors(comm):
            table, raws = halos.read(split_columns(settings.satellites), mine), halos.raw_masses(deltas, mine)
        for delta, raw in zip(deltas, raws, strict=True):
            definition = MassDefinition(delta=delta, correction=settings.correction, satellites=settings.satellites)
            masses = split(table, raw, halos.epoch, definition, halos.radii[-1], partial(vicinity.outranked, comm))
            with shared_errors(comm):
                central, regions = halos.centrals(table, masses, delta)
            edges = mass_function.mass_bins(halos.epoch, largest(comm, central.max(initial=0))[0])
            histograms.append((edges, total(comm, mass_function.count_by_region(central, regions, edges)), delta))
        curves = from_root(comm, lambda: [halos.mass_function(*each) for each in histograms])
        if any(isinstance(delta, str) for delta in deltas):  # a column cannot mix numbers and text
            for curve, delta in zip(curves, deltas, strict=True):
                curve["delta"] = np.full(len(curve["M"]), name_of(delta))
        rows = {name: np.concatenate([curve[name] for curve in curves]) for name in curves[0]}
        if np.isnan(rows["tinker"]).all():
            log.info("there is no fit to compare with: that needs linear theory, no delta_b, and Delta of 200 to 3200")
        return Result(rows)

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Mass functions count central haloes by their spherical-overdensity masses."

    def cost(self, task: Task) -> Cost:
        count, deltas = halos_of(task).count, len(task.settings["overdensities"])
        return Cost(
            6e-6 * deltas * count,
            50e6 + (240 + 8 * deltas) * count,
            18e3 + 5e3 * deltas,
            serial_seconds=1,
            exchanges=12 * deltas,
            batch_bytes=3e3 * min(count, 8192),
            file_bytes=300 * count,
        )

    def draw(self, canvas: "Canvas") -> None:
        """Draw the mass functions against a fit, and a stacked profile against NFW's."""
        from ginkaku.halos.catalogue import Halos

        everything, catalogues = canvas.series(self.name), canvas.products("halos", canvas.redshift)
        (counts, density), (ratio, slope) = canvas.panels(2, 2, (11, 6.5), sharex="col", height_ratios=(2, 1))
        delta = min((series.rows["delta"].iloc[0] for series in everything), default=200)
        for series in everything:
            _draw_counts(counts, ratio, series, delta)
            path = catalogues.loc[catalogues["run"] == series.rows["run"].iloc[0], "path"].iloc[0]
            _draw_stack(density, slope, Halos(canvas.catalogue.folder / path), series)
        logarithmic, lacking = {"xscale": "log", "yscale": "log"}, "too few haloes"
        title = "Mass function (lines: Tinker et al. 2008; open: not trusted)"
        canvas.finish(counts, lacking, title=title, ylabel="dn / d ln M  [(h/Mpc)³]", **logarithmic)
        canvas.finish(ratio, "no fit", xlabel=f"M{name_of(delta)}  [Msun/h]", ylabel="over the fit", ylim=(0.4, 1.6))
        title = f"Up to {_STACKED} centrals of highest V_max (dotted: NFW)"
        canvas.finish(density, lacking, title=title, ylabel="density  [(Msun/h) / (Mpc/h)³]", **logarithmic)
        canvas.finish(slope, lacking, xlabel="r  [Mpc/h]", ylabel="d ln density / d ln r", ylim=(-5, 0.5))
        ratio.axhline(1, color="grey", linewidth=0.8)
        canvas.explain(f"Haloes at z = {canvas.redshift:g}", markers=True)


def _draw_counts(upper: "Axes", lower: "Axes", series: "Series", delta: float | str) -> None:
    bins = series.rows[series.rows["delta"] == delta].groupby("M")
    mean = bins[["dn_dlnM", "tinker"]].mean().assign(halos=bins["halos"].sum(), trusted=bins["trusted"].all())
    mean = mean[mean["halos"] >= _FEWEST_HALOS]
    if mean.empty:
        return
    upper.plot(mean.index, mean["tinker"], **series.style)
    for trusted, part in mean.groupby("trusted"):
        style: dict[str, Any] = {
            "fmt": series.marker,
            "color": series.colour,
            "markersize": 3.5,
            "fillstyle": "full" if trusted else "none",
        }
        for axes, values in ((upper, part["dn_dlnM"]), (lower, (part["dn_dlnM"] / part["tinker"]).dropna())):
            axes.errorbar(values.index, values, values / np.sqrt(part["halos"][values.index]), linewidth=0.6, **style)


def _draw_stack(upper: "Axes", lower: "Axes", halos: "Halos", series: "Series") -> None:
    """Draw a stack with its Poisson errors, and the mean of the NFW profiles that have the same V_max and radius."""
    centrals = halos.select(["id", "vmax", "r_vmax", "R_vir"], rows=slice(_SEARCHED), where="central_200m")
    chosen = centrals.nlargest(_STACKED, "vmax")
    if len(chosen) < _FEWEST_HALOS:
        return
    epoch = centrals.attrs["notes"]["epoch"]
    stack = halos.profile(chosen["id"]).query(f"density > {_LEAST_SIGNAL} * error").set_index("r")
    stack = stack[stack.index > 2 * epoch["softening"]]
    for axes, values, errors in (
        (upper, stack["density"], stack["error"]),
        (lower, stack["slope"], _SLOPE_NOISE * stack["error"] / stack["density"]),
    ):
        axes.plot(values, **series.style)
        axes.fill_between(values.index, values - errors, values + errors, color=series.colour, alpha=0.25, linewidth=0)
    r = stack.index[stack.index < chosen["R_vir"].mean()].to_numpy()
    if len(r) > 2:
        scales = chosen["r_vmax"].to_numpy()[:, None] / _NFW_PEAK[0]
        densities = (
            epoch["a"] * chosen["vmax"].to_numpy()[:, None] ** 2 / (4 * np.pi * _NFW_PEAK[1] * GRAVITY * scales**2)
        )
        nfw = (densities / (r / scales * (1 + r / scales) ** 2)).mean(axis=0)
        upper.plot(r, nfw, color=series.colour, linestyle=":", linewidth=1)
        lower.plot(r, np.gradient(np.log(nfw), np.log(r)), color=series.colour, linestyle=":", linewidth=1)

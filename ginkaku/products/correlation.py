"""Correlation functions, with the propagators and cleaned spectra that come with them."""

import logging
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.clustering.settings import ROOM_FOR_PEAK, CorrelationSettings, mesh_for
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.pipeline.abundance import unfit_samples
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import (
    LENGTH,
    MODES,
    PAIR,
    POWER,
    SAMPLE_DENSITY,
    TRUST,
    VOLUME_BIAS,
    WAVENUMBER,
    Column,
    Curves,
    Result,
    Table,
    over,
)
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas, Series

log = logging.getLogger(__name__)

_PAIRS = ("cb-cb", "halo-cb", "halo-halo")
_LACKING = "nothing is trusted"
_STATE = {
    "not_cleaned": Column("why there is no cleaning, or empty", dtype=str),
    **SAMPLE_DENSITY,
    **TRUST,
    **VOLUME_BIAS,
}
_CORRELATION = Table(
    "a bin of separation",
    {
        **PAIR,
        "r_lo r_hi r": Column("the bin's edges, and its mean separation by volume", LENGTH),
        "xi": Column("the correlation function, cleaned of sample variance"),
        "xi_raw": Column("the raw estimate"),
        "method": Column("what the raw estimate is from: `pairs`, `mesh` or `both`", dtype=str),
        "pairs": Column("the number of pairs that were counted: those below `counted_to` in the notes", dtype=int),
        "xi_mesh": Column("the estimate from the mesh alone, where that resolves it"),
        "xi_linear xi_linear_run": Column("linear theory with the fitted biases: the mean, and of this run's modes"),
        "xi_tree": Column("the transform of G_i G_j P_L"),
        "T1 T2": Column("the paper's transition functions"),
        "model_error": Column("the error of the model that is part of `xi`"),
        **_STATE,
        "raw_trusted": Column("the flag of `xi_raw` and `xi_mesh`", dtype=bool),
    },
    Curves(
        "r",
        ("pair", "sample"),
        statistics=over("correlation", "xi xi_raw xi_mesh xi_linear xi_tree"),
        flags=dict.fromkeys(("xi_raw", "xi_mesh"), "raw_trusted"),
        cleaned=("xi",),
    ),
)
_PROPAGATOR = Table(
    "a shell of modes",
    {
        "tracer": Column("`cb`, or a sample's name", dtype=str),
        "k": Column("the mean wavenumber of the shell's modes", WAVENUMBER),
        "G error": Column("the propagator, which is the cross spectrum with the linear field over its power"),
        **MODES,
        "G_fit": Column("the fit (bias + b k^4) exp(-(c k)^d)"),
        "bias bias_error": Column("the linear bias, from that fit"),
        "b": Column("a parameter of the fit", "(Mpc/h)^4"),
        "c": Column("a parameter of the fit", LENGTH),
        "d": Column("a parameter of the fit"),
        **TRUST,
    },
    Curves("k", ("tracer",), statistics=over("none", "G G_fit bias")),
)
_CLEAN_POWER = Table(
    "a wavenumber",
    {
        **PAIR,
        "k": Column("the wavenumber", WAVENUMBER),
        "P": Column("the spectrum, cleaned of sample variance", POWER),
        "P_fft": Column("the plain estimate on the finest mesh", POWER),
        **MODES,
        "shot_noise": Column("the shot noise, which is left in `cb-cb` and subtracted from `halo-halo`", POWER),
        **_STATE,
        "fft_trusted": Column("the flag of `P_fft`, which ends by half the mesh's Nyquist wavenumber", dtype=bool),
    },
    Curves("k", ("pair", "sample"), statistics=over("spectrum", "P"), flags={"P_fft": "fft_trusted"}, cleaned=("P",)),
)


class Correlation(Product[CorrelationSettings]):
    """Measure correlation functions, and clean them of sample variance where that can be done."""

    name, command, settings_class, needs = "correlation", "correlate", CorrelationSettings, ("snapshot", "halos")
    curve_settings, plot = ("samples",), Plot("correlation", "Correlations")
    works_without_samples = True
    tables = {"correlation": _CORRELATION, "propagator": _PROPAGATOR, "clean_power": _CLEAN_POWER}

    def resolve(self, setup: Setup[CorrelationSettings]) -> CorrelationSettings:
        setup.settings.layout(setup.size, setup.count)
        return setup.settings

    def measure(self, inputs: "SnapshotInputs", settings: CorrelationSettings) -> dict[str, Result]:
        from ginkaku.clustering.correlations import Correlator
        from ginkaku.clustering.hybrid import enclosed_by_spectrum
        from ginkaku.clustering.spectra import InterlacedMesh
        from ginkaku.pipeline.linear_field import linear_field_of
        from ginkaku.spatial.assignment import tiles_for
        from ginkaku.spatial.domains import Migration

        comm, snapshot, layout = inputs.comm, inputs.snapshot, settings.layout(inputs.box, inputs.count)
        from_spectrum = None
        if layout.counted_to("cb-cb") < layout.x_1("cb-cb"):
            mesh = InterlacedMesh(comm, mesh_for(inputs.box, inputs.count), inputs.box)  # the default one of `power`
            from_spectrum = partial(enclosed_by_spectrum, mesh, snapshot.power_sums(mesh), inputs.count)
        positions, chosen = snapshot.positions(), inputs.choose(settings.samples)
        domains, tiles = snapshot.domains(positions), tiles_for(max(layout.meshes.values()))
        positions = Migration(comm, domains, positions, tiles)(positions)
        correlator = Correlator(comm, domains, layout, linear_field_of(snapshot.file, snapshot.theory))
        matter, run = correlator.add_matter(positions, from_spectrum), snapshot.simulated
        for name, sample in chosen.items():
            centres = Migration(comm, domains, sample.objects.positions, tiles)(sample.objects.positions)
            correlator.add_halos(
                name, centres, matter, obstacle=sample.obstacle, reason=sample.reason, is_filled=sample.is_filled
            )
        for pair, reason in correlator.notes["not_cleaned"].items():
            log.warning("warning: %s is not cleaned, so only its raw estimate is given: %s", pair, reason)
        notes = correlator.notes | {"meshes": layout.meshes, "x_1": {pair: layout.x_1(pair) for pair in layout.meshes}}
        notes["counted_to"] = {pair: layout.counted_to(pair) for pair in layout.meshes}
        notes["samples"] = {
            name: {"halos": sample.total, "threshold": sample.threshold, "reason": sample.reason}
            for name, sample in chosen.items()
        }
        return {
            "propagator": Result([each | trust.propagator(run, each) for each in correlator.propagators], notes),
            "clean_power": Result([each | trust.clean_power(run, each) for each in correlator.spectra], notes),
            "correlation": Result([each | trust.correlation(run, each) for each in correlator.correlations], notes),
        }

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Correlation functions join pair counts to a mesh estimate, and are cleaned with the propagator."

    def cost(self, task: Task) -> Cost:
        count, box = task.particles, task.run["size"]
        layout = CorrelationSettings.parse(task.settings).layout(box, count)
        reach, mesh, pairs = layout.counted_to("cb-cb"), layout.meshes["cb-cb"], 1 + 2 * len(task.settings["samples"])
        near = count**2 / 2 * 4 * math.pi / 3 * (reach / box) ** 3 * (1 + (8 / reach) ** 1.5)
        # Beyond 20 Mpc/h the bins are narrow, and each pair is compared with more edges.
        pair_seconds = 1e-9 * min(max(reach / 25, 1), 3)
        fine = mesh_for(box, count) if reach < layout.x_1("cb-cb") else 0
        return Cost(
            pair_seconds * near + 4e-7 * (mesh**3 + 2 * count),
            50e6 + SNAPSHOT_BYTES * count + max(50 * count + 24 * mesh**3, 20 * count + 12.5 * fine**3),
            6e4 + pairs * (18e3 + 140 * mesh),
            serial_seconds=0.5 * pairs,  # every rank does all of the cleaning
            exchanges=30 * pairs,
            mesh=mesh,
            snapshot_bytes=12 * count,
        )

    def warnings(self, task: Task) -> Iterator[str]:
        """Warn of the clear cases. The estimates are rough, so the jobs tell of the others."""
        if task.run["size"] / 2 < 0.9 * ROOM_FOR_PEAK * RoughCosmology.of(task.run).sound_horizon:
            yield "the box is too small for the acoustic scale, so nothing will be cleaned"
            return
        for name in unfit_samples(task):
            yield f"there will be too few haloes for the sample '{name}', so it will not be cleaned"

    def draw(self, canvas: "Canvas") -> None:
        """Draw a column for each pair that has trusted rows, of the first sample that has any."""
        correlations, spectra, samples = canvas.series(self.name), canvas.series("clean_power"), dict[str, str]()
        for series in correlations:
            for pair, name in series.rows.query("trusted").groupby("pair")["sample"].min().items():
                samples[str(pair)] = min(samples.get(str(pair), name), name)
        pairs = [pair for pair in _PAIRS if pair in samples] or ["cb-cb"]
        panels = canvas.panels(3, len(pairs), (1.5 + 4.2 * len(pairs), 10)).T
        for pair, (near, far, power) in zip(pairs, panels, strict=True):
            for series, of_spectra in zip(correlations, spectra, strict=True):
                _draw_correlation(near, far, series.where(pair=pair, sample=samples.get(pair)))
                _draw_spectrum(power, of_spectra.where(pair=pair, sample=samples.get(pair)), pair)
            canvas.finish(near, _LACKING, title=pair, xlabel="r  [Mpc/h]", ylabel="ξ", xscale="log", yscale="log")
            canvas.finish(far, _LACKING, xlabel="r  [Mpc/h]", ylabel="r² ξ  [(Mpc/h)²]")
            canvas.finish(power, _LACKING, xlabel="k  [h/Mpc]", ylabel="P  [(Mpc/h)³]", xscale="log", yscale="log")
        legend = "(bold: cleaned; faint: raw; dotted: linear theory with the fitted bias)"
        canvas.explain(f"Correlations at z = {canvas.redshift:g}\n{legend}")


def _draw_correlation(near: "Axes", far: "Axes", series: "Series") -> None:
    styles: dict[tuple[str, str], dict[str, Any]] = {
        ("xi_raw", "raw_trusted"): {"alpha": 0.5, "linewidth": 0.7},
        ("xi", "trusted"): {"linewidth": 1.4},
        ("xi_linear", "trusted"): {"linestyle": ":", "elinewidth": 0},
    }
    for (column, flag), style in styles.items():
        curve = series.mean("r", column, flag)
        series.draw(near, curve[curve["mean"] > 1e-3], **style)
        series.draw(far, curve, curve.index.to_numpy() ** 2, **style)


def _draw_spectrum(axes: "Axes", series: "Series", pair: str) -> None:
    """Draw the plain and the cleaned spectrum, and linear theory times the fitted biases."""
    series.draw(axes, series.mean("k", "P_fft", "fft_trusted").query("mean > 0"), alpha=0.5, linewidth=0.7)
    series.draw(axes, series.mean("k", "P").query("mean > 0"), linewidth=1.4)
    shells = series.rows.query("trusted")
    if len(shells) and (linear := series.linear_power()):
        first, k = shells.iloc[0], np.unique(shells["k"])
        chosen = {"run": list(shells["run"].unique()), "redshift": first["redshift"], "tracer": first["sample"] or "cb"}
        bias = series.catalogue.load("propagator", columns=["bias"], **chosen)["bias"].mean() ** _PAIRS.index(pair)
        axes.plot(k, bias * linear(k), color=series.colour, linestyle=":", linewidth=1)

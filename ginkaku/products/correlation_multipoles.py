"""Correlation functions of samples in redshift space."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.clustering.settings import Edges, check_within_box, tenths_of_a_decade
from ginkaku.pipeline.abundance import HALO_BYTES, halos_of, sample_sizes, sample_warnings
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import AXIS, LENGTH, PAIR, SAMPLE_DENSITY, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

_LINEAR_BINS = range(25, 151, 5)  # Mpc/h; below them there are ten to a decade


class CorrelationMultipoleSettings(SampleOptions):
    """The `correlation_multipoles` key of a spec."""

    bins: Edges | None = None

    def edges(self, box: float) -> list[float]:
        if self.bins:
            check_within_box(box, "correlation_multipoles.bins", self.bins[-1])
            return self.bins
        usual = [*tenths_of_a_decade(min(0.5, box / 8), 20), *map(float, _LINEAR_BINS)]
        return [edge for edge in usual if edge <= box / 2]


class CorrelationMultipoles(Product[CorrelationMultipoleSettings]):
    """Measure xi0, xi2 and xi4 of samples in redshift space."""

    name, settings_class, needs = "correlation_multipoles", CorrelationMultipoleSettings, ("halos",)
    curve_settings, plot = ("samples",), Plot("correlation_multipoles", "Redshift-space correlations")
    tables = {
        "correlation_multipoles": Table(
            "a bin of separation",
            {
                **PAIR,
                **AXIS,
                "s_lo s_hi s": Column("the bin's edges, and its mean separation by volume", LENGTH),
                "xi0 xi2 xi4": Column("the multipoles of the correlation function"),
                "pairs": Column("the number of pairs, summed over the axes in the `mean`", dtype=int),
                **SAMPLE_DENSITY,
                **TRUST,
            },
            Curves("s", ("pair", "sample", "axis"), statistics=over("correlation", "xi0 xi2 xi4")),
        )
    }

    def resolve(self, setup: Setup[CorrelationMultipoleSettings]) -> CorrelationMultipoleSettings:
        setup.settings.require_samples().edges(setup.size)
        return setup.settings

    def measure(self, inputs: "SnapshotInputs", settings: CorrelationMultipoleSettings) -> Result:
        from ginkaku.clustering.redshift_pairs import correlation_multipoles

        inputs.check_expansion()
        chosen, edges = inputs.choose(settings.samples), np.array(settings.edges(inputs.box))
        rows = [
            curve | trust.correlation_multipoles(inputs.simulated, curve)
            for sample in inputs.tracers(chosen)
            for curve in correlation_multipoles(inputs.comm, sample, inputs.box, edges)
        ]
        return Result(rows, inputs.notes_on(chosen))

    def method(self, settings: Mapping[str, Any]) -> str:
        return "The multipoles of correlation functions are from exact pair counts."

    def cost(self, task: Task) -> Cost:
        sizes, box, halos = sample_sizes(task), task.run["size"], halos_of(task).count
        volume = 4 * math.pi / 3 * (CorrelationMultipoleSettings.parse(task.settings).edges(box)[-1] / box) ** 3
        pairs, memory = sum(size**2 / 2 * volume for size in sizes), HALO_BYTES * (halos + sum(sizes))
        return Cost(3 * 5e-9 * pairs + 4e-6 * halos, memory, 2e4 + 8e3 * len(sizes), exchanges=40 * len(sizes))

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

    def draw(self, canvas: "Canvas") -> None:
        panels = [("axis == 'mean'", f"xi{order}", 2, f"s² ξ{order}  [(Mpc/h)²]") for order in (0, 2, 4)]
        canvas.draw_sample(self.name, "s", panels, "Correlations in redshift space")

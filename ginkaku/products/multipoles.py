"""Power spectra in redshift space."""

from collections.abc import Iterable, Mapping
from math import comb
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from ginkaku.clustering.sample_settings import MatterOptions
from ginkaku.clustering.settings import ShellEdges, Side, mesh_for
from ginkaku.pipeline.abundance import control_seconds, sample_warnings, spectra_cost
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import (
    CV_VARIANCE,
    MULTIPOLES,
    PAIR,
    POWER,
    SAMPLE_DENSITY,
    TRUST,
    Column,
    Curves,
    Result,
    Table,
    over,
)
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas


class MultipoleSettings(MatterOptions):
    """The `multipoles` key of a spec."""

    mesh: Side = None
    cross_samples: Annotated[bool, Field(description="also cross each sample with each other one")] = True
    bins: ShellEdges | None = None

    silent_defaults = ("bins",)

    def side(self, box: float, count: int) -> int:
        """Return the cells along a side of the mesh, for a snapshot of `count` particles."""
        return mesh_for(box, count, self.mesh, self.bins, "multipoles.")


class Multipoles(Product[MultipoleSettings]):
    """Measure P0, P2 and P4 in redshift space, of matter, samples and their crosses."""

    name, settings_class = "multipoles", MultipoleSettings
    needs: tuple[str, ...] = ("snapshot", "subsample", "halos")
    curve_settings, plot = ("samples", "cross_samples"), Plot("multipoles", "Redshift-space spectra")
    works_without_samples = True
    tables = {
        "multipoles": Table(
            "a shell of one spectrum",
            {
                **PAIR,
                "pair": Column("`cb-cb`, `halo-cb` or `halo-halo` for any sample, or `cross` for two", dtype=str),
                **MULTIPOLES,
                **SAMPLE_DENSITY,
                **TRUST,
                "P0_cv P2_cv P4_cv": Column("the multipoles without the noise that control variates explain", POWER),
                **CV_VARIANCE,
            },
            Curves(
                "k", ("pair", "sample", "axis"), statistics=over("spectrum", "P0 P2 P4"), controlled=("P0", "P2", "P4")
            ),
        )
    }

    def resolve(self, setup: Setup[MultipoleSettings]) -> MultipoleSettings:
        setup.settings.side(setup.size, setup.count)
        return setup.settings

    def measure(self, inputs: "SnapshotInputs", settings: MultipoleSettings) -> Result:
        from ginkaku.clustering.control_variates import Control
        from ginkaku.clustering.multipoles import measure_multipoles
        from ginkaku.clustering.spectra import InterlacedMesh

        inputs.check_expansion()
        matter, chosen, count = inputs.matter(), inputs.choose(settings.samples), inputs.count
        mesh = InterlacedMesh(inputs.comm, settings.side(inputs.box, count), inputs.box, settings.bins)
        run, samples = inputs.simulated, inputs.tracers(chosen)
        control = Control(mesh, run, inputs.epoch.growth_rate, samples=bool(samples)) if run.knows_phases else None
        curves = measure_multipoles(mesh, matter, samples, count, cross_samples=settings.cross_samples, control=control)
        rows = [curve | trust.spectrum(run, curve, in_redshift_space=True) for curve in curves]
        return Result(rows, inputs.notes_on(chosen) | {"mesh": mesh.fft.side})

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Redshift-space spectra are for a distant observer, and are corrected for the mesh's sampling of mu."

    def cost(self, task: Task) -> Cost:
        settings = MultipoleSettings.parse(task.settings)
        samples, side = len(settings.samples), settings.side(task.run["size"], task.run["particles"] ** 3)
        held, crosses = (samples, comb(samples, 2)) if settings.cross_samples else (min(samples, 1), 0)
        cost = spectra_cost(task, side, 1 + samples, 1 + held, 1 + 2 * samples + crosses)
        return cost._replace(core_seconds=cost.core_seconds + control_seconds(task, 6 if samples else 3))

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

    def draw(self, canvas: "Canvas") -> None:
        panels = [
            (f"pair == '{pair}' and axis == 'mean'", column, 1, f"k {column}, {pair}  [(Mpc/h)²]")
            for pair in ("cb-cb", "halo-halo")
            for column in ("P0", "P2", "P4")
        ]
        canvas.draw_sample(self.name, "k", panels, "Spectra in redshift space")

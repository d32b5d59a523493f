"""The number density of samples."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.pipeline.abundance import HALO_BYTES, halos_of, sample_warnings
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Product, Setup
from ginkaku.pipeline.tables import SAMPLE_DENSITY, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust.halos import HALO_TOLERANCE
from ginkaku.trust.rows import verdict

if TYPE_CHECKING:
    from ginkaku.base.arrays import Curve
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs


class DensitySettings(SampleOptions):
    """The `number_density` key of a spec."""


class NumberDensity(Product[DensitySettings]):
    """Count each sample's haloes or galaxies, for a fit that includes their number density."""

    name, settings_class, needs, curve_settings, plot = (
        "number_density",
        DensitySettings,
        ("halos",),
        ("samples",),
        None,
    )
    tables = {
        "number_density": Table(
            "a sample",
            {"sample": Column("its name", dtype=str), **SAMPLE_DENSITY, **TRUST},
            Curves("sample", statistics=over("none", "density")),
        )
    }

    def resolve(self, setup: Setup[DensitySettings]) -> DensitySettings:
        return setup.settings.require_samples()

    def measure(self, inputs: "SnapshotInputs", settings: DensitySettings) -> Result:
        chosen = inputs.choose(settings.samples)
        rows = [self._row(name, own.total / inputs.box**3, own.reason) for name, own in chosen.items()]
        return Result(rows, inputs.notes_on(chosen))

    def _row(self, name: str, density: float, reason: str) -> "Curve":
        return {"sample": name, "density": density} | verdict(1, HALO_TOLERANCE, given=reason)

    def cost(self, task: Task) -> Cost:
        halos = halos_of(task).count
        return Cost(4e-6 * halos * len(task.settings["samples"]), 2 * HALO_BYTES * halos, 3e4, exchanges=20)

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

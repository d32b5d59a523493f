"""The projected clustering and the lensing of samples."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.units import CRITICAL_DENSITY
from ginkaku.clustering.sample_settings import MatterOptions
from ginkaku.clustering.settings import Edges, check_within_box, tenths_of_a_decade
from ginkaku.pipeline.abundance import HALO_BYTES, halos_of, particles_read, sample_sizes, sample_warnings
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import LENGTH, PAIR, SAMPLE_DENSITY, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust
from ginkaku.trust.volume import missing_projected

if TYPE_CHECKING:
    from ginkaku.clustering.projections import Matter
    from ginkaku.halos.stored import StoredHalos
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

USUAL_PI_MAX = 60.0
_WIDEST_RING = 51.0
_SURFACE_DENSITY = "h Msun/pc^2"
_STATISTICS = "wp DeltaSigma wp_x wp_y wp_z DeltaSigma_x DeltaSigma_y DeltaSigma_z"


class ProjectedSettings(MatterOptions):
    """The `projected` key of a spec."""

    bins: Edges | None = None
    pi_max: Annotated[float | None, Field(gt=0, description="in Mpc/h, along the line of sight")] = None

    def edges(self, box: float) -> list[float]:
        widest = min(_WIDEST_RING, box / 4)
        return self.bins or tenths_of_a_decade(min(0.1, widest / 2), widest)


class Projected(Product[ProjectedSettings]):
    """Measure wp and Delta Sigma of samples."""

    name, settings_class, needs = "projected", ProjectedSettings, ("snapshot", "subsample", "halos")
    curve_settings, plot = ("samples",), Plot("projected", "Clustering and lensing")
    tables = {
        "projected": Table(
            "a ring. The pair `halo-halo` has wp, and `halo-cb` has Delta Sigma",
            {
                **PAIR,
                "R_lo R_hi R": Column("the ring's edges, and its middle", LENGTH),
                "wp": Column("the integral of xi in redshift space from -`pi_max` to `pi_max`", LENGTH),
                "DeltaSigma": Column("the comoving excess surface density of all matter", _SURFACE_DENSITY),
                "pairs": Column("the number of pairs, summed over the three axes", dtype=int),
                "wp_x wp_y wp_z": Column("`wp` along one axis; `wp` itself is their mean", LENGTH),
                "DeltaSigma_x DeltaSigma_y DeltaSigma_z": Column("the same of `DeltaSigma`", _SURFACE_DENSITY),
                "wp_added": Column("the part of `wp` that the box lacks, and that linear theory has added", LENGTH),
                "pi_max": Column("the limit of the integral", LENGTH),
                **SAMPLE_DENSITY,
                **TRUST,
            },
            Curves("R", ("pair", "sample"), statistics=over("correlation", _STATISTICS)),
        )
    }

    def resolve(self, setup: Setup[ProjectedSettings]) -> ProjectedSettings:
        given, box = setup.settings.require_samples(), setup.size
        if given.bins and given.bins[0] == 0:
            raise GinkakuError("projected.bins: Delta Sigma needs a first edge above 0")
        check_within_box(box, "projected.bins", given.edges(box)[-1])
        check_within_box(box, "projected.pi_max", given.pi_max or 0)
        return given.model_copy(update={"pi_max": given.pi_max or min(USUAL_PI_MAX, box / 2)})

    def extras(self, setup: Setup[ProjectedSettings]) -> dict[str, Any]:
        return {"pi_max_shrinks": setup.settings.pi_max is None and setup.size < 2 * USUAL_PI_MAX}

    def measure(self, inputs: "SnapshotInputs", settings: ProjectedSettings) -> Result:
        from ginkaku.clustering.projections import measure_projected

        assert settings.pi_max
        matter, chosen, box = self._matter(inputs, settings.pi_max), inputs.choose(settings.samples), inputs.epoch.box
        edges = np.array(settings.edges(box))
        curves = measure_projected(inputs.comm, matter, inputs.tracers(chosen), box, edges, settings.pi_max)
        return Result([curve | trust.projected(inputs.simulated, curve) for curve in curves], inputs.notes_on(chosen))

    def _matter(self, inputs: "SnapshotInputs", pi_max: float) -> "Matter":
        from ginkaku.clustering.projections import Matter
        from ginkaku.compute.messages import shared_errors

        inputs.check_expansion()
        halos, run = inputs.halos, inputs.simulated
        density = inputs.epoch.particle_mass * inputs.count / inputs.epoch.box**3
        with shared_errors(inputs.comm):
            gain = _gain_from_neutrinos(halos, density)
        missing = None if halos.linear is None else lambda R, bias: missing_projected(run, R, pi_max, bias)
        return Matter(inputs.matter(), inputs.count, density, gain, missing)

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Both wp and Delta Sigma are from exact pair counts, averaged over the three axes of the box."

    def cost(self, task: Task) -> Cost:
        count, sizes, box, halos = particles_read(task), sample_sizes(task), task.run["size"], halos_of(task).count
        area = math.pi * (ProjectedSettings.parse(task.settings).edges(box)[-1] / box) ** 2
        lensing = sum(sizes) * 2.5e-7 * (area * count) ** 0.5  # only the cells along the circles are read
        pairs = sum(size**2 * area * task.settings["pi_max"] / box for size in sizes)
        return Cost(
            0.8e-6 * count + 3 * (lensing + 3e-9 * pairs) + 4e-6 * halos,
            (SNAPSHOT_BYTES + 50) * count + HALO_BYTES * halos,
            3e4 + 6e3 * len(sizes),
            exchanges=60 * (1 + len(sizes)),
            snapshot_bytes=SNAPSHOT_BYTES * count,
        )

    def warnings(self, task: Task) -> Iterator[str]:
        yield from sample_warnings(task)
        if task.options["pi_max_shrinks"]:
            yield f"wp reaches only to pi_max = {task.settings['pi_max']:g} Mpc/h, which is half the box"

    def draw(self, canvas: "Canvas") -> None:
        panels = [
            ("pair == 'halo-halo'", "wp", 1, "R wp  [(Mpc/h)²]"),
            ("pair == 'halo-cb'", "DeltaSigma", 1, "R ΔΣ  [10⁶ Msun/pc]"),
        ]
        canvas.draw_sample(self.name, "R", panels, "Clustering and lensing")


def _gain_from_neutrinos(halos: "StoredHalos", density: float) -> Callable[[Array], Array] | None:
    """Return the excess density of all matter over that of cb, by linear theory. `density` is the mean one of cb."""
    if halos.linear is None:
        return None
    (k, cb, total), epoch = halos.linear.T, halos.epoch
    gains = epoch.Omega_m * CRITICAL_DENSITY / density * np.sqrt(total / cb)
    if np.allclose(gains, 1, rtol=0, atol=1e-4):
        return None
    return lambda wanted: np.interp(np.log(wanted), np.log(k), gains)

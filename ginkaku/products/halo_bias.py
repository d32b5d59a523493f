"""The linear bias of samples, and of central haloes by mass."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.sample_settings import MatterOptions, Sample
from ginkaku.pipeline.abundance import sample_warnings, spectra_cost
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import (
    MASS_BINS,
    POWER,
    SAMPLE_DENSITY,
    TRUST,
    WAVENUMBER,
    Column,
    Curves,
    Result,
    Table,
    over,
)
from ginkaku.pipeline.tasks import Task
from ginkaku.spatial.sizes import good_size
from ginkaku.trust import rows as trust
from ginkaku.trust.simulated import Simulated

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

_USUAL_K, _FEWEST_SHELLS = 0.15, 3
_BINS_A_DECADE = 4
_FIT = {
    "halos": Column("the number of objects", dtype=int),
    "bias": Column("b in the fit of delta = (b + c k^2) delta_cb to the modes"),
    "error": Column("the standard error of `bias`, from the residuals of that fit"),
    "curvature": Column("c in the fit", "(Mpc/h)^2"),
    "stochasticity": Column("the power of the residuals, shot noise included", POWER),
    "k_max": Column("the highest wavenumber in the fit", WAVENUMBER),
}


class BiasSettings(MatterOptions):
    """The `halo_bias` key of a spec."""

    k_max: Annotated[float | None, Field(gt=0, le=10, description="in h/Mpc; by default 0.15, or three shells")] = None

    def limit(self, box: float) -> float:
        least = _FEWEST_SHELLS * 2 * math.pi / box * (1 + 1e-9)
        if self.k_max and self.k_max < least:
            raise GinkakuError(
                f"halo_bias.k_max = {self.k_max:g} leaves this box too few modes: give {least * 1.01:.3g}"
            )
        return self.k_max or max(_USUAL_K, least)

    def side(self, box: float) -> int:
        """Return the cells along a side of a mesh whose Nyquist wavenumber is twice the limit."""
        return good_size(max(math.ceil(2 * self.limit(box) * box / math.pi), 16))


class HaloBias(Product[BiasSettings]):
    """Measure the linear bias of each sample, and of central haloes by mass."""

    name, settings_class, needs = "halo_bias", BiasSettings, ("snapshot", "subsample", "halos")
    curve_settings, plot, key_names = ("samples",), Plot("halo_bias", "Halo bias"), {"k_max": "bias_k_max"}
    references = ("Tinker, J. L. et al. 2010, ApJ 724, 878",)
    tables = {
        "halo_bias": Table(
            "a sample",
            {"sample": Column("its name", dtype=str), **SAMPLE_DENSITY, **_FIT, **TRUST},
            Curves("k_max", ("sample",), statistics=over("none", "bias")),
        ),
        "bias_by_mass": Table(
            "a quarter of a decade of `M200m`",
            {**MASS_BINS, **_FIT, "tinker": Column("the fit of Tinker et al. (2010) at `M`"), **TRUST},
            Curves("M", statistics=over("none", "bias")),
            option="by_mass",
        ),
    }

    def resolve(self, setup: Setup[BiasSettings]) -> BiasSettings:
        setup.settings.limit(setup.size)
        return setup.settings

    def measure(self, inputs: "SnapshotInputs", settings: BiasSettings) -> dict[str, Result]:
        from ginkaku.clustering.bias import fit_bias
        from ginkaku.clustering.spectra import InterlacedMesh
        from ginkaku.halos.relations import MassBins

        comm, run, k_max = inputs.comm, inputs.simulated, settings.limit(inputs.box)
        mesh = InterlacedMesh(comm, settings.side(inputs.box), inputs.box)
        particles = inputs.matter()
        matter = mesh.field(particles.positions)
        noise = inputs.box**3 * (1 / max(particles.count, 1) - 1 / inputs.count)
        is_noisy = noise > run.power(np.array([k_max]))[0]  # the fit's errors are then far from Gaussian
        obstacle = particles.reason or ("too few particles: the subsample is mostly noise" if is_noisy else "")

        def fitted(positions: Array) -> dict[str, Any]:
            count, lacking = comm.allreduce(len(positions)), dict.fromkeys(_FIT, np.nan)
            fit = (
                fit_bias(mesh, matter, mesh.field(positions), k_max, noise)
                if count > 1 and not particles.reason
                else {}
            )
            return lacking | fit | {"halos": count, "k_max": k_max}

        chosen, samples = inputs.choose(settings.samples), []
        for name, each in chosen.items():
            row = {"sample": name, "density": each.total / inputs.box**3} | fitted(each.objects.positions)
            samples.append(row | trust.halo_bias(run, k_max, np.array([each.reason or obstacle])))
        hosts = inputs.sampler.hosts(Sample(mass=1e3))
        bins = MassBins(comm, hosts.masses, inputs.epoch, _BINS_A_DECADE).columns()
        rows = [
            fitted(hosts.positions[(hosts.masses >= low) & (hosts.masses < high)])
            for low, high in zip(bins["M_lo"], bins["M_hi"], strict=True)
        ]
        by_mass = (
            bins | {name: np.array([row[name] for row in rows]) for name in _FIT} | {"tinker": _tinker(run, bins["M"])}
        )
        by_mass |= trust.halo_bias(
            run, k_max, trust.by_mass(run, bins | {"reason": obstacle}, "mass function")["reason"]
        )
        return {"halo_bias": Result(samples, inputs.notes_on(chosen)), "bias_by_mass": Result(by_mass)}

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Halo bias is fitted as (b + c k^2) times the matter's modes, and compared with Tinker et al. (2010)."

    def cost(self, task: Task) -> Cost:
        settings = BiasSettings.parse(task.settings)
        return spectra_cost(task, settings.side(task.run["size"]), 6 + len(settings.samples) // 3, 2, 1)

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

    def draw(self, canvas: "Canvas") -> None:
        by_mass, samples = canvas.panels(1, 2, (11, 4.6))[0]
        for axes, kind, x in ((by_mass, "bias_by_mass", "M"), (samples, "halo_bias", "sample")):
            for series in canvas.series(kind):
                curve, errors = series.mean(x, "bias"), series.rows.groupby(x)["error"]
                curve["error"] = (errors.mean() / np.sqrt(series.rows["realization"].nunique()))[curve.index]
                series.draw(axes, curve, marker=series.marker, linestyle="")
                if x == "M" and len(fit := series.mean(x, "tinker")):
                    axes.plot(fit["mean"], **series.style)
        canvas.finish(by_mass, "nothing is trusted", xlabel="M200m  [Msun/h]", ylabel="bias", xscale="log")
        canvas.finish(samples, "nothing is trusted", xlabel="sample")
        canvas.explain(f"Linear bias at z = {canvas.redshift:g} (lines: Tinker et al. 2010)", markers=True)


def _tinker(run: Simulated, masses: Array) -> Array:
    """Return the bias by equation 6 of Tinker et al. (2010), at an overdensity of 200."""
    collapse, y = 1.686, math.log10(200)
    peak, cut = collapse / run.sigma(masses), math.exp(-((4 / y) ** 4))
    A, a, C = 1 + 0.24 * y * cut, 0.44 * y - 0.88, 0.019 + 0.107 * y + 0.19 * cut
    return 1 - A * peak**a / (peak**a + collapse**a) + 0.183 * peak**1.5 + C * peak**2.4

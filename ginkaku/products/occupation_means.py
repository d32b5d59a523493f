"""The mean statistics of galaxies whose occupation has ranges, at nodes that fill those ranges.

Each product comes with the one for drawn galaxies whose settings it shares. Emulators learn from these means.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.clustering.settings import ALIAS_FREE, control_lattice, mesh_reaching
from ginkaku.pipeline.abundance import HALO_BYTES, control_seconds, halos_of, sample_sizes
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Setup
from ginkaku.pipeline.tables import Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.products.multipoles import Multipoles, MultipoleSettings
from ginkaku.products.number_density import DensitySettings, NumberDensity
from ginkaku.products.projected import Projected, ProjectedSettings
from ginkaku.spatial.sizes import good_size
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs

_POINTS_A_GALAXY = 6  # for the cost
_TRUST = "trusted reason tolerance"


def _at_nodes(drawn: Table, columns: str, curves: Curves) -> Table:
    """Return a table with some columns of that for drawn galaxies."""
    node = Column("its place in the product's `notes['nodes'][sample]`; 0 is the middle of the ranges", dtype=int)
    own = {name: drawn.column(name) for name in f"{columns} {_TRUST}".split()}
    if "pairs" in own:
        own["pairs"] = Column("the mean number of pairs, summed over the three axes")
    return Table("the same as there, for one node", {"node": node, **own}, curves)


def _nodes(task: Task) -> int:
    return sum(len(sample.hod.nodes()) for sample in _options(task).samples.values() if sample.hod)


def _options(task: Task) -> SampleOptions:
    return SampleOptions.parse({"samples": task.settings["samples"]})


def _check_galaxies(settings: SampleOptions) -> None:
    for name in (name for name, sample in settings.require_samples().samples.items() if not sample.hod):
        raise GinkakuError(f"the sample '{name}' has no hod, and so no mean over draws")


class MeanProjected(Projected):
    """Work out the mean wp and Delta Sigma of occupation models, from pairs that are tabulated by halo mass."""

    name, comes_with, takes_ranges, plot = "mean_projected", "projected", True, None  # type: ignore[assignment]
    references = ("Zheng, Z. & Guo, H. 2016, MNRAS 458, 4015",)
    tables = {
        name: _at_nodes(
            Projected.tables["projected"],
            "pair sample R_lo R_hi R wp DeltaSigma pairs pi_max density",
            Curves("R", ("node", "pair", "sample"), statistics=over("correlation", "wp DeltaSigma")),
        )
    }

    def resolve(self, setup: Setup[ProjectedSettings]) -> ProjectedSettings:
        _check_galaxies(setup.settings)
        return super().resolve(setup)

    def extras(self, setup: Setup[ProjectedSettings]) -> dict[str, Any]:
        return {"pi_max_shrinks": False}  # `projected` says so

    def measure(self, inputs: "SnapshotInputs", settings: ProjectedSettings) -> Result:
        from ginkaku.clustering.tabulated import mean_projected

        assert settings.pi_max
        matter, (samples, notes), rows = self._matter(inputs, settings.pi_max), inputs.tabulate(settings.samples), []
        box, edges = inputs.epoch.box, np.array(settings.edges(inputs.epoch.box))
        for name, own in samples.items():
            curves = list(mean_projected(inputs.comm, matter, own.points, box, edges, settings.pi_max))
            reasons = own.reason, own.reason or matter.particles.reason
            for side, reason in enumerate(reasons):
                verdict = trust.projected(inputs.simulated, curves[0][side] | {"reason": reason})
                rows += [pair[side] | verdict | {"node": node, "sample": name} for node, pair in enumerate(curves)]
        return Result(rows, notes)

    def method(self, settings: Mapping[str, Any]) -> str:
        return "The mean clustering of occupation models is from pairs tabulated by halo mass (Zheng & Guo 2016)."

    def cost(self, task: Task) -> Cost:
        drawn, box, samples = super().cost(task), task.run["size"], _options(task).samples.values()
        share = (
            2 * math.pi * ProjectedSettings.parse(task.settings).edges(box)[-1] ** 2 * task.settings["pi_max"] / box**3
        )
        nodes = [sample.hod.nodes() for sample in samples if sample.hod]
        tables = [len({(node.get("v_bias_cen"), node.get("v_bias_sat")) for node in own}) for own in nodes]
        points = [_POINTS_A_GALAXY * size for size in sample_sizes(task)]
        pairs = 3 * share * float(np.dot(tables, np.square(points)))
        return drawn._replace(
            core_seconds=_POINTS_A_GALAXY * drawn.core_seconds
            + 1.5e-8 * pairs
            + 1e-7 * _nodes(task) * halos_of(task).count,
            data_bytes=drawn.data_bytes + 300 * sum(points),
            disk_bytes=3e4 + 3e3 * _nodes(task),
            exchanges=drawn.exchanges + 3000 * len(points),
        )


class MeanMultipoles(Multipoles):
    """Work out the mean P0, P2 and P4 of occupation models, from haloes that are weighted by their occupation."""

    name, comes_with, takes_ranges, plot = "mean_multipoles", "multipoles", True, None  # type: ignore[assignment]
    needs, works_without_samples = ("halos",), False
    tables = {
        name: _at_nodes(
            Multipoles.tables["multipoles"],
            "pair sample axis k P0 P2 P4 modes k_lo k_hi density volume_bias P0_cv P2_cv P4_cv cv_variance",
            Curves(
                "k",
                ("node", "pair", "sample", "axis"),
                statistics=over("spectrum", "P0 P2 P4"),
                controlled=("P0", "P2", "P4"),
            ),
        )
    }

    def resolve(self, setup: Setup[MultipoleSettings]) -> MultipoleSettings:
        """Choose a mesh that is coarse, since each node takes six fields, but that reaches all trusted shells."""
        _check_galaxies(given := super().resolve(setup))
        particles = round(setup.count ** (1 / 3))
        side = max(control_lattice(setup.size, particles), round(particles / 4), 8)
        side = max(side, mesh_reaching(setup.size, given.bins[-1] / ALIAS_FREE) if given.bins else 0)
        return given.model_copy(update={"mesh": given.mesh or good_size(side)})

    def identity(self, settings: MultipoleSettings) -> dict[str, Any]:
        return {key: value for key, value in settings.as_dict().items() if key not in ("matter", "cross_samples")}

    def measure(self, inputs: "SnapshotInputs", settings: MultipoleSettings) -> Result:
        from ginkaku.clustering.control_variates import Control
        from ginkaku.clustering.spectra import InterlacedMesh
        from ginkaku.clustering.tabulated import mean_multipoles

        inputs.check_expansion()
        run, (samples, notes), rows = inputs.simulated, inputs.tabulate(settings.samples), []
        mesh = InterlacedMesh(inputs.comm, settings.side(inputs.box, inputs.count), inputs.box, settings.bins)
        control = Control(mesh, run, inputs.epoch.growth_rate, samples=True) if run.knows_phases else None
        for name, own in samples.items():
            curves = list(mean_multipoles(mesh, own.points, control))
            verdict = trust.spectrum(
                run, curves[0] | ({"reason": own.reason} if own.reason else {}), in_redshift_space=True
            )
            rows += [curve | verdict | {"node": node, "sample": name} for node, curve in enumerate(curves)]
        return Result(rows, notes | {"mesh": mesh.fft.side})

    def method(self, settings: Mapping[str, Any]) -> str:
        return ""

    def cost(self, task: Task) -> Cost:
        side, points, fields = task.settings["mesh"], _POINTS_A_GALAXY * max(sample_sizes(task)), 6 * _nodes(task)
        return Cost(
            fields * (2e-3 + 2e-7 * points + 5e-8 * side**3) + control_seconds(task, 6),
            HALO_BYTES * halos_of(task).count
            + 300 * points
            + 20 * side**3
            + 200 * control_lattice(task.run["size"], task.run["particles"]) ** 3,
            3e4 + 55 * _nodes(task) * side,
            exchanges=10 * fields,
            mesh=side,
        )


class MeanNumberDensity(NumberDensity):
    """Work out the mean number density of occupation models."""

    name, comes_with, takes_ranges = "mean_number_density", "number_density", True
    tables = {
        name: _at_nodes(
            NumberDensity.tables["number_density"],
            "sample density",
            Curves("sample", ("node",), statistics=over("none", "density")),
        )
    }

    def resolve(self, setup: Setup[DensitySettings]) -> DensitySettings:
        _check_galaxies(setup.settings)
        return setup.settings

    def measure(self, inputs: "SnapshotInputs", settings: DensitySettings) -> Result:
        samples, notes = inputs.tabulate(settings.samples)
        rows = [
            self._row(name, galaxies / inputs.box**3, own.reason) | {"node": node}
            for name, own in samples.items()
            for node, galaxies in enumerate(own.points.galaxies)
        ]
        return Result(rows, notes)

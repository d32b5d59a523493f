"""Haloes where they cross the light cone."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Product, Scope
from ginkaku.pipeline.tables import LENGTH, MASS, SPEED, Column, Result, Table
from ginkaku.pipeline.tasks import Task
from ginkaku.products.shells import OBSERVER, extent_of
from ginkaku.trust.halos import least_mass

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs

log = logging.getLogger(__name__)

ON_THE_SKY = {
    "ra dec": Column(
        "the right ascension and the declination. The box's +z is the north pole, and +x is (0, 0)", "deg"
    ),
    "chi": Column("the comoving distance", LENGTH),
    "z_true": Column("the redshift of that distance"),
    "z_observed": Column("the redshift with the peculiar velocity: 1 + z is (1 + `z_true`) (1 + v_r / c)"),
}
_MASS_EDGES = 10 ** np.arange(6, 17, 0.01)


class SkyHaloSettings(Settings):
    """The `sky_halos` key of a spec."""

    min_mass: Annotated[float, Field(ge=0, le=1e18, description="the least `M200m` to keep, in Msun/h")] = 0.0


class SkyHalos(Product[SkyHaloSettings]):
    """Find where each branch of the merger trees crosses the light cone."""

    name, settings_class, scope, needs, plot = (
        "sky_halos",
        SkyHaloSettings,
        Scope.LAST_SNAPSHOT,
        ("shells", "trees"),
        None,
    )
    tables = {
        "sky_halos": Table(
            "a halo or a subhalo on the cone. Its properties are interpolated between two outputs of the trees",
            {
                **OBSERVER,
                **ON_THE_SKY,
                "vx vy vz": Column("the peculiar velocity along the box's axes", SPEED),
                "M200m M_vir": Column("as in `trees`", MASS),
                "vmax v_rms": Column("as in `trees`", SPEED),
                "r_vmax": Column("as in `trees`", LENGTH),
                "tree_id host_id": Column("its `id` and its `host_id` in `trees`, at the nearer output", dtype=int),
                "trusted": Column("whether haloes of its mass are all found", dtype=bool),
            },
            arrays={
                "abundance": Column("a row of masses, and then the box's centrals in those bins at each output", "")
            },
        )
    }

    def measure(self, inputs: "SnapshotInputs", settings: SkyHaloSettings) -> Result:
        from ginkaku.compute.messages import share_of, shared_errors, total
        from ginkaku.sky.crossings import OF_TREES, crossing_halos
        from ginkaku.sky.galaxies import observed

        comm, cone, trees = inputs.comm, inputs.cone, inputs.stored("trees")
        redshifts, made = trees.provenance.notes["redshifts"], trees.provenance
        if made.inputs.get("run") != cone.provenance.inputs["run"]:
            raise GinkakuError(f"{trees.path} and {cone.path} were not made during the same run")
        if made.settings["z_first"] and made.settings["z_first"] < cone.shells["z_hi"][-1]:
            log.warning("warning: there are no haloes beyond z = %g, where the trees begin", made.settings["z_first"])
        with shared_errors(comm):
            rows = trees.read(OF_TREES, share_of(comm, trees.rows))
        is_host = (rows["host_id"] < 0) & (rows["M200m"] >= settings.min_mass)
        edges = np.arange(max(len(redshifts), 1) + 1), _MASS_EDGES
        counts = total(comm, np.histogram2d(rows["output"][is_host], rows["M200m"][is_host], edges)[0].copy())
        abundance = np.vstack([np.sqrt(_MASS_EDGES[1:] * _MASS_EDGES[:-1]), counts])[: None if comm.rank == 0 else 0]

        found = crossing_halos(comm, cone, rows, redshifts)
        found = {name: values[found["M200m"] >= settings.min_mass] for name, values in found.items()}
        found |= observed(cone.background, found["place"], np.column_stack([found[f"v{axis}"] for axis in "xyz"]))
        lightest = made.settings["min_particles"] * cone.notes["particle_mass"]
        found["trusted"] = found["M200m"] >= max(least_mass(cone.simulated(0), "found"), 1.5 * lightest)
        log.info("%d haloes cross the light cone", comm.allreduce(len(found["chi"])))
        return Result(found, {"redshifts": redshifts, "lightest": lightest}, {"abundance": abundance}, is_shared=True)

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Haloes were placed on the light cone by interpolation along their trees."

    def warnings(self, task: Task) -> Iterator[str]:
        first = task.needs[1].settings["z_first"]
        if first and RoughCosmology.of(task.run).distance(first) < 0.99 * extent_of(task).depth:
            yield (
                f"the light cone is deeper than trees.z_first = {first:g}, and will have no haloes or galaxies beyond "
                "that. Only a new simulation could add them"
            )

    def cost(self, task: Task) -> Cost:
        count, rows = halos_on_cone(task), halos_of(task).count * task.needs[1].settings["outputs"] / 2
        return Cost(
            3e-6 * count + 1e-6 * rows + 1,
            350 * count + 300 * rows,
            5e4 + 62 * count,
            exchanges=40,
            file_bytes=62 * count + 60 * rows,
        )


def halos_on_cone(task: Task) -> float:
    """Estimate the haloes that all observers see, from those at a typical redshift of the cone."""
    cone = extent_of(task)
    return cone.observers * cone.boxes * halos_of(replace(task, redshift=round(cone.depth / 3500, 1))).count

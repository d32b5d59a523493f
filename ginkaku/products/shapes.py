"""The ellipsoids of haloes."""

import itertools
import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from ginkaku.base.arrays import Array
from ginkaku.base.settings import Settings
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Product
from ginkaku.pipeline.tables import LENGTH, Column, StreamedResult, Table
from ginkaku.pipeline.tasks import Task
from ginkaku.trust.halos import least_mass

if TYPE_CHECKING:
    from ginkaku.halos.stored import StoredHalos
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.spatial.particles import Particles

log = logging.getLogger(__name__)

_DIRECTIONS = " ".join(f"{axis}_{along}" for axis in ("minor", "middle", "major") for along in "xyz")


class ShapeSettings(Settings):
    """The `shapes` key of a spec."""

    min_particles: Annotated[int, Field(ge=10, le=10**9, description="inside an ellipsoid, for it to be measured")] = 30


class Shapes(Product[ShapeSettings]):
    """Measure the shapes of a snapshot's haloes."""

    name, settings_class, needs, made_from = "shapes", ShapeSettings, ("snapshot", "halos"), ("halos",)
    key_names, plot = {"min_particles": "shape_min_particles"}, None  # the figure of the alignments shows them
    tables = {
        "shapes": Table(
            "one ellipsoid of a halo. Each halo has 60: three tensors, at 20 enclosed masses",
            {
                "id": Column("the halo's", dtype=int),
                "tensor": Column("`unweighted`, `spherical` (weights 1 / r^2) or `ellipsoidal` (1 / R_e^2)", dtype=str),
                "fraction": Column("the enclosed share of `M_vir`"),
                "particles": Column("the number of particles inside", dtype=int),
                "measured": Column("false, with NaN below, if the particles are too few or lie in a plane", dtype=bool),
                "converged": Column("false also if 100 iterations were not enough", dtype=bool),
                "ellipticity": Column("(A3 - A1) / (2 (A1 + A2 + A3))"),
                "A1 A2 A3": Column("the semi-axes, from the shortest", LENGTH),
                _DIRECTIONS: Column("unit vectors along the axes, whose sign means nothing"),
                "shift_x shift_y shift_z": Column("the ellipsoid's centre, from the halo's", LENGTH),
                "trusted": Column("whether it has converged, and has enough particles", dtype=bool),
            },
        )
    }

    def measure(self, inputs: "SnapshotInputs", settings: ShapeSettings) -> StreamedResult:
        return shapes_of(inputs.comm, inputs.snapshot.particles(), inputs.halos, settings)

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Halo shapes are from iterated ellipsoids of the member particles."

    def cost(self, task: Task) -> Cost:
        halos = halos_of(task)
        disk = min(17e3 + 5e3 * halos.count, 75e3 + 70 * halos.count) + 58 * halos.ellipsoids
        return Cost(
            4e-7 * task.particles + 3e-6 * halos.members + 3.4e-5 * halos.count,
            60 * task.particles + 60 * halos.members,
            disk,
            serial_seconds=3e-6 * halos.largest,
            exchanges=150,
            batch_bytes=30e3 * min(halos.count, 2048),
            file_bytes=disk,
            snapshot_bytes=SNAPSHOT_BYTES * task.particles,
        )


def shapes_of(comm: Any, particles: "Particles", halos: "StoredHalos", settings: ShapeSettings) -> StreamedResult:
    """Fit the ellipsoids of this rank's share of the haloes, a batch at a time."""
    from ginkaku.compute.messages import share_of, shared_errors
    from ginkaku.halos.ellipsoids import SHAPES_A_HALO
    from ginkaku.halos.shapes import OF_HALOS, ShapeFitter

    with shared_errors(comm):
        table = halos.read(OF_HALOS, share_of(comm, halos.rows))
    fitter = ShapeFitter(comm, particles, table, partial(halos.array, "member_ids"), halos.epoch)
    fewest = least_mass(halos.simulated, "shape") / halos.epoch.particle_mass
    batches = (
        batch | {"trusted": batch["converged"] & (batch["particles"] >= fewest)}
        for batch in fitter.batches(settings.min_particles)
    )
    first = next(batches)

    def fill(append: Callable[[str, Array], None]) -> None:
        measured = converged = 0
        for batch in itertools.chain([first], batches):
            measured, converged = measured + batch["measured"].sum(), converged + batch["converged"].sum()
            for name, values in batch.items():
                append(name, values)
        log.info("measured %d ellipsoids, of which %d converged", comm.allreduce(measured), comm.allreduce(converged))

    shapes = {name: (values.dtype, (SHAPES_A_HALO * len(fitter.ids),)) for name, values in first.items()}
    return StreamedResult(shapes, fill, {"halos": halos.provenance.checksum})

"""A share of the particles, which stays when a snapshot does not. All redshifts have the same particles."""

import logging
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from ginkaku.base.settings import Settings
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Product
from ginkaku.pipeline.tables import LENGTH, SPEED, Column, Result, Table
from ginkaku.pipeline.tasks import Task

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

log = logging.getLogger(__name__)

_MOST_DRAWN = 50_000


class SubsampleSettings(Settings):
    """The `subsample` key of a spec."""

    fraction: Annotated[float, Field(ge=1e-6, le=1, description="of the particles")] = 0.05


class Subsample(Product[SubsampleSettings]):
    """Keep a share of a snapshot's particles, chosen by their IDs."""

    name, settings_class, key_names = "subsample", SubsampleSettings, {"fraction": "subsample_fraction"}
    tables = {
        "subsample": Table(
            "a particle, in order of `id`",
            {
                "id": Column("its ID", dtype=np.uint64),
                "x y z": Column("its position, in single precision", LENGTH),
                "vx vy vz": Column("its peculiar velocity, in single precision", SPEED),
            },
        )
    }

    def measure(self, inputs: "SnapshotInputs", settings: SubsampleSettings) -> Result:
        from ginkaku.base.mixing import mix, uniform
        from ginkaku.pipeline.history import history_of
        from ginkaku.spatial.delivery import Delivery
        from ginkaku.spatial.particles import to_length
        from ginkaku.spatial.ranking import places_in_order

        comm, snapshot, header = inputs.comm, inputs.snapshot, inputs.snapshot.header
        notes = {"epoch": asdict(snapshot.epoch), "count": header.count, "header": snapshot.file.given.as_dict()}
        particles = snapshot.particles()
        kept = np.flatnonzero(uniform(mix(particles.ids)) < settings.fraction)
        places, count = places_in_order(comm, particles.ids[kept]), comm.allreduce(len(kept))
        send = Delivery(comm, places * comm.size // max(count, 1))
        order = np.argsort(send(places))
        positions = to_length(send(particles.positions[kept])[order], header.box, np.float32)
        velocities = send(particles.velocities[kept])[order] / np.float32(header.a)
        rows = dict(zip(("x", "y", "z", "vx", "vy", "vz"), (*positions.T, *velocities.T), strict=True))
        notes |= {"particles": snapshot.fingerprint(), "history": history_of(snapshot.file.provenance)}
        notes["particle_mass"] = header.particle_mass * header.count / count if count else None
        if snapshot.theory:
            notes["linear"] = snapshot.theory.linear[::4, :2].tolist()  # for the rules of trust
        log.info("kept %d of %d particles", count, header.count)
        return Result(rows | {"id": send(particles.ids[kept])[order]}, notes, is_shared=True)

    def cost(self, task: Task) -> Cost:
        count, kept = task.particles, task.settings["fraction"] * task.particles
        disk, memory = 3e4 + 21 * kept, (SNAPSHOT_BYTES + 35) * count + 120 * kept
        seconds = 2e-7 * count + 1.5e-6 * kept
        return Cost(seconds, memory, disk, exchanges=10, file_bytes=disk, snapshot_bytes=SNAPSHOT_BYTES * count)

    def draw(self, canvas: "Canvas") -> None:
        """Draw a slice of the first run's."""
        from ginkaku.files.tables import read_table

        first = canvas.products(self.name, canvas.redshift).iloc[0]
        stored = canvas.open(first["path"])
        box = stored.provenance.notes["epoch"]["box"]
        depth = box * min(1 / 8, _MOST_DRAWN / max(stored.rows, 1))
        points, axes = read_table(stored, ["x", "y"], where=f"z < {depth}"), canvas.panels(1, 1, (6.5, 6.5))[0, 0]
        axes.plot(points["x"], points["y"], ".", color="black", markersize=1.5, markeredgewidth=0)
        title = f"{first['cosmology']}, {first['box']} at z = {canvas.redshift:g}: a slice of {depth:.3g} Mpc/h"
        axes.set(title=title, xlabel="x  [Mpc/h]", ylabel="y  [Mpc/h]", xlim=(0, box), ylim=(0, box), aspect="equal")

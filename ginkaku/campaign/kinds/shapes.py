"""The shapes of haloes, and their statistics."""

import math

from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.abundance import halos_of
from ginkaku.campaign.kinds.declaration import Curves, Plot, SnapshotKind, over
from ginkaku.campaign.tasks import Task
from ginkaku.halos.settings import ShapeSettings


def _shapes(task: Task) -> Cost:
    halos = halos_of(task)
    disk = min(17e3 + 5e3 * halos.count, 75e3 + 70 * halos.count) + 58 * halos.ellipsoids
    return Cost(
        4e-7 * task.particles + 3e-6 * halos.members + 3.4e-5 * halos.count,
        60 * task.particles + 60 * halos.members,
        disk,
        serial_seconds=3e-6 * halos.largest,
        exchanges=150,
        batch_bytes=30e3 * min(halos.count, 2048),
        file_bytes=SNAPSHOT_BYTES * task.particles + disk,
    )


def _alignments(task: Task) -> Cost:
    halos = halos_of(task)
    neighbours = halos.count * min(4 * math.pi / 3 * (31.6 / task.run["size"]) ** 3, 0.52)
    return Cost(
        halos.count * (1e-5 + 1.5e-8 * neighbours),
        500 * halos.count,
        min(12e3 + 60 * halos.count, 6e4),
        exchanges=20,
        batch_bytes=30e6 + 6e3 * min(halos.count, 8192),
        file_bytes=20 * halos.ellipsoids,
    )


SHAPES = SnapshotKind(
    name="shapes",
    summary="The shapes of one snapshot's haloes.",
    word="shapes",
    options=ShapeSettings,
    function="ginkaku.stages.shapes:run",
    settings=lambda setup: setup.options.as_dict(),
    needs=("snapshot", "halos"),
    made_from=("halos",),
    cost=_shapes,
    key_names={"min_particles": "shape_min_particles"},
)
ALIGNMENTS = SnapshotKind(
    name="alignments",
    summary="The statistics of those shapes.",
    word="shapes",
    function="ginkaku.stages.halo_statistics:run_alignments",
    needs=("halos", "shapes"),
    made_from=("shapes",),
    cost=_alignments,
    curves={
        "alignments": Curves(
            "x", ("statistic", "tensor", "M_lo"), sparse=True, statistics=over("none", "value scatter")
        )
    },
    plot=Plot("shapes", "Shapes", "ginkaku.report.shapes:plot_shapes"),
)

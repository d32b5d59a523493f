"""The checks that every run gets."""

from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.declaration import Plot, SnapshotKind
from ginkaku.campaign.kinds.simulation import force_bytes, force_mesh
from ginkaku.campaign.tasks import Task


def _cost(task: Task) -> Cost:
    count, pixels = task.particles, min(256, 2 * task.run["particles"]) ** 2
    return Cost(
        1.5e-6 * count,
        30e6 + force_bytes(count, task.run),
        14e3 + 0.9 * pixels,
        exchanges=12,
        mesh=force_mesh(task.run),
        file_bytes=SNAPSHOT_BYTES * count,
    )


HEALTH = SnapshotKind(
    name="health",
    summary="Checks of a run's last snapshot, and a slice through it.",
    word=None,
    last_only=True,
    function="ginkaku.stages.health:run",
    cost=_cost,
    plot=Plot("slices", "Density", "ginkaku.report.slices:plot_slices", is_file=False),
)

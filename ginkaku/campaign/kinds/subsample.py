"""A share of the particles, which stays when a snapshot is dropped."""

from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.declaration import Plot, SnapshotKind
from ginkaku.campaign.tasks import Task
from ginkaku.clustering.survey_settings import SubsampleSettings


def _cost(task: Task) -> Cost:
    count, kept = task.particles, task.settings["fraction"] * task.particles
    disk = 3e4 + 21 * kept
    memory = (SNAPSHOT_BYTES + 35) * count + 120 * kept
    return Cost(2e-7 * count + 1.5e-6 * kept, memory, disk, exchanges=10, file_bytes=SNAPSHOT_BYTES * count + disk)


SUBSAMPLE = SnapshotKind(
    name="subsample",
    summary="A share of one snapshot's particles.",
    word="subsample",
    options=SubsampleSettings,
    function="ginkaku.stages.subsample:run",
    settings=lambda setup: setup.options.as_dict(),
    cost=_cost,
    key_names={"fraction": "subsample_fraction"},
    plot=Plot("subsample", "Subsample", "ginkaku.report.populations:plot_subsample"),
)

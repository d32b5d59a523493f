"""The power spectrum."""

from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.declaration import Curves, Plot, SnapshotKind, over
from ginkaku.campaign.tasks import Task
from ginkaku.clustering.settings import power_settings


def _cost(task: Task) -> Cost:
    count, mesh = task.particles, task.settings["mesh"]
    memory = (SNAPSHOT_BYTES + 20) * count + 12.5 * mesh**3
    return Cost(1.2e-6 * count, memory, 10.5e3 + 25 * mesh, exchanges=6, mesh=mesh, file_bytes=12 * count)


POWER = SnapshotKind(
    name="power",
    summary="The power spectrum of one snapshot.",
    word="power",
    function="ginkaku.stages.power:run",
    settings=lambda setup: power_settings(setup.count),
    cost=_cost,
    curves={"power": Curves("k", statistics=over("spectrum", "P_cb P_total"))},
    plot=Plot("power", "Power spectra", "ginkaku.report.power:plot_power", also=("linear",)),
)

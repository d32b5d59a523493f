"""The inner structure of haloes, and its means by mass."""

from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.abundance import halos_of
from ginkaku.campaign.kinds.declaration import Curves, Plot, SnapshotKind, over
from ginkaku.campaign.tasks import Task

_MEANS = "concentration spin v_rms x_off T_over_U"
_SCATTERS = " ".join(f"{name}_scatter" for name in _MEANS.split())


def _cost(task: Task) -> Cost:
    halos = halos_of(task)
    disk = 6e4 + 55 * halos.count
    return Cost(
        3e-7 * task.particles + 2e-6 * halos.members,
        90 * task.particles + 110 * halos.members + 500 * halos.count,
        disk,
        serial_seconds=3e-6 * halos.largest,
        exchanges=40,
        file_bytes=SNAPSHOT_BYTES * task.particles + disk,
    )


HALO_PROPERTIES = SnapshotKind(
    name="halo_properties",
    summary="The concentrations, spins and other properties of one snapshot's haloes.",
    word="halo_properties",
    by_products=("scaling_relations",),
    function="ginkaku.stages.halo_properties:run",
    needs=("snapshot", "halos"),
    made_from=("halos",),
    cost=_cost,
    curves={"scaling_relations": Curves("M", statistics=over("none", _MEANS) | over("none", _SCATTERS))},
    plot=Plot("halo_properties", "Halo properties", "ginkaku.report.populations:plot_properties"),
)

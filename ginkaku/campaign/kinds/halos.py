"""Haloes, and their mass functions."""

from collections.abc import Iterator

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.abundance import halos_of
from ginkaku.campaign.kinds.declaration import Curves, Plot, Setup, SnapshotKind, over
from ginkaku.campaign.tasks import Task
from ginkaku.halos.settings import NOT_FOR_PATCHES, HaloSettings


def _check(setup: Setup) -> None:
    if setup.has_patches and setup.options.finder != "builtin":
        raise GinkakuError(f"halos.finder: {NOT_FOR_PATCHES}")


def _check_finders(tasks: list[Task]) -> None:
    for settings in {(("finder", task.settings["finder"]), *task.options.items()) for task in tasks}:
        HaloSettings.parse(dict(settings)).located()


def _warnings(task: Task) -> Iterator[str]:
    if halos_of(task).count < 1:
        yield "the particles are too heavy, or the time too early, for any halo to be expected"


def _find_halos(task: Task) -> Cost:
    halos, disk = halos_of(task), _halo_file_bytes(task)
    return Cost(
        1.3e-6 * task.particles + 2e-5 * halos.count,
        10e6 + 102 * task.particles,
        disk,
        serial_seconds=5e-6 * halos.largest,  # one thread divides a whole group
        exchanges=80,
        batch_bytes=6e3 * min(halos.count, 8192),
        file_bytes=SNAPSHOT_BYTES * task.particles + disk,
    )


def _halo_file_bytes(task: Task) -> float:
    """Profiles compress better where they have fewer particles. A short column is not compressed."""
    halos = halos_of(task)
    profile = 97 * (task.run["size"] / task.run["particles"]) ** -0.5
    return min(26e3 + 170 * halos.count, 90e3 + 52 * halos.count) + profile * halos.count + 0.95 * halos.members


def _mass_function(task: Task) -> Cost:
    count, deltas = halos_of(task).count, len(task.settings["overdensities"])
    return Cost(
        6e-6 * deltas * count,
        50e6 + (240 + 8 * deltas) * count,
        15e3 + 2e3 * deltas,
        serial_seconds=1,
        exchanges=12 * deltas,
        batch_bytes=3e3 * min(count, 8192),
        file_bytes=300 * count,
    )


HALOS = SnapshotKind(
    name="halos",
    summary="The haloes of one snapshot, with their profiles and members.",
    word="halos",
    options=HaloSettings,
    function="ginkaku.stages.halos:run",
    settings=lambda setup: setup.options.determining(),
    extras=lambda setup: setup.options.anchored(setup.folder).program(),
    cost=_find_halos,
    check=_check,
    check_programs=_check_finders,
    warnings=_warnings,
    key_names={"softening": "halo_softening"},
)
MASS_FUNCTION = SnapshotKind(
    name="mass_function",
    summary="The mass functions of one snapshot's haloes.",
    word="halos",
    function="ginkaku.stages.halo_statistics:run_mass_function",
    settings=lambda setup: setup.options.mass_function(),
    needs=("halos",),
    cost=_mass_function,
    curves={
        "mass_function": Curves(
            "M", ("delta",), statistics={"dn_dlnM": "mass function"} | over("none", "n_above halos tinker")
        )
    },
    curve_settings=("overdensities",),
    plot=Plot("halos", "Haloes", "ginkaku.report.halos:plot_halos", also=("halos",)),
)

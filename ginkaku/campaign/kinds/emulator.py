"""The emulator, which is made from the products of many runs."""

from ginkaku.campaign.costs import Cost
from ginkaku.campaign.kinds.declaration import Kind, Plot
from ginkaku.campaign.tasks import Task


def _cost(task: Task) -> Cost:
    """A product takes at least 40 bytes on disk for each of its points."""
    cosmologies = len(task.options["cosmologies"])
    largest = max((need.cost.disk_bytes for need in task.needs if need.stage != "tables"), default=0)
    points = min(largest / 40, 20_000)
    values = cosmologies * len(task.settings["redshifts"]) * points
    seconds = 5 + 0.02 * len(task.needs) + 2e-3 * min(cosmologies, 200) ** 2 + 2e-8 * cosmologies**3 + 1e-5 * values
    memory = 150e6 + 200 * values + 12 * points * len(task.needs) + 250 * cosmologies**2
    return Cost(seconds, memory, 1e5 + 3 * values)


EMULATOR = Kind(
    name="emulator",
    summary="Train one emulator, and validate it.",
    function="ginkaku.stages.emulator:run",
    cost=_cost,
    plot=Plot("emulators", "Validation of emulators", "ginkaku.report.emulators:plot_emulators"),
    pattern="emulators/{name}.hdf5",
)

"""The emulator, which is made from the products of many runs."""

from ginkaku.campaign.costs import Cost
from ginkaku.campaign.kinds.declaration import Kind, Plot
from ginkaku.campaign.tasks import Task

_POINTS = 1000  # of a product's curves; more than most have


def _cost(task: Task) -> Cost:
    cosmologies = len(task.options["cosmologies"])
    values = cosmologies * len(task.settings["redshifts"]) * _POINTS
    seconds = 5 + 0.02 * len(task.needs) + 2e-3 * min(cosmologies, 200) ** 2 + 2e-8 * cosmologies**3 + 1e-5 * values
    return Cost(seconds, 150e6 + 400 * values + 250 * cosmologies**2, 1e5 + 3 * values)


EMULATOR = Kind(
    name="emulator",
    summary="Train one emulator, and validate it.",
    function="ginkaku.stages.emulator:run",
    cost=_cost,
    plot=Plot("emulators", "Validation of emulators", "ginkaku.report.emulators:plot_emulators"),
    pattern="emulators/{name}.hdf5",
)

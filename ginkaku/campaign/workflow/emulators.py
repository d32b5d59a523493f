"""Training, at the end of a campaign, the emulators that Snakemake never starts because an input has failed."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.planning.plan import Plan
from ginkaku.cluster.dispatcher import Dispatcher
from ginkaku.cluster.tries import Outcome
from ginkaku.files.names import incomplete_emulator


def train_incomplete(plan: Plan, dispatcher: Dispatcher) -> dict[str, str]:
    """Train each emulator that a failure held up, on the runs that exist. Return why any could not be, by name."""
    if all(ending.outcome is Outcome.SUCCEEDED for ending in dispatcher.endings.values()):
        return {}
    held_up, problems = {step.target for step in dispatcher.steps.values()} - dispatcher.endings.keys(), {}
    for name, task in plan.emulators.items():
        if task.target in held_up:
            try:
                import_module("ginkaku.stages.emulator").run_incomplete(plan.results, task.order())
            except Exception as error:  # whatever it is, the campaign's own failures must still be told
                problems[name] = str(error) if isinstance(error, GinkakuError) else repr(error)
    return problems


def emulator_lines(plan: Plan, problems: Mapping[str, str]) -> Iterator[str]:
    """Yield the summary's line about each emulator."""
    for name, task in plan.emulators.items():
        from ginkaku.files.products import StoredProduct  # other campaigns end without h5py

        paths = [plan.results.resolve() / path for path in (task.target, incomplete_emulator(task.target))]
        path = next((path for path in paths if path.exists()), None)
        if name in problems:
            yield f"failed: emulator {name}: {problems[name]}"
        elif path:
            try:
                yield f"Emulator {name}: {StoredProduct(path).provenance.notes['headline']}.\n  {path}"
            except GinkakuError as error:
                yield f"warning: emulator {name}: {error}"

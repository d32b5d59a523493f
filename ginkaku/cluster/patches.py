"""The changes to Snakemake for which it has no supported interface. Each function says why its change must stay.

They use Snakemake's internals, so Snakemake is pinned to one minor version. Users' rules are left as they are.
"""

from collections.abc import Callable
from typing import Any

from snakemake.io import _IOFile
from snakemake.jobs import Job
from snakemake.persistence import PersistenceBase
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from ginkaku.cluster import executor, local
from ginkaku.cluster.dispatcher import Dispatcher


def install(dispatcher: Dispatcher) -> None:
    _stand_in_for_executors(dispatcher.work.is_on_cluster)
    _spare_files(dispatcher.work.owns)
    _guard_deletions(dispatcher)


def _stand_in_for_executors(is_on_cluster: bool) -> None:
    """Put our executors in the place of `local` and, for a profile that names it, of `slurm`.

    No option chooses the executor of local rules, and Snakemake's own deletes a job's outputs before it starts. The
    Slurm plugin forgets its jobs when a query fails, and cannot take over those of another controller.
    """
    registry = ExecutorPluginRegistry()
    registry.get_plugin("local").executor = local.Executor
    if is_on_cluster and registry.is_installed("slurm"):
        registry.get_plugin("slurm").executor = executor.Executor


def _spare_files(is_ours: Callable[[Any], bool]) -> None:
    """Stop Snakemake from rerunning our jobs after a change, and from deleting their files after a failure.

    A file of ours is complete and up to date if it exists. Snakemake's options for both would hold for all rules.
    """

    def unchanged(method: Callable[..., Any]) -> Callable[..., Any]:
        return lambda self, job, *rest, **named: () if is_ours(job) else method(self, job, *rest, **named)

    for name in ("code_changed", "input_changed", "params_changed", "software_stack_changed"):
        setattr(PersistenceBase, name, unchanged(getattr(PersistenceBase, name)))

    usual = Job.postprocess

    async def postprocess(job: Any, **options: Any) -> None:
        if not is_ours(job):
            await usual(job, **options)
        elif not options.get("error"):
            await usual(job, **options | {"ignore_missing_output": True})  # a snapshot in parts has other names

    Job.postprocess = postprocess


def _guard_deletions(dispatcher: Dispatcher) -> None:
    """Keep protected files from deletion, by wrapping the one method by which Snakemake deletes anything.

    `protected()` would not do: it makes a file read-only for good, and stops any workflow that would replace it.
    """
    usual = _IOFile.remove

    async def remove(file: Any, *rest: Any, **named: Any) -> None:
        if dispatcher.work.protects(file):
            dispatcher.logger.warning(
                f"{file} is kept after all, since only a new simulation could restore it. To lose it, add "
                "--config lose_products=true"
            )
        else:
            await usual(file, *rest, **named)

    _IOFile.remove = remove

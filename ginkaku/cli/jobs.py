"""The command that the workflow's rules call. It is not for users, and may change with the rules.

Each function does one task. It imports its stage only then, so that a job loads no more than it needs.
"""

import json
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ginkaku.base.digests import ACOUSTIC_SCALE
from ginkaku.cli.failures import on_all_ranks
from ginkaku.compute.memory import peak_bytes
from ginkaku.files.locks import sole_writer

log = logging.getLogger(__name__)


@dataclass
class _Order:
    results: Path
    given: dict[str, Any]  # `Task.order`
    minutes: float | None  # that the job may take

    @property
    def settings(self) -> dict[str, Any]:
        return self.given["settings"]

    @property
    def labels(self) -> dict[str, Any]:
        return self.given["labels"]

    def __getitem__(self, role: str) -> Path:
        return self.results / self.given[role]


def job(
    stage: str,
    results: Path,
    order: str,
    ranks: int | None = None,
    threads: int = 1,
    minutes: float | None = None,
    allocation: str = "",
) -> None:
    """With --ranks, the stage runs under MPI. The lock that it holds also tells `ginkaku status` that it is alive."""
    start, task = time.monotonic(), _Order(results, json.loads(order), minutes)
    with ExitStack() as stack:
        if ranks is None:
            stack.enter_context(sole_writer(task["logs"]))
            _ALONE[stage](task)
            peak = peak_bytes()
        else:
            comm = stack.enter_context(on_all_ranks(ranks, threads, allocation))
            from ginkaku.compute.messages import from_root

            from_root(comm, lambda: bool(stack.enter_context(sole_writer(task["logs"]))))
            _ON_RANKS[stage](comm, task)
            peak = comm.allreduce(peak_bytes())
    log.info("%s took %.1f s and %.0f MB", stage, time.monotonic() - start, peak / 1e6)


def _register(task: _Order) -> None:
    from ginkaku.campaign.plan import Plan

    Plan(Path(task.given["spec"]), task.results).register()


def _tables(task: _Order) -> None:
    from ginkaku.stages.linear import adopt_tables, make_patch_tables, make_tables

    if "source" in task.given:
        adopt_tables(task["source"], task["out"], task.settings, task.labels)
    elif "tables" in task.given:
        make_patch_tables(task["tables"], task["out"], task.settings, task.labels)
    else:
        make_tables(task["out"], task.settings, task.labels)


def _linear(task: _Order) -> None:
    from ginkaku.stages.linear import make_linear

    make_linear(task["tables"], task["out"], task.settings["redshift"], task.labels)


def _initial(comm: Any, task: _Order) -> None:
    from ginkaku.initial.settings import InitialSettings
    from ginkaku.stages.initial import make_initial

    make_initial(comm, task["tables"], task["out"], InitialSettings.parse(task.settings), task.labels)


def _evolve(comm: Any, task: _Order) -> None:
    from ginkaku.dynamics.accuracy import Accuracy
    from ginkaku.stages.evolve import evolve
    from ginkaku.stages.interruptions import Timing

    redshifts, accuracy = task.settings["redshifts"], Accuracy.parse(task.settings["accuracy"])
    timing = Timing(task.given["checkpoint_minutes"], task.minutes)
    evolve(comm, task["initial"], task["out"].parent, redshifts, accuracy, task["tables"], task.labels, timing)


def _power(comm: Any, task: _Order) -> None:
    from ginkaku.stages.power import make_power

    make_power(comm, task["snapshot"], task["out"], task.settings["mesh"], task.labels)


def _health(comm: Any, task: _Order) -> None:
    from ginkaku.stages.health import make_health

    make_health(comm, task["snapshot"], task["out"], task.labels)


def _halos(comm: Any, task: _Order) -> None:
    from ginkaku.halos.settings import HaloSettings
    from ginkaku.stages.halos import make_halos

    make_halos(
        comm,
        task["snapshot"],
        task["out"],
        HaloSettings.parse(task.settings | task.given["program"]),
        labels=task.labels,
    )


def _mass_function(comm: Any, task: _Order) -> None:
    from ginkaku.stages.halo_statistics import make_mass_function

    make_mass_function(comm, task["halos"], task["out"], task.settings)


def _shapes(comm: Any, task: _Order) -> None:
    from ginkaku.halos.settings import ShapeSettings
    from ginkaku.stages.shapes import make_shapes

    make_shapes(comm, task["snapshot"], task["halos"], task["out"], ShapeSettings.parse(task.settings))


def _alignments(comm: Any, task: _Order) -> None:
    from ginkaku.stages.halo_statistics import make_alignments

    make_alignments(comm, task["halos"], task["shapes"], task["out"])


def _correlation(comm: Any, task: _Order) -> None:
    from ginkaku.clustering.settings import CorrelationSettings
    from ginkaku.stages.correlation import make_correlation

    halos, outs = (
        task["halos"] if "halos" in task.given else None,
        {kind: task.results / path for kind, path in task.given["outs"].items()},
    )
    mark = {key: value for key, value in task.settings.items() if key in ACOUSTIC_SCALE.mark}
    settings = CorrelationSettings.parse({key: value for key, value in task.settings.items() if key not in mark})
    make_correlation(comm, task["snapshot"], halos, outs, settings, task.labels, mark=mark)


def _response(task: _Order) -> None:
    from ginkaku.stages.response import make_response

    spectra = [task.results / path for path in task.given["spectra"]]
    make_response(task["tables"], spectra, task["out"], task.settings, task.labels)


def _drop(task: _Order) -> None:
    from ginkaku.campaign.retention import drop_snapshots

    drop_snapshots(task["run"], task.settings["snapshots"], task["initial"] if "initial" in task.given else None)


def _figure(task: _Order) -> None:
    from ginkaku.campaign.catalogue import Catalogue
    from ginkaku.report.figures import save_figure

    save_figure(Catalogue(task.results), task.settings["subject"], task["out"])


_ALONE: dict[str, Callable[[_Order], None]] = {
    do.__name__[1:]: do for do in (_register, _tables, _linear, _response, _drop, _figure)
}
_ON_RANKS: dict[str, Callable[[Any, _Order], None]] = {
    do.__name__[1:]: do
    for do in (_initial, _evolve, _power, _health, _halos, _mass_function, _shapes, _alignments, _correlation)
}

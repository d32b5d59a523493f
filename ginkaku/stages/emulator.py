"""The stage that trains an emulator on the runs that are sound, and writes it with its validation."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ginkaku.emulation.limits import headline, learning_curve, limits_of, summary_of
from ginkaku.emulation.stored import KIND, write_emulator
from ginkaku.emulation.training import train
from ginkaku.files.hdf5 import Provenance
from ginkaku.files.names import incomplete_emulator
from ginkaku.files.orders import Order
from ginkaku.stages.training_set import Gathered

log = logging.getLogger(__name__)


def run(results: Path, order: Order) -> None:
    notes = _make(results, order, order.options["inputs"], order.out(results))
    (results / incomplete_emulator(order.target)).unlink(missing_ok=True)
    for name, reason in notes["left_out"].items():
        log.warning("warning: %s is left out: %s", name, reason)
    if notes["lacks_noise"]:
        log.warning("warning: its error lacks the sample noise, which takes a second realization to estimate")
    for reason in notes["distrust"]:
        log.warning("warning: not all rows can be trusted: %s", reason)
    log.info("wrote %s: %s", order.out(results), notes["headline"])


def run_incomplete(results: Path, order: Order) -> None:
    """Train an emulator under another file name, after failed runs have kept its own task from starting."""
    inputs = {path: digest for path, digest in order.options["inputs"].items() if (results / path).exists()}
    _make(results, order, inputs, results / incomplete_emulator(order.target))


def _make(results: Path, order: Order, inputs: dict[str, str], out: Path) -> dict[str, Any]:
    found = Gathered(results, order, inputs)
    parts = found.other_parts()
    model, validation = train(found.training_set())
    summary = summary_of(validation)
    notes = {
        "unit": found.reader.units[order.settings["column"]],
        "left_out": found.left_out,
        "distrust": list(found.reader.reasons.values()),
        "lacks_noise": not found.knows_noise and order.settings["sample_noise"] == "remove",
        "validated": [found.names[row] for row in validation.rows],
        "realizations": found.further_realizations,
        "pi_max": found.reader.pi_max,
        "summary": summary,
        "headline": headline(summary, len(found.names), found.left_out),
        "learning_curve": learning_curve(validation, order.options["accuracies"]),
        "limits": limits_of(model, validation, found.circumstances()),
    }
    trial = {name: getattr(validation, name).astype(np.float32) for name in ("misses", "errors", "sizes")}
    provenance = Provenance(kind=KIND, settings=order.settings, inputs=inputs, labels=order.labels, notes=notes)
    write_emulator(
        out, found.columns(), model, parts | {"validation": trial | {"simulated": validation.simulated}}, provenance
    )
    return notes

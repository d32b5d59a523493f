"""The report of a campaign: one self-contained HTML file. The template escapes every value that it is given."""

import base64
import io
import math
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ginkaku.base.errors import GinkakuError
from ginkaku.base.version import code_version
from ginkaku.campaign.kinds import KINDS
from ginkaku.campaign.planning.budget import run_rows, totals
from ginkaku.campaign.planning.notices import warnings_of
from ginkaku.campaign.planning.plan import Plan
from ginkaku.campaign.planning.status import STATES, run_status
from ginkaku.campaign.reading.catalogue import Catalogue, read
from ginkaku.campaign.reading.origins import settings_of, warnings_about
from ginkaku.cluster.tries import Queue
from ginkaku.files.atomic import atomic
from ginkaku.inference.constraints import saved_in
from ginkaku.report.emulators import trained_emulators
from ginkaku.report.figures import figure_of
from ginkaku.report.methods import methods_of

_MOST_ROWS = 2000
_SHOWN = ("cosmology", "box", "realization", "run", "h", "Omega_de", "size", "particles", "accuracy")
_ORDER = {"power": 0, "emulator": 2, "health": 3}  # of the figures; all others have 1
_ELSEWHERE = ("core_hours", "core_hours_left", "memory_gb", "disk_gb", "ranks", "threads", "done")


def write_page(catalogue: Catalogue, plan: Plan | None, out: Path) -> None:
    """Write the report. Without a plan, the report has only the stored results, and no costs."""
    if out.suffix not in (".html", ".htm"):
        raise GinkakuError(f"{out} should end in .html")
    rows: list[Any] = run_rows(plan) if plan else catalogue.runs.to_dict("records")
    parameters = [
        key
        for key in (rows[0] if rows else ())
        if key in _SHOWN or (key not in _ELSEWHERE and len({row.get(key) for row in rows}) > 1)
    ]
    checked = catalogue.products.query("kind == 'health'")
    health = {
        run: read(catalogue.folder / path).to_dict("records")
        for run, path in zip(checked["run"], checked["path"], strict=True)
    }
    runs = [
        row | state | {"health": health.get(row["run"], [])}
        for row, state in zip(rows, _states(plan, rows), strict=True)
    ]
    unwell = [run for run in runs if not all(check["passed"] for check in run["health"])]
    if len(runs) > _MOST_ROWS:
        runs.sort(key=lambda run: run["state"] != "failed" and all(check["passed"] for check in run["health"]))
    counts, kinds = Counter(run["state"] for run in runs), set(catalogue.products["kind"])
    emulators = trained_emulators(catalogue)
    if emulators:  # an incomplete one is not among the products
        kinds.add("emulator")
    declared = plan.kinds if plan else KINDS
    plots = {
        name: kind.plot
        for name, kind in sorted(declared.items(), key=lambda each: _ORDER.get(each[0], 1))
        if kind.plot and {name, *kind.plot.also} <= kinds
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ginkaku.report", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["short"] = _short
    page = environment.get_template("page.html").render(
        name=plan.name if plan else catalogue.folder.name,
        version=code_version(),
        states={state: counts[state] for state in STATES if counts[state]},
        totals=plan and totals(plan, rows),
        warnings=warnings_of(plan)
        if plan
        else ["An earlier release made these results: CHANGELOG.md has their errata."],
        cosmologies=catalogue.cosmologies.dropna(axis="columns", how="all").head(_MOST_ROWS),
        parameters=parameters,
        runs=runs[:_MOST_ROWS],
        left_out=max(len(runs) - _MOST_ROWS, 0),
        checked=len(health),
        unwell=len(unwell),
        checks=list(dict.fromkeys(check["check"] for checks in health.values() for check in checks)),
        emulators=emulators,
        untrained=[name for name in catalogue.emulators if name not in emulators],
        methods=methods_of(catalogue),
        logged=warnings_about(catalogue, catalogue.products)[:_MOST_ROWS],
        settings=settings_of(catalogue, catalogue.products[catalogue.products["kind"] != "linear"]),
        figures={plot.title: _image(figure_of(catalogue, name)) for name, plot in plots.items()},
        constraints={name: (own, _image(own.plot())) for name, own in saved_in(catalogue.folder).items()},
    )
    with atomic(out) as draft:
        draft.write_text(page, encoding="utf-8")


def _states(plan: Plan | None, rows: list[Any]) -> list[dict[str, Any]]:
    """Return the state of each run and, given a plan, the core hours and memory that the run took."""
    if plan is None:
        return [{"state": "done" if row["done"] else "waiting", "detail": ""} for row in rows]
    queue = Queue()
    return [run_status(plan, own, queue)._asdict() | _measured(plan.record(own.evolve)) for own in plan.by_run.values()]


def _short(value: Any, digits: int = 5) -> Any:
    if not isinstance(value, float):
        return value
    return "" if math.isnan(value) else f"{value:.{digits}g}"


def _measured(record: dict[str, Any] | None) -> dict[str, Any]:
    """Return the core hours, memory and cores that the simulation alone took, since it last resumed."""
    if record is None or "seconds" not in record:
        return {"took_hours": "", "took_gb": "", "took_cores": ""}
    cores = record["ranks"] * record["threads"]
    return {
        "took_hours": record["seconds"] * cores / 3600,
        "took_gb": sum(record["by_rank"]["peak_bytes"]) / 1e9,
        "took_cores": cores,
    }


def _image(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return base64.b64encode(image.getvalue()).decode()

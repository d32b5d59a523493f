"""The commands that take a spec."""

import csv
import os
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from ginkaku.base.errors import GinkakuError

SpecFile = Annotated[Path, Argument(metavar="SPEC", help="The campaign's YAML file.")]
Results = Annotated[Path | None, Option(metavar="DIR", help="The results folder. By default, results/<name>.")]

_ALWAYS_SHOWN = ("cosmology", "box", "realization", "h", "Omega_de", "size", "particles", "accuracy", "done")


def run(
    context: Context,
    spec: SpecFile,
    results: Results = None,
    cores: Annotated[str | None, Option(metavar="N", help="Cores to use. By default, all.")] = None,
) -> None:
    """Run a campaign, or what is left of it. Further options go to Snakemake."""
    from ginkaku.campaign.plan import Plan
    from ginkaku.campaign.workflow import workflow_folder

    campaign = Plan(spec, results)  # a bad spec stops here, before anything is made
    campaign.check_programs()
    folder = campaign.results.resolve()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GinkakuError(f"cannot make the results folder {folder}: {error.strerror}") from None
    options, settings = _split_config(context.args)
    if cores or not any(option.startswith(("-c", "--profile", "--executor")) for option in options):
        options += ["--cores", cores or "all"]
    # Snakemake works inside the results folder, so it leaves nothing elsewhere and locks only this campaign.
    place = ["--snakefile", str(workflow_folder() / "Snakefile"), "--directory", str(folder)]
    config = ["--config", f"campaign={spec.resolve()}", "results=.", *settings]
    os.execv(sys.executable, [sys.executable, "-m", "snakemake", *options, *place, *config])


def plan(
    spec: SpecFile,
    results: Results = None,
    as_csv: Annotated[bool, Option("--csv", help="Print every parameter, as CSV.")] = False,
) -> None:
    """Check a spec and list its runs, without running anything."""
    from ginkaku.campaign.plan import Plan, run_row

    campaign = Plan(spec, results)
    campaign.check_programs()
    rows: list[dict[str, Any]] = []
    for task in campaign.of_stage("evolve"):
        listed = " ".join(map(str, task.settings["redshifts"]))
        rows.append(run_row(task.labels) | {"redshifts": listed, "done": campaign.is_done(task)})
    columns = list(dict.fromkeys(key for row in rows for key in row)) or list(_ALWAYS_SHOWN)
    if as_csv:
        writer = csv.DictWriter(sys.stdout, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return
    shown = [key for key in columns if key in _ALWAYS_SHOWN or len({row.get(key) for row in rows}) > 1]
    cells = [
        shown,
        *([f"{v:.6g}" if isinstance(v, float) else str(v) for v in (row.get(k, "") for k in shown)] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells if rows else ():
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    print(f"{len(rows)} runs, {sum(row['done'] for row in rows)} done, in {campaign.results}")


def _split_config(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Take the user's --config values apart from their other options, since Snakemake keeps only the last --config."""
    options, settings, inside = [], [], False
    for argument in arguments:
        name, _, value = argument.partition("=")
        if name in ("--config", "-C"):
            settings += [value] * bool(value)
            inside = True
        elif inside and not argument.startswith("-"):
            settings.append(argument)
        else:
            options.append(argument)
            inside = False
    return options, settings

"""The commands that start, run and look into a campaign."""

import csv
import glob
import itertools
import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any, NoReturn

from typer import Argument, Context, Option

from ginkaku.base.errors import GinkakuError

SpecFile = Annotated[Path, Argument(metavar="SPEC", help="The campaign's YAML file.")]
Again = Annotated[
    bool, Option("--simulate-again", help="Where dropped snapshots are needed, or the defaults have changed.")
]
Results = Annotated[Path | None, Option(metavar="DIR", help="The results folder. By default, results/<name>.")]

_KEYS = ("cosmology", "box", "realization")
_ALWAYS_SHOWN = (*_KEYS, "h", "Omega_de", "size", "particles", "accuracy", "core_hours", "memory_gb", "disk_gb", "done")
_OF_COSMOLOGIES = ("cosmology", "Omega_m", "sigma8", "ln10As", "h", "Omega_de")
_REDUNDANT = ("Omega_cdm", "H0", "A_s", "S8")
_LEAST_ROOM = 2**18  # bytes that must fit in the results folder for a campaign to start
_MOST_ROWS = 100  # in a table for the eye
# Snakemake's arguments that run nothing, and others with which its own output is what the user wants.
_ONLY_LOOK = ("dryrun", "dag", "rulegraph", "filegraph", "lint", "list_rules", "summary")
_OWN_OUTPUT = ("logger", "verbose", "printshellcmds", "report", "delete_all_output")


def init(folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")]) -> None:
    """Make a campaign folder with a commented spec, a Snakefile, the Slurm profile and the specs of the docs."""
    from ginkaku.campaign.workflow import workflow_folder
    from ginkaku.files.atomic import write_errors

    source = workflow_folder()
    copies = {folder / path.name: path for path in (source / "workflow" / "template").iterdir()}
    copies |= {
        folder / name: source / name
        for name in ("cluster/config.yaml", "cluster/site.yaml", "profiles/default/config.yaml")
    }
    for path in filter(Path.exists, copies):
        raise GinkakuError(f"{path} exists already, and will not be replaced")
    examples = {folder / "campaigns" / path.name: path for path in (source / "campaigns").glob("*.*")}
    copies |= {path: original for path, original in examples.items() if not path.exists()}
    for path, original in copies.items():
        with write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original, path)
    print(f"Edit {folder / 'campaign.yaml'}. Then, in {folder}:\n  ginkaku plan campaign.yaml")
    print("  snakemake --cores all          # here\n  snakemake --profile cluster    # on Slurm")
    print("On a new cluster, try this first:\n  ginkaku check-cluster campaign.yaml")
    print("campaigns/ has the specs that the documentation uses.")


def run(
    context: Context,
    spec: SpecFile,
    results: Results = None,
    cores: Annotated[str | None, Option(metavar="N", help="Cores to use. By default, all.")] = None,
    full_log: Annotated[bool, Option("--full-log", help="Print all that Snakemake and the jobs say.")] = False,
    simulate_again: Again = False,
) -> None:
    """Run a campaign, or what is left of it. Further options go to Snakemake."""
    from ginkaku.campaign.planning.plan import Plan
    from ginkaku.campaign.planning.resources import check_memory
    from ginkaku.campaign.planning.upgrades import check_upgrade
    from ginkaku.campaign.workflow import workflow_folder
    from ginkaku.files.atomic import write_errors

    campaign = Plan(spec, results, simulates_again=simulate_again)  # a bad spec stops here, before anything is made
    campaign.check_programs()
    options, settings = _split_config(context.args)
    if not options and not settings:  # with any, only the workflow knows what will run where, and checks it then
        check_upgrade(campaign)
        check_memory(campaign.remaining_tasks(), max(int(cores), 1) if cores and cores.isdecimal() else _usable_cores())
    folder = campaign.results.resolve()
    for path in (each.removeprefix("results=") for each in settings if each.startswith("results=")):
        if not Path(path).is_absolute():
            print(f"warning: --config results={path} means {folder / path}: use --results {path}", file=sys.stderr)
    from snakemake.cli import get_argument_parser  # late, so that a bad spec is refused quickly

    options = ["--scheduler", "ginkaku", *_with_profile_paths(options)]
    given = vars(get_argument_parser().parse_args(options, env_vars={}))
    if cores or not any(map(given.get, ("cores", "profile", "executor"))):
        options += ["--cores", cores or "all"]
    only_looks = any(map(given.get, _ONLY_LOOK))
    if not (full_log or only_looks or any(map(given.get, _OWN_OUTPUT)) or given["quiet"] is not None):
        options += ["--logger", "ginkaku"]
    options += ["--snakefile", str(workflow_folder() / "Snakefile")]
    config = ["--config", f"campaign={spec.resolve()}", f"simulate_again={simulate_again}"]
    if only_looks and not os.access(folder, os.W_OK):  # Snakemake always writes to the folder that it works in
        with tempfile.TemporaryDirectory() as elsewhere:
            _snakemake(*options, "--directory", elsewhere, *config, f"results={folder}", *settings)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GinkakuError(f"cannot make the results folder {folder}: {error.strerror}") from None
    with write_errors(folder), tempfile.TemporaryFile(dir=folder) as probe:  # or Snakemake would end in a traceback
        probe.write(bytes(_LEAST_ROOM))
    # Snakemake works inside the results folder, so it leaves nothing elsewhere and locks only this campaign.
    _snakemake(*options, "--directory", str(folder), *config, "results=.", *settings)


def _snakemake(*arguments: str) -> NoReturn:
    import configargparse
    from snakemake.cli import main

    # Snakemake's parser takes a profile's path for a pattern, and would pass over one in a folder named `sims [old]`.
    configargparse.glob = SimpleNamespace(glob=lambda path: glob.glob(glob.escape(path)))  # noqa: PTH207
    sys.argv = ["snakemake", *arguments]  # the Snakefile reads them too
    sys.exit(main())


def plan(
    spec: SpecFile,
    results: Results = None,
    as_csv: Annotated[bool, Option("--csv", help="Print every run and parameter, as CSV.")] = False,
    profile: Annotated[str | None, Option(metavar="DIR", help="Also list the jobs for this profile's site.")] = None,
    scratch_gb: Annotated[float | None, Option(help="A cap on disk, in place of the site's.")] = None,
    simulate_again: Again = False,
) -> None:
    """Check a spec, and list its runs with what they will cost, without running anything."""
    from ginkaku.campaign.planning.budget import job_rows, run_rows, totals
    from ginkaku.campaign.planning.forecast import forecast_rows
    from ginkaku.campaign.planning.notices import warn
    from ginkaku.campaign.planning.plan import Plan
    from ginkaku.campaign.planning.scratch import Schedule
    from ginkaku.campaign.reading.cosmologies import cosmology_row
    from ginkaku.cluster.profiles import read_profile
    from ginkaku.cluster.site import Site

    campaign = Plan(spec, results, simulates_again=simulate_again)
    campaign.check_programs()
    site = (read_profile(profile_path(profile)).site if profile else Site()).changed(scratch_gb=scratch_gb)
    Schedule(campaign, site.scratch_gb).check()
    rows = run_rows(campaign, site)
    simulated = {row["cosmology"] for row in rows}
    others = [cosmology_row(name, model.parameters) for name, model in campaign.models.items() if name not in simulated]
    if as_csv:
        described = {name: cosmology_row(name, campaign.models[name].parameters) for name in simulated}
        # With no runs, the cosmologies are all that there is to list.
        lines = [row | {"Omega_m": described[row["cosmology"]]["Omega_m"]} for row in rows] or others
        writer = csv.DictWriter(sys.stdout, _keys_of(lines), lineterminator="\n")
        writer.writeheader()
        writer.writerows(lines)
    else:
        if others:
            _print_table(_worth_showing(others, _OF_COSMOLOGIES), others, "`export SPEC cosmologies` lists all")
            print(f"{len(others)} cosmologies with linear theory alone", end="\n\n" if rows else "\n")
        shown = [key for key in _worth_showing(rows, _ALWAYS_SHOWN) if key != "core_hours_left"]
        _print_table(shown, rows, "--csv lists all")
        print(f"{len(rows)} runs, {sum(row['done'] for row in rows)} done, in {campaign.results}")
        if profile and (jobs := job_rows(campaign, site)):
            print()
            _print_table([key for key in jobs[0] if any(row[key] for row in jobs)], jobs, "plan fewer boxes at a time")
            print(f"{sum(row['jobs'] for row in jobs)} submissions")
        print(totals(campaign, rows, site))
        if forecast := forecast_rows(campaign):
            print("\nRoughly what will be trusted, in h/Mpc, Mpc/h, Msun/h and (h/Mpc)^3:")
            _print_table(_keys_of(forecast), forecast, "plan fewer boxes at a time")
    warn(campaign)


def status(spec: SpecFile, results: Results = None) -> None:
    """Show which runs are done, running, waiting or failed."""
    from ginkaku.campaign.planning.notices import warn
    from ginkaku.campaign.planning.plan import Plan
    from ginkaku.campaign.planning.status import STATES, run_status, status_of
    from ginkaku.cluster.tries import Queue
    from ginkaku.files.names import run_row

    campaign, queue = Plan(spec, results), Queue()
    rows = [run_row(own.evolve.labels) | run_status(campaign, own, queue)._asdict() for own in campaign.by_run.values()]
    counts = Counter(row["state"] for row in rows)
    if len(rows) > _MOST_ROWS:
        rows.sort(key=lambda row: ("failed", "running", "waiting", "done").index(row["state"]))
    keys = [*_KEYS, "delta_b"] if any(row["delta_b"] for row in rows) else _KEYS
    _print_table([*keys, "run", "state", "detail"], rows, "those that failed or are running come first")
    print(f"{len(rows)} runs: " + ", ".join(f"{counts[state]} {state}" for state in STATES))
    others = status_of(campaign, [task for task in campaign.shared() if not campaign.is_done(task)], queue)
    subjects = "linear theory, emulators and figures" if campaign.emulators else "linear theory and figures"
    print(f"{subjects}: {others.state} {others.detail}".rstrip())
    warn(campaign)


def profile_path(name: str) -> str:
    """Return a profile's full path if it exists here, our own `cluster` if no other is found, or else the name."""
    from snakemake.cli import get_profile_dir

    from ginkaku.campaign.workflow import workflow_folder

    if Path(name).exists():
        return str(Path(name).absolute())
    if name == "cluster" and get_profile_dir(name) is None:
        return str(workflow_folder() / name)
    return name


def _with_profile_paths(options: list[str]) -> list[str]:
    words = [
        word for option in options for word in (option.split("=", 1) if option.startswith("--profile=") else [option])
    ]
    return [profile_path(word) if before == "--profile" else word for before, word in itertools.pairwise(["", *words])]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _keys_of(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _worth_showing(rows: list[dict[str, Any]], always: tuple[str, ...]) -> list[str]:
    """Return the columns that vary between rows, and the columns of `always` that have a value."""
    values = {key: {row.get(key) for row in rows} for key in _keys_of(rows) if key not in _REDUNDANT}
    return [key for key, seen in values.items() if len(seen) > 1 or (key in always and seen != {None})]


def _print_table(columns: list[str], rows: list[dict[str, Any]], if_cut: str) -> None:
    def text(value: Any) -> str:
        if value is None:
            return ""
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    cells = [columns, *([text(row.get(key, "")) for key in columns] for row in rows[:_MOST_ROWS])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells if rows else ():
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    if len(rows) > _MOST_ROWS:
        print(f"... and {len(rows) - _MOST_ROWS} more: {if_cut}")


def _split_config(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Separate the user's --config values from their other options, since Snakemake keeps only the last --config."""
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

"""The commands. Each imports its stage only when it runs, so that the others start quickly."""

import contextlib
import logging
import sys
from typing import Annotated

import typer

from ginkaku.base.errors import GinkakuError, report
from ginkaku.base.version import code_version
from ginkaku.campaign.kinds import SNAPSHOT_PRODUCTS
from ginkaku.cli import campaigns, cluster, evolve, jobs, results, sky, trees
from ginkaku.cli.products import command_of

_CAMPAIGNS, _RESULTS, _SNAPSHOTS = "Running a campaign", "Working with its results", "On any code's snapshots"
_PASSING_ON = {"allow_extra_args": True, "ignore_unknown_options": True}  # to Snakemake

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command(rich_help_panel=_CAMPAIGNS)(campaigns.init)
app.command(rich_help_panel=_CAMPAIGNS)(campaigns.plan)
app.command(rich_help_panel=_CAMPAIGNS, context_settings=_PASSING_ON)(campaigns.run)
app.command(rich_help_panel=_CAMPAIGNS)(campaigns.status)
app.command(rich_help_panel=_CAMPAIGNS)(cluster.check_cluster)
for _command in (results.report, results.export, results.verify, results.prune):
    app.command(rich_help_panel=_RESULTS)(_command)
app.command(rich_help_panel=_SNAPSHOTS)(evolve.evolve)
for _product in (each for each in SNAPSHOT_PRODUCTS.values() if each.has_command):
    app.command(_product.command or _product.name.replace("_", "-"), rich_help_panel=_SNAPSHOTS)(command_of(_product))
app.command(rich_help_panel=_SNAPSHOTS)(trees.trees)
app.command(rich_help_panel=_RESULTS)(trees.export_trees)
app.command(rich_help_panel=_RESULTS)(sky.export_maps)
app.command(hidden=True)(jobs.job)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(code_version())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the code version.")] = False,
) -> None:
    """Campaigns of cosmological N-body simulations."""


def run() -> None:
    log = logging.getLogger("ginkaku")
    log.addHandler(_ToStandardOutput())
    log.setLevel(logging.INFO)
    try:
        app(prog_name="ginkaku")
    except (GinkakuError, MemoryError) as error:
        report(error)
        sys.exit(1)


class _ToStandardOutput(logging.Handler):
    """A log handler that looks up standard output for each line, since a progress bar takes it over for a while."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # a closed terminal is no reason to lose a simulation
            print(self.format(record), flush=True)

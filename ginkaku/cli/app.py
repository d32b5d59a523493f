"""The commands. Each imports its stage only when it runs, so that the others start quickly."""

import contextlib
import logging
import sys
from typing import Annotated

import typer

from ginkaku.base.errors import GinkakuError
from ginkaku.base.version import code_version
from ginkaku.cli import campaigns, cluster, correlate, halos, jobs, results, snapshots, surveys
from ginkaku.cli.failures import report

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(campaigns.init)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(campaigns.run)
app.command()(campaigns.plan)
app.command()(campaigns.status)
app.command()(cluster.check_cluster)
for _command in (results.report, results.export, results.verify, results.prune):
    app.command()(_command)
app.command()(snapshots.evolve)
app.command()(snapshots.power)
app.command()(halos.halos)
app.command()(halos.mass_function)
app.command()(halos.halo_properties)
app.command()(halos.shapes)
app.command()(halos.alignments)
app.command()(correlate.correlate)
app.command()(surveys.subsample)
app.command()(surveys.galaxies)
app.command()(surveys.multipoles)
app.command()(surveys.correlation_multipoles)
app.command()(surveys.projected)
app.command()(surveys.alignment_power)
app.command(hidden=True)(jobs.job)
app.command(hidden=True)(cluster.probe)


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
    """Looks up the stream for each line, since a progress bar takes it over for a while."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # a closed terminal is no reason to lose a simulation
            print(self.format(record), flush=True)

"""The command that measures the correlation functions of any snapshot."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.halos import Changes
from ginkaku.cli.outputs import Product, out_option
from ginkaku.cli.samples import Samples, with_samples
from ginkaku.cli.snapshots import Header, Ranks, SnapshotFile, Threads, given_header


def correlate(
    snapshot: SnapshotFile,
    out: Product,
    halos: Annotated[Path | None, Option(metavar="FILE", help="Its haloes. Without them there is only cb-cb.")] = None,
    sample: Samples = None,
    propagator: Annotated[Path | None, out_option("Write the propagators too.")] = None,
    clean_power: Annotated[Path | None, out_option("Write the power spectra too.")] = None,
    changes: Changes = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure correlation functions, and clean them if that can be done. --set takes the keys of `correlation`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.settings import CorrelationSettings
        from ginkaku.stages.correlation import make_correlation

        settings = CorrelationSettings.parse(with_samples(sample, changes, halos), "correlation")
        named = {"correlation": out, "propagator": propagator, "clean_power": clean_power}
        outs = {kind: path for kind, path in named.items() if path}
        make_correlation(comm, snapshot, halos, outs, settings, given=given_header(header))

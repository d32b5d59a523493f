"""The command that measures the correlation functions of any snapshot."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.halos import Changes
from ginkaku.cli.snapshots import Header, Product, Ranks, SnapshotFile, Threads, given_header, key_values


def correlate(
    snapshot: SnapshotFile,
    out: Product,
    halos: Annotated[Path | None, Option(metavar="FILE", help="Its haloes. Without them there is only cb-cb.")] = None,
    sample: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE,...", help="A sample of them, such as mass=1e13,centrals=false.")
    ] = None,
    propagator: Annotated[Path | None, Option(metavar="FILE", help="Write the propagators too.")] = None,
    clean_power: Annotated[Path | None, Option(metavar="FILE", help="Write the power spectra too.")] = None,
    changes: Changes = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure correlation functions, and clean them if that can be done. --set takes the keys of `correlation`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.settings import CorrelationSettings
        from ginkaku.stages.correlation import make_correlation

        if sample and not halos:
            raise GinkakuError("--sample needs --halos")
        given: dict[str, Any] = {}
        if sample or not halos:
            given["samples"] = {
                f"sample{number}": key_values(text.split(",")) for number, text in enumerate(sample or ())
            }
        settings = CorrelationSettings.parse(given | key_values(changes), "correlation")
        named = {"correlation": out, "propagator": propagator, "clean_power": clean_power}
        outs = {kind: path for kind, path in named.items() if path}
        make_correlation(comm, snapshot, halos, outs, settings, given=given_header(header))

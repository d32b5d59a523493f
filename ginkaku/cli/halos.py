"""The commands that find haloes in any snapshot, and those that work on what they found."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.outputs import Product, out_option
from ginkaku.cli.snapshots import Header, Ranks, SnapshotFile, Threads, given_header, settings_of

Changes = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key, as in a spec.")]
HalosFile = Annotated[Path, Argument(metavar="HALOS", help="A product of `ginkaku halos`.")]
ItsHalos = Annotated[Path, Option("--halos", metavar="FILE", help="Its haloes, from `ginkaku halos`.")]
ItsShapes = Annotated[Path, Option("--shapes", metavar="FILE", help="Their shapes, from `ginkaku shapes`.")]
Tables = Annotated[
    Path | None, Option(metavar="FILE", help="For another code's snapshot, in place of its header's cosmology.")
]


def halos(
    snapshot: SnapshotFile,
    out: Product,
    changes: Changes = None,
    tables: Tables = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Find haloes and subhaloes, and measure their profiles and masses. --set takes the keys of a spec's `halos`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.halos.settings import HaloSettings
        from ginkaku.stages.halos import make_halos

        make_halos(
            comm, snapshot, out, HaloSettings.parse(settings_of(changes), "halos"), tables, given=given_header(header)
        )


def mass_function(
    catalogue: HalosFile,
    out: Product,
    overdensities: Annotated[str, Option(help="Over the mean density, or such as 200c or vir.")] = "200,400,800",
    correction: Annotated[str | None, Option(help="dq2, dq1 or none. By default, the catalogue's.")] = None,
    satellites: Annotated[str | None, Option(help="dq2 or dq1. By default, the catalogue's.")] = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Count central haloes by mass."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.compute.messages import from_root
        from ginkaku.halos.settings import HaloSettings
        from ginkaku.halos.stored import StoredHalos
        from ginkaku.stages.halo_statistics import make_mass_function

        own = from_root(comm, lambda: StoredHalos(catalogue).provenance.settings)
        chosen = {"correction": correction or own["correction"], "satellites": satellites or own["satellites"]}
        settings = HaloSettings.parse(chosen | {"overdensities": overdensities})
        make_mass_function(comm, catalogue, out, settings.mass_function())


def halo_properties(
    snapshot: SnapshotFile,
    catalogue: ItsHalos,
    out: Product,
    relations: Annotated[Path | None, out_option("Write their means by mass too.")] = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure the concentrations, spins, dispersions and offsets of a snapshot's haloes."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.stages.halo_properties import make_halo_properties

        outs = {"halo_properties": out} | ({"scaling_relations": relations} if relations else {})
        make_halo_properties(comm, snapshot, catalogue, outs, given_header(header))


def shapes(
    snapshot: SnapshotFile,
    catalogue: ItsHalos,
    out: Product,
    changes: Changes = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure the shapes of a snapshot's haloes. --set takes the keys of a spec's `shapes`."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.halos.settings import ShapeSettings
        from ginkaku.stages.shapes import make_shapes

        make_shapes(
            comm, snapshot, catalogue, out, ShapeSettings.parse(settings_of(changes), "shapes"), given_header(header)
        )


def alignments(
    catalogue: HalosFile,
    measured: ItsShapes,
    out: Product,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Work out the statistics of halo shapes and directions."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.stages.halo_statistics import make_alignments

        make_alignments(comm, catalogue, measured, out)

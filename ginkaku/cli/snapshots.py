"""The commands that work on any GADGET-style snapshot, alone or under mpiexec."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.failures import on_all_ranks

Ranks = Annotated[int | None, Option(min=1, help="Stop unless the launcher started this many MPI ranks.")]
Threads = Annotated[int | None, Option(min=1, help="Threads for each rank. By default, its share of the cores.")]
SnapshotFile = Annotated[Path, Argument(metavar="SNAPSHOT", help="A GADGET HDF5 snapshot, or any of its parts.")]
Product = Annotated[Path, Option(metavar="FILE", help="The product, to open with ginkaku.read.")]


def evolve(
    initial: Annotated[Path, Argument(metavar="IC", help="Initial conditions, as a GADGET HDF5 snapshot.")],
    redshifts: Annotated[str, Option(help="Of the snapshots, such as 3,1,0.")],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for snap_000.hdf5, snap_001.hdf5, ...")],
    accuracy: Annotated[str, Option(metavar="PRESET", help="fast, fiducial, accurate or reference.")] = "fiducial",
    changes: Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change an accuracy key.")] = None,
    tables: Annotated[Path | None, Option(metavar="FILE", help="Without it: matter + Lambda, and no boost.")] = None,
    checkpoint_minutes: Annotated[float, Option(min=0, help="Between checkpoints.")] = 30,
    time_limit: Annotated[float | None, Option(min=0.01, metavar="MINUTES", help="Save and stop before this.")] = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Evolve initial conditions to the given redshifts. Run again, it resumes."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.base.redshifts import parse_redshifts
        from ginkaku.dynamics.accuracy import Accuracy
        from ginkaku.stages import evolve as stage
        from ginkaku.stages.interruptions import Timing

        settings = Accuracy.parse({"preset": accuracy} | key_values(changes), "accuracy")
        stage.evolve(
            comm,
            initial,
            out,
            parse_redshifts(redshifts),
            settings,
            tables,
            timing=Timing(checkpoint_minutes, time_limit),
        )


def power(
    snapshot: SnapshotFile,
    out: Product,
    mesh: Annotated[int | None, Option(min=4, help="Cells along a side. By default, twice the particles'.")] = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure the power spectrum of a snapshot."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.stages.power import make_power

        make_power(comm, snapshot, out, mesh)


def key_values(changes: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for change in changes or ():
        key, equals, value = (part.strip() for part in change.partition("="))
        if not equals or key in values:
            raise GinkakuError(f"{change}: " + (f"{key} is set twice" if equals else "write it as KEY=VALUE"))
        values[key] = value
    return values

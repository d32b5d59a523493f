"""The commands that work on any code's snapshot, alone or under mpiexec."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.outputs import Product, out_option

if TYPE_CHECKING:
    from ginkaku.files.snapshot_settings import GivenHeader

Ranks = Annotated[int | None, Option(min=1, help="Stop unless the launcher started this many MPI ranks.")]
Threads = Annotated[int | None, Option(min=1, help="Threads for each rank. By default, its share of the cores.")]
SnapshotFile = Annotated[Path, Argument(metavar="SNAPSHOT", help="A snapshot of ours, GADGET's, AREPO's or SWIFT's.")]
Header = Annotated[
    list[str] | None,
    Option(
        metavar="KEY=VALUE",
        help="What another code's file leaves out: h, Omega_m, Omega_de, Omega_r, w0, wa, redshift, length_unit, "
        "mass_unit or velocities.",
    ),
]


def evolve(
    initial: Annotated[Path, Argument(metavar="IC", help="Initial conditions, in any format of a snapshot.")],
    redshifts: Annotated[str, Option(help="Of the snapshots, such as 3,1,0.")],
    out: Annotated[Path, out_option("Folder for snap_000.hdf5, snap_001.hdf5, ...", "DIR")],
    accuracy: Annotated[str, Option(metavar="PRESET", help="draft, rapid, precise, or the paper's.")] = "rapid",
    changes: Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change an accuracy key.")] = None,
    tables: Annotated[Path | None, Option(metavar="FILE", help="By default, the campaign's or the header's.")] = None,
    checkpoint_minutes: Annotated[float, Option(min=0, help="Between checkpoints.")] = 30,
    time_limit: Annotated[float | None, Option(min=0.01, metavar="MINUTES", help="Save and stop before this.")] = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Evolve initial conditions to the given redshifts. Run again, it resumes."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.base.redshifts import parse_redshifts
        from ginkaku.dynamics.accuracy import Accuracy
        from ginkaku.stages import evolve as stage
        from ginkaku.stages.interruptions import Timing

        settings = Accuracy.parse({"preset": accuracy} | settings_of(changes), "accuracy")
        stage.evolve(
            comm,
            initial,
            out,
            parse_redshifts(redshifts),
            settings,
            tables,
            timing=Timing(checkpoint_minutes, time_limit),
            given=given_header(header),
        )


def power(
    snapshot: SnapshotFile,
    out: Product,
    mesh: Annotated[int | None, Option(min=4, help="Cells along a side. By default, twice the particles'.")] = None,
    header: Header = None,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Measure the power spectrum of a snapshot."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.stages.power import make_power

        make_power(comm, snapshot, out, mesh, given=given_header(header))


def given_header(words: list[str] | None) -> "GivenHeader":
    from ginkaku.files.snapshot_settings import GivenHeader

    return GivenHeader.parse(key_values([pair for word in words or () for pair in word.split(",")]), "--header")


def settings_of(changes: list[str] | None) -> dict[str, Any]:
    """Return the keys of --set. Each value is YAML, as in a spec."""
    from ginkaku.files.text import parse_yaml

    return {key: parse_yaml(text, f"--set {key}") for key, text in key_values(changes).items()}


def key_values(changes: list[str] | None) -> dict[str, str]:
    values: dict[str, str] = {}
    for change in changes or ():
        key, equals, value = (part.strip() for part in change.partition("="))
        if not equals or key in values:
            raise GinkakuError(f"{change}: " + (f"{key} is set twice" if equals else "write it as KEY=VALUE"))
        values[key] = value
    return values

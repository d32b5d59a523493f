"""The command that evolves any code's initial conditions, alone or under mpiexec."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.options import Header, Ranks, Threads, given_header, settings_of
from ginkaku.cli.outputs import out_option


def evolve(
    initial: Annotated[Path, Argument(metavar="IC", help="Initial conditions, in any format of a snapshot.")],
    redshifts: Annotated[str, Option(help="Of the snapshots, such as 3,1,0.")],
    out: Annotated[Path, out_option("Folder for snap_000.hdf5, snap_001.hdf5, ...", "DIR")],
    accuracy: Annotated[str, Option(metavar="PRESET", help="draft, rapid, precise, or the paper's.")] = "rapid",
    changes: Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change an accuracy key.")] = None,
    tables: Annotated[Path | None, Option(metavar="FILE", help="By default, the campaign's or the header's.")] = None,
    trees: Annotated[str | None, Option(metavar="KEYS", help="Write trees.hdf5, such as with '{outputs: 48}'.")] = None,
    lightcone: Annotated[str | None, Option(metavar="KEYS", help="Write lightcone.hdf5: '{z_max: 0.5}'.")] = None,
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
        from ginkaku.files.text import parse_yaml
        from ginkaku.stages import evolve as stage
        from ginkaku.stages.interruptions import Timing
        from ginkaku.stages.observers import observation_in

        settings = Accuracy.parse({"preset": accuracy} | settings_of(changes), "accuracy")
        times, observed = parse_redshifts(redshifts), {"trees": trees, "shells": lightcone}
        observations = [
            observation_in(out, name, parse_yaml(text, name), len(times)) for name, text in observed.items() if text
        ]
        stage.evolve(
            comm,
            initial,
            out,
            times,
            settings,
            tables,
            timing=Timing(checkpoint_minutes, time_limit),
            given=given_header(header),
            observations=observations,
        )

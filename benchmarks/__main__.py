"""python -m benchmarks: speed, accuracy, memory and scaling in one run. Keep the machine otherwise idle."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from typer import Option

from benchmarks import peers, sections
from benchmarks.cases import initial_conditions
from ginkaku.base.version import code_version

Executable = Annotated[Path | None, Option(exists=True, dir_okay=False, help="Run this executable of the peer too.")]


def main(
    initial: Annotated[Path | None, Option(help="GADGET HDF5, matter + Lambda. By default they are made.")] = None,
    particles: Annotated[int, Option(help="Along a side, of the initial conditions that are made.")] = 64,
    spacing: Annotated[float, Option(help="Between their particles, in Mpc/h.")] = 2.0,
    presets: Annotated[str, Option(help="Ours to run; the first is also used for scaling.")] = "rapid,draft",
    pkdgrav3: Executable = None,
    gadget4: Executable = None,
    swift: Executable = None,
    reference: Annotated[str, Option(help="The preset that P(k) is compared with.")] = "precise",
    codes: Annotated[bool, Option(help="Compare the codes, and time each phase.")] = True,
    scaling: Annotated[bool, Option(help="Time two ranks and two threads.")] = True,
    rounds: Annotated[int, Option(min=1, help="How often to time them.")] = 3,
    ranks: Annotated[str, Option(help="Rank counts to compare with one, such as 4,7,16.")] = "",
    sizes: Annotated[str, Option(help="Particles a side to compare, such as 64,256.")] = "",
    keep: Annotated[Path | None, Option(help="A new folder to work in, which is kept.")] = None,
) -> None:
    def show(title: str, table: pd.DataFrame) -> None:
        print(f"\n{title}\n{table.to_string(float_format='{:.2f}'.format, na_rep='')}", flush=True)

    named = {
        "PKDGRAV3": (peers.run_pkdgrav3, pkdgrav3),
        "GADGET-4": (peers.run_gadget4, gadget4),
        "SWIFT": (peers.run_swift, swift),
    }
    chosen: dict[str, sections.Peer] = {
        name: partial(run, path.resolve()) for name, (run, path) in named.items() if path
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = (keep or Path(scratch)).resolve()
        start = initial.resolve() if initial else initial_conditions(folder, particles, spacing)
        bench = sections.Bench(folder, start, presets.split(","))
        show(f"GINKAKU {code_version()}\n\nThe pair kernel alone", sections.kernel(bench.presets[0]))
        if codes:
            show("To z = 0 on one core, start-up included", sections.codes(bench, chosen, reference))
        if scaling:
            show(f"Two cores: medians of {rounds} rounds", sections.scaling(bench, rounds))
        if ranks:
            show("Many ranks", sections.ranks(bench, [int(count) for count in ranks.split(",")]))
        if sizes:
            show("Sizes", sections.sizes(bench, [int(side) for side in sizes.split(",")], spacing))


if __name__ == "__main__":
    typer.run(main)

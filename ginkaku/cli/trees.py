"""The commands that make merger trees from stored catalogues, and that write trees for other programs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ginkaku.cli.failures import on_all_ranks
from ginkaku.cli.options import Ranks, Threads
from ginkaku.cli.outputs import out_option


def trees(
    catalogues: Annotated[list[Path], Argument(metavar="HALOS...", help="Of one run, from `ginkaku halos`.")],
    out: Annotated[Path, out_option("The trees, to open with ginkaku.Trees.")],
    branches: Annotated[Path | None, out_option("Write the last one's `main_branches` too.", "FILE")] = None,
    longest_gap: Annotated[int, Option(help="The catalogues for which a halo may be lost.")] = 4,
    ranks: Ranks = None,
    threads: Threads = None,
) -> None:
    """Link stored halo catalogues into merger trees."""
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.stages.stored_trees import link_catalogues

        link_catalogues(
            comm, catalogues, {"trees": out} | ({"main_branches": branches} if branches else {}), longest_gap
        )


def export_trees(
    trees: Annotated[Path, Argument(metavar="TREES", help="A `trees` product.")],
    out: Annotated[Path, out_option("Folder for tree_0_0_0.dat, locations.dat and forests.list.", "DIR")],
) -> None:
    """Write merger trees in the text format of consistent-trees, for ytree, SAGE or UniverseMachine."""
    from ginkaku.trees.reader import Trees

    print(f"wrote {Trees(trees).to_consistent_trees(out)}")

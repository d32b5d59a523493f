"""The commands that work on a campaign's results."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ginkaku.base.errors import GinkakuError
from ginkaku.cli.campaigns import Results, SpecFile
from ginkaku.cli.options import key_values
from ginkaku.cli.outputs import out_option

if TYPE_CHECKING:
    from ginkaku.campaign.planning.plan import Plan
    from ginkaku.campaign.reading.catalogue import Catalogue


def verify(spec: SpecFile, results: Results = None) -> None:
    """Read every file of a campaign, and check it against its checksum."""
    from ginkaku.campaign.planning.upgrades import earlier_manifest
    from ginkaku.campaign.planning.upkeep import problems
    from ginkaku.campaign.reading.index import stale_paths

    if stored := earlier_manifest(spec, results):
        folder, _, manifest = stored
    else:
        campaign = _existing(spec, results)
        folder, manifest = campaign.results, campaign.manifest
    checked = damaged = 0
    for problem in problems(folder, manifest, stale_paths(folder, manifest["products"])):
        checked, damaged = checked + 1, damaged + bool(problem)
        if problem:
            print(problem.partition(". If it was edited")[0], flush=True)
    if damaged:
        raise GinkakuError(
            f"{damaged} of {checked} products are damaged: delete them, and run the campaign to make them again"
        )
    print(f"all {checked} products are sound")


def prune(
    spec: SpecFile,
    results: Results = None,
    initial: Annotated[bool, Option("--initial", help="Also the initial conditions of runs that have ended.")] = False,
    delete: Annotated[bool, Option("--delete", help="Delete them. Without this, nothing is changed.")] = False,
    lose_products: Annotated[bool, Option("--lose-products", help="Also what took a simulation to make.")] = False,
    forget: Annotated[
        list[str] | None, Option(metavar="SPEC", help="Another spec of the folder, whose files may go.")
    ] = None,
) -> None:
    """List the files that neither the spec as it now stands nor another in its folder needs."""
    from ginkaku.campaign.planning import upkeep

    campaign = _existing(spec, results, is_pruning=True)
    forgotten = set(map(campaign.manifests.find, forget or ()))
    if campaign.remembered_as in forgotten:
        raise GinkakuError(f"--forget is for the folder's other specs, and {spec} is the one that is kept")
    files, spared = upkeep.superseded(campaign, initial=initial, forgotten=forgotten)
    if lose_products:
        files, spared = sorted(files + spared), []
    if spared:
        count = sum(path.suffix == ".hdf5" for path in spared)
        cause = "their snapshots are gone" if upkeep.has_simulated(campaign) else "this spec's own runs have not ended"
        advice = "Only a new simulation could restore them, so they go only with --lose-products"
        print(f"warning: {count} superseded products are spared, since {cause}. {advice}", file=sys.stderr)
    if others := [name for name in campaign.manifests.others(campaign.remembered_as) if name not in forgotten]:
        print(
            f"warning: what these specs want is spared, unless --forget names them: {', '.join(others)}",
            file=sys.stderr,
        )
    size = sum(path.stat().st_size for path in files)
    for path in files:
        print(path)
    if delete:
        for name in forgotten:
            campaign.manifests.forget(name)
        upkeep.delete(files, campaign.results)
    print(
        f"{len(files)} files, {size / 1e9:.3g} GB: " + ("deleted" if delete else "nothing is deleted without --delete")
    )


def export(
    spec: SpecFile,
    kind: Annotated[str, Argument(help="A kind of product, or runs or cosmologies. For a folder, a list or all.")],
    out: Annotated[Path, out_option("A table (.parquet, .csv or .fits), arrays (.npz), or a new folder.")],
    column: Annotated[str | None, Option(help="What the arrays hold, such as P_cb.")] = None,
    select: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Such as redshift=0 or pair=cb-cb.")] = None,
    all_rows: Annotated[bool, Option("--all-rows", help="Also the rows that are not trusted.")] = False,
    results: Results = None,
) -> None:
    """Write the trusted rows of a product with their runs' parameters, or a part of the campaign as a catalogue."""
    from ginkaku.campaign.reading.exports import export_to

    selection = ({"trusted": "[true, false]"} if all_rows else {}) | key_values(select)
    export_to(out, _catalogue(spec, results)[0], kind, column, selection)
    print(f"wrote {out}")


def report(
    spec: SpecFile,
    results: Results = None,
    out: Annotated[Path | None, out_option("By default, report.html in the results folder.")] = None,
) -> None:
    """Write one self-contained page with a campaign's figures, runs, health checks and methods."""
    from ginkaku.report.page import write_page

    if out and out.is_file() and out.suffix.lower() not in (".html", ".htm"):
        raise GinkakuError(f"{out} exists and is no HTML page, so it will not be replaced")
    catalogue, campaign = _catalogue(spec, results)
    out = out or (campaign.results if campaign else catalogue.folder) / "report.html"
    write_page(catalogue, campaign, out)
    print(f"wrote {out}")


def _catalogue(spec: Path, results: Path | None) -> tuple["Catalogue", "Plan | None"]:
    """Open a spec's results, with its plan. A spec that an earlier release ran last would now have another plan."""
    from ginkaku.campaign.planning.upgrades import earlier_manifest
    from ginkaku.campaign.reading.catalogue import Catalogue

    if stored := earlier_manifest(spec, results):
        return Catalogue(stored[0], spec=stored[1]), None
    campaign = _existing(spec, results)
    return Catalogue(campaign.results, spec=campaign.registered_name()), campaign


def _existing(spec: Path, results: Path | None, *, is_pruning: bool = False) -> "Plan":
    from ginkaku.campaign.planning.notices import warn
    from ginkaku.campaign.planning.plan import Plan
    from ginkaku.campaign.planning.upgrades import check_upgrade

    campaign = Plan(spec, results)
    if not campaign.results.is_dir():
        raise GinkakuError(
            f"there is no results folder at {campaign.results}: run the campaign, or name it with --results"
        )
    if is_pruning:
        check_upgrade(campaign)
        if not campaign.has_run():
            raise GinkakuError(
                f"{spec} has not run in {campaign.results} as it now stands, so nothing is pruned on its word. If the "
                "edit is meant, run it first; `ginkaku plan` says what that would simulate"
            )
    warn(campaign)
    return campaign

"""The commands that the workflow's rules call. They are not for users, and may change with the rules.

ORDER is the JSON of `Task.order`, whose paths are relative to RESULTS.
"""

import json
from pathlib import Path

import typer

from ginkaku.cli.failures import on_all_ranks

app = typer.Typer()


@app.command()
def register(results: Path, spec: Path) -> None:
    from ginkaku.campaign.plan import Plan

    Plan(spec, results).register()


@app.command()
def tables(results: Path, order: str) -> None:
    from ginkaku.stages.linear import adopt_tables, make_tables

    task = json.loads(order)
    if "source" in task:
        adopt_tables(Path(task["source"]), results / task["out"], task["settings"], task["labels"])
    else:
        make_tables(results / task["out"], task["settings"], task["labels"])


@app.command()
def linear(results: Path, order: str) -> None:
    from ginkaku.stages.linear import make_linear

    task = json.loads(order)
    make_linear(results / task["tables"], results / task["out"], task["settings"]["redshift"], task["labels"])


@app.command()
def initial(results: Path, order: str, ranks: int = 1, threads: int = 1) -> None:
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.initial.settings import InitialSettings
        from ginkaku.stages.initial import make_initial

        task = json.loads(order)
        settings = InitialSettings.parse(task["settings"])
        make_initial(comm, results / task["tables"], results / task["out"], settings, task["labels"])


@app.command()
def evolve(results: Path, order: str, ranks: int = 1, threads: int = 1) -> None:
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.dynamics.accuracy import Accuracy
        from ginkaku.stages import evolve as stage

        task = json.loads(order)
        redshifts, accuracy = task["settings"]["redshifts"], Accuracy.parse(task["settings"]["accuracy"])
        out = (results / task["out"]).parent
        stage.evolve(
            comm, results / task["initial"], out, redshifts, accuracy, results / task["tables"], task["labels"]
        )


@app.command()
def power(results: Path, order: str, ranks: int = 1, threads: int = 1) -> None:
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.stages.power import make_power

        task = json.loads(order)
        make_power(comm, results / task["snapshot"], results / task["out"], task["settings"]["mesh"], task["labels"])


@app.command()
def halos(results: Path, order: str, ranks: int = 1, threads: int = 1) -> None:
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.halos.settings import HaloSettings
        from ginkaku.stages.halos import make_halos

        task = json.loads(order)
        settings = HaloSettings.parse(task["settings"] | task["program"])
        make_halos(comm, results / task["snapshot"], results / task["out"], settings, labels=task["labels"])


@app.command("mass_function")
def mass_function(results: Path, order: str) -> None:
    from ginkaku.stages.halo_statistics import make_mass_function

    task = json.loads(order)
    make_mass_function(results / task["halos"], results / task["out"], task["settings"])


@app.command()
def shapes(results: Path, order: str, ranks: int = 1, threads: int = 1) -> None:
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.halos.settings import ShapeSettings
        from ginkaku.stages.shapes import make_shapes

        task = json.loads(order)
        settings = ShapeSettings.parse(task["settings"])
        make_shapes(comm, results / task["snapshot"], results / task["halos"], results / task["out"], settings)


@app.command()
def alignments(results: Path, order: str) -> None:
    from ginkaku.stages.halo_statistics import make_alignments

    task = json.loads(order)
    make_alignments(results / task["halos"], results / task["shapes"], results / task["out"])


@app.command()
def correlation(results: Path, order: str, ranks: int = 1, threads: int = 1) -> None:
    with on_all_ranks(ranks, threads) as comm:
        from ginkaku.clustering.settings import CorrelationSettings
        from ginkaku.stages.correlation import make_correlation

        task = json.loads(order)
        found = results / task["halos"] if "halos" in task else None
        outs, settings = (
            {kind: results / path for kind, path in task["outs"].items()},
            CorrelationSettings.parse(task["settings"]),
        )
        make_correlation(comm, results / task["snapshot"], found, outs, settings, task["labels"])


@app.command()
def figure(results: Path, order: str) -> None:
    from ginkaku.campaign.catalogue import Catalogue
    from ginkaku.report.figures import save_figure

    task = json.loads(order)
    save_figure(Catalogue(results), task["settings"]["subject"], results / task["out"])

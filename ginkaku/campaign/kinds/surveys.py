"""What surveys observe: galaxies, clustering in redshift space, lensing, and the spectra of shapes."""

import math
from collections.abc import Iterator
from typing import Any

from ginkaku.base.errors import GinkakuError
from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.abundance import halos_of, sample_size, unfit_samples
from ginkaku.campaign.kinds.declaration import Curves, Plot, Setup, SnapshotKind, over
from ginkaku.campaign.tasks import Task
from ginkaku.clustering.survey_settings import (
    USUAL_PI_MAX,
    AlignmentPowerSettings,
    CorrelationMultipoleSettings,
    GalaxySettings,
    MatterOptions,
    MultipoleSettings,
    ProjectedSettings,
)

_HALO_BYTES = 300  # while samples are chosen


def _spares(options: MatterOptions) -> tuple[str, ...]:
    unused = "subsample" if options.matter == "snapshot" else "snapshot"
    return (unused,) if options.samples else (unused, "halos")


def _with_samples(setup: Setup) -> Any:
    """The options of a kind that has nothing to measure without samples."""
    if not setup.options.samples:
        raise GinkakuError("samples: there are none, and some of the products are of samples alone")
    return setup.options


def _warnings(task: Task) -> Iterator[str]:
    for name in unfit_samples(task):
        yield f"there will be too few haloes for the sample '{name}', so its rows will not be trusted"


def _projected_warnings(task: Task) -> Iterator[str]:
    yield from _warnings(task)
    if task.options["pi_max_shrinks"]:
        yield f"wp reaches only to pi_max = {task.settings['pi_max']:g} Mpc/h, which is half the box"


def _matter(task: Task) -> float:
    """The particles that it reads."""
    shares = [need.settings["fraction"] for need in task.needs if need.stage == "subsample"]
    return task.run["particles"] ** 3 * math.prod(shares)


def _sizes(task: Task) -> list[float]:
    return [sample_size(task, sample) for sample in task.settings["samples"].values()]


def _galaxies(task: Task) -> Cost:
    count, halos = sum(_sizes(task)), halos_of(task).count
    disk = 4e4 + 32 * count
    return Cost(4e-6 * halos + 8e-6 * count, _HALO_BYTES * (halos + count), disk, exchanges=20, batch_bytes=100e6)


def _spectra(task: Task, mesh: int, fields: int, held: int, curves: int) -> Cost:
    """With that many meshes made for each axis, and held at a time."""
    count, halos = _matter(task), halos_of(task).count
    return Cost(
        5e-7 * count + 3 * 3.5e-8 * fields * mesh**3 + 4e-6 * halos,
        (SNAPSHOT_BYTES + 32) * count + 4.1 * (held + 2) * mesh**3 + _HALO_BYTES * halos,
        3e4 + 55 * curves * mesh,
        exchanges=30 * fields,
        mesh=mesh,
        file_bytes=SNAPSHOT_BYTES * count,
    )


def _multipoles(task: Task) -> Cost:
    settings = MultipoleSettings.parse(task.settings)
    samples = len(settings.samples)
    held, crosses = (samples, math.comb(samples, 2)) if settings.cross_samples else (min(samples, 1), 0)
    return _spectra(task, settings.side(task.run["particles"] ** 3), 1 + samples, 1 + held, 1 + 2 * samples + crosses)


def _alignment_power(task: Task) -> Cost:
    settings = AlignmentPowerSettings.parse(task.settings)
    samples = len(settings.samples)
    return _spectra(task, settings.side(task.run["particles"] ** 3), 1 + 3 * samples, 4, 4 * samples)


def _projected(task: Task) -> Cost:
    count, sizes, box, halos = _matter(task), _sizes(task), task.run["size"], halos_of(task).count
    area = math.pi * (ProjectedSettings.parse(task.settings).edges(box)[-1] / box) ** 2
    lensing = sum(sizes) * 1.8e-7 * (area * count) ** 0.7  # nodes that lie within one ring are counted whole
    pairs = sum(size**2 * area * task.settings["pi_max"] / box for size in sizes)
    return Cost(
        1.5e-6 * count + 3 * (lensing + 3e-9 * pairs) + 4e-6 * halos,
        (SNAPSHOT_BYTES + 70) * count + _HALO_BYTES * halos,
        3e4 + 6e3 * len(sizes),
        exchanges=60 * (1 + len(sizes)),
        file_bytes=SNAPSHOT_BYTES * count,
    )


def _correlation_multipoles(task: Task) -> Cost:
    sizes, box, halos = _sizes(task), task.run["size"], halos_of(task).count
    volume = 4 * math.pi / 3 * (CorrelationMultipoleSettings.parse(task.settings).edges(box)[-1] / box) ** 3
    pairs = sum(size**2 / 2 * volume for size in sizes)
    memory = _HALO_BYTES * (halos + sum(sizes))
    return Cost(3 * 5e-9 * pairs + 4e-6 * halos, memory, 2e4 + 8e3 * len(sizes), exchanges=40 * len(sizes))


GALAXIES = SnapshotKind(
    name="galaxies",
    summary="The galaxies of one snapshot's haloes.",
    word="galaxies",
    options=GalaxySettings,
    by_products=("occupation",),
    function="ginkaku.stages.galaxies:run",
    settings=lambda setup: setup.options.of_galaxies().as_dict(),
    needs=("halos",),
    cost=_galaxies,
    warnings=_warnings,
    curves={"occupation": Curves("M", ("sample",), statistics=over("none", "N_cen N_sat halos"))},
    curve_settings=("samples",),
    plot=Plot("galaxies", "Galaxies", "ginkaku.report.populations:plot_occupation"),
)
MULTIPOLES = SnapshotKind(
    name="multipoles",
    summary="The power spectra of one snapshot in redshift space.",
    word="multipoles",
    options=MultipoleSettings,
    function="ginkaku.stages.surveys:run_multipoles",
    settings=lambda setup: setup.options.as_dict(),
    needs=("snapshot", "subsample", "halos"),
    spares=_spares,
    cost=_multipoles,
    warnings=_warnings,
    curves={"multipoles": Curves("k", ("pair", "sample", "axis"), statistics=over("spectrum", "P0 P2 P4"))},
    curve_settings=("samples", "cross_samples"),
    plot=Plot("multipoles", "Redshift-space spectra", "ginkaku.report.surveys:plot_multipoles"),
)
CORRELATION_MULTIPOLES = SnapshotKind(
    name="correlation_multipoles",
    summary="The correlation functions of one snapshot's samples in redshift space.",
    word="correlation_multipoles",
    options=CorrelationMultipoleSettings,
    function="ginkaku.stages.surveys:run_correlation_multipoles",
    settings=lambda setup: _with_samples(setup).as_dict(),
    needs=("halos",),
    cost=_correlation_multipoles,
    check=lambda setup: setup.options.edges(setup.size),
    warnings=_warnings,
    curves={
        "correlation_multipoles": Curves("s", ("pair", "sample", "axis"), statistics=over("correlation", "xi0 xi2 xi4"))
    },
    curve_settings=("samples",),
    plot=Plot("correlation_multipoles", "Redshift-space correlations", "ginkaku.report.surveys:plot_correlations"),
)
PROJECTED = SnapshotKind(
    name="projected",
    summary="The projected clustering and the lensing of one snapshot's samples.",
    word="projected",
    options=ProjectedSettings,
    function="ginkaku.stages.surveys:run_projected",
    settings=lambda setup: _with_samples(setup).fitted_to(setup.size).as_dict(),
    extras=lambda setup: {"pi_max_shrinks": setup.options.pi_max is None and setup.size < 2 * USUAL_PI_MAX},
    needs=("snapshot", "subsample", "halos"),
    spares=_spares,
    cost=_projected,
    warnings=_projected_warnings,
    curves={
        "projected": Curves(
            "R",
            ("pair", "sample"),
            statistics=over("correlation", "wp DeltaSigma wp_x wp_y wp_z DeltaSigma_x DeltaSigma_y DeltaSigma_z"),
        )
    },
    curve_settings=("samples",),
    plot=Plot("projected", "Clustering and lensing", "ginkaku.report.surveys:plot_projected"),
)
ALIGNMENT_POWER = SnapshotKind(
    name="alignment_power",
    summary="The spectra of the shapes of one snapshot's samples.",
    word="alignment_power",
    options=AlignmentPowerSettings,
    function="ginkaku.stages.surveys:run_alignment_power",
    settings=lambda setup: _with_samples(setup).as_dict(),
    needs=("snapshot", "subsample", "halos", "shapes"),
    spares=_spares,
    cost=_alignment_power,
    warnings=_warnings,
    curves={
        "alignment_power": Curves("k", ("pair", "sample", "spectrum", "axis"), statistics=over("spectrum", "P0 P2 P4"))
    },
    curve_settings=("samples",),
    plot=Plot("alignment_power", "Alignment spectra", "ginkaku.report.surveys:plot_alignments"),
)

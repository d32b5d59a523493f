"""Correlation functions, with the propagators and cleaned spectra that come with them."""

import math
from collections.abc import Iterator

from ginkaku.campaign.costs import SNAPSHOT_BYTES, Cost
from ginkaku.campaign.kinds.abundance import unfit_samples
from ginkaku.campaign.kinds.declaration import Curves, Plot, SnapshotKind, over
from ginkaku.campaign.tasks import Task
from ginkaku.clustering.settings import ROOM_FOR_PEAK, CorrelationSettings
from ginkaku.cosmology.estimates import RoughCosmology


def _cost(task: Task) -> Cost:
    mesh, count, pairs = task.settings["mesh_cb_cb"] or round(2 / 3 * task.run["particles"]), task.particles, 1
    pairs += 2 * len(task.settings["samples"])
    near = count**2 / 2 * min(4 * math.pi / 3 * 10**3 / mesh**3, 0.52)
    return Cost(
        8e-10 * near + 4e-7 * (mesh**3 + count),
        50e6 + (SNAPSHOT_BYTES + 50) * count + 24 * mesh**3,
        5e4 + pairs * (7e3 + 70 * mesh),
        serial_seconds=0.5 * pairs,  # every rank does all of the cleaning
        exchanges=30 * pairs,
        mesh=mesh,
        file_bytes=12 * count,
    )


def _warnings(task: Task) -> Iterator[str]:
    """The estimates are rough, so these are only the clear cases. The jobs tell of the others."""
    size = task.run["size"]
    if size / 2 < 0.9 * ROOM_FOR_PEAK * RoughCosmology.of(task.run).sound_horizon:
        yield "the box is too small for the acoustic scale, so nothing will be cleaned"
        return
    for name in unfit_samples(task):
        yield f"there will be too few haloes for the sample '{name}', so it will not be cleaned"


CORRELATION = SnapshotKind(
    name="correlation",
    summary="The correlation functions of one snapshot, with its propagators and cleaned spectra.",
    word="correlation",
    options=CorrelationSettings,
    by_products=("propagator", "clean_power"),
    function="ginkaku.stages.correlation:run",
    settings=lambda setup: setup.options.as_dict(),
    needs=("snapshot", "halos"),
    spares=lambda options: () if options.samples else ("halos",),
    cost=_cost,
    check=lambda setup: setup.options.layout(setup.size, setup.count),
    warnings=_warnings,
    curves={
        "correlation": Curves(
            "r",
            ("pair", "sample"),
            statistics=over("correlation", "xi xi_raw xi_mesh xi_linear xi_tree"),
            flags=dict.fromkeys(("xi_raw", "xi_mesh"), "raw_trusted"),
            cleaned=("xi",),
        ),
        "clean_power": Curves(
            "k", ("pair", "sample"), statistics=over("spectrum", "P"), flags={"P_fft": "fft_trusted"}, cleaned=("P",)
        ),
        "propagator": Curves("k", ("tracer",), statistics=over("none", "G G_fit bias")),
    },
    curve_settings=("samples",),
    plot=Plot("correlation", "Correlations", "ginkaku.report.correlation:plot_correlation"),
)

"""The statistics of halo shapes and directions."""

import math
from typing import TYPE_CHECKING

from ginkaku.base.arrays import Array
from ginkaku.base.settings import Settings
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product
from ginkaku.pipeline.tables import MASS, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    import pandas as pd

    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

# In a bin that is drawn, since fewer would show little but noise.
_FEWEST = {"ellipticity": 30, "subhalo_alignment": 25, "isotropy_cos_theta": 100, "direction_correlation": 1000}
_PANELS = {
    "ellipticity": {
        "title": "Ellipticity",
        "xlabel": "enclosed mass / M_vir",
    },
    "subhalo_alignment": {
        "title": "Major axes of subhaloes, towards the host",
        "xlabel": "|cos|",
        "ylabel": "over random",
    },
    "isotropy_cos_theta": {"title": "Major axes, towards the box's z", "xlabel": "|cos|", "ylabel": "over random"},
    "direction_correlation": {
        "title": "Major axes, towards other haloes",
        "xlabel": "r  [Mpc/h]",
        "ylabel": "<cos²> - 1/3",
        "xscale": "log",
    },
}


class Alignments(Product[Settings]):
    """Work out the statistics of halo shapes and directions."""

    name, comes_with, needs, made_from = "alignments", "shapes", ("halos", "shapes"), ("shapes",)
    plot = Plot("shapes", "Shapes")
    tables = {
        "alignments": Table(
            "a bin of one statistic, for one tensor and one decade of `M_vir`",
            {
                "statistic tensor": Column("what the curve is of", dtype=str),
                "M_lo M_hi": Column("the decade of `M_vir`", MASS),
                "x_lo x_hi x": Column("the bin: a share of mass, a cosine, an angle, or a separation in Mpc/h", ""),
                "value": Column("the statistic, from the shapes that have converged"),
                "error": Column("its jackknife error"),
                "scatter": Column("the scatter between haloes, for `ellipticity`"),
                "count": Column("the number of haloes or pairs", dtype=int),
                **TRUST,
            },
            Curves("x", ("statistic", "tensor", "M_lo"), sparse=True, statistics=over("none", "value scatter")),
        )
    }

    def measure(self, inputs: "SnapshotInputs", settings: Settings) -> Result:
        from ginkaku.compute.messages import share_of, shared_errors
        from ginkaku.halos import alignments
        from ginkaku.halos.ellipsoids import SHAPES_A_HALO

        comm, halos, shapes = inputs.comm, inputs.halos, inputs.shapes
        mine = share_of(comm, halos.rows)

        def read_shapes(rows: slice) -> dict[str, Array]:
            start, stop = ((mine.start + row) * SHAPES_A_HALO for row in (rows.start, rows.stop))
            return shapes.read(alignments.OF_SHAPES, slice(start, stop))

        with shared_errors(comm):
            columns = halos.read(alignments.OF_HALOS, mine)
        table = alignments.shape_statistics(comm, columns, read_shapes, halos.epoch.box)
        return Result(table | trust.alignments(inputs.simulated, table))

    def cost(self, task: Task) -> Cost:
        halos = halos_of(task)
        neighbours = halos.count * min(4 * math.pi / 3 * (31.6 / task.run["size"]) ** 3, 0.52)
        return Cost(
            halos.count * (1e-5 + 1.5e-8 * neighbours),
            500 * halos.count,
            min(14e3 + 90 * halos.count, 7e4),
            exchanges=20,
            batch_bytes=30e6 + 6e3 * min(halos.count, 8192),
            file_bytes=20 * halos.ellipsoids,
        )

    def draw(self, canvas: "Canvas") -> None:
        """Draw all masses and realizations together, for the unweighted tensor."""
        everything = canvas.series(self.name)
        for axes, (statistic, labels) in zip(canvas.panels(2, 2, (11, 7.5)).flat, _PANELS.items(), strict=True):
            for series in everything:
                rows = series.rows[(series.rows["statistic"] == statistic) & (series.rows["tensor"] == "unweighted")]
                for some, alpha in ((rows, 0.3), (rows[rows["trusted"]], 1)):
                    if len(mean := _pooled(some, statistic)) > 1:
                        axes.plot(mean.index, mean, alpha=alpha, **series.style)
            canvas.finish(axes, "too few haloes with enough particles", **labels)
            if statistic != "ellipticity":
                axes.axhline(float(statistic != "direction_correlation"), color="grey", linewidth=0.8)
        canvas.explain(f"Halo shapes at z = {canvas.redshift:g} (faint: with the rows that are not trusted)")


def _pooled(rows: "pd.DataFrame", statistic: str) -> "pd.Series[float]":
    counts = rows.groupby("x")["count"].sum()
    if _PANELS[statistic].get("ylabel") == "over random":
        return counts / counts.mean() if counts.mean() >= _FEWEST[statistic] else counts.head(0)
    means = (rows["value"] * rows["count"]).groupby(rows["x"]).sum() / counts
    return means[counts >= _FEWEST[statistic]]

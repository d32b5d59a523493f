"""The checks that every run gets, and a slice through its last snapshot."""

import logging
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.arrays import Array
from ginkaku.base.settings import Settings
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Plot, Product, Scope
from ginkaku.pipeline.simulation import force_mesh
from ginkaku.pipeline.tables import Column, Result, Table
from ginkaku.pipeline.tasks import Task

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

log = logging.getLogger(__name__)

_PIXELS, _THICKNESS = 256, 1 / 8  # of the slice, which is that share of the box thick
_MOST_DRAWN = 4


class Health(Product[Settings]):
    """Check a run's growth, momentum and forces by its last snapshot."""

    name, scope, is_always_made = "health", Scope.LAST_SNAPSHOT, True
    plot = Plot("slices", "Density", is_file=False)
    tables = {
        "health": Table(
            "a check",
            {
                "check": Column("its name", dtype=str),
                "value limit": Column("what was found, and the limit on its size"),
                "passed": Column("whether the value is within the limit", dtype=bool),
            },
            arrays={"slice": Column("the density over the mean, as [x, y], of the lowest eighth of the box in z")},
        )
    }

    def measure(self, inputs: "SnapshotInputs", settings: Settings) -> Result:
        from ginkaku.pipeline.health_checks import check_health
        from ginkaku.pipeline.history import lineage

        snapshot, box = inputs.snapshot, inputs.box
        checks, positions = check_health(snapshot)
        names, values, limits = map(np.array, zip(*checks, strict=True))
        passed = abs(values) <= limits
        for failed in np.flatnonzero(~passed):
            log.warning("warning: a health check failed: %s is %.3g, and should be within %.3g", *checks[failed])
        notes = lineage(snapshot.file.provenance) | {"box": box, "thickness": _THICKNESS * box}  # it outlives snapshots
        rows = {"check": names, "value": values, "limit": limits, "passed": passed}
        return Result(rows, notes, {"slice": _slice(inputs.comm, positions, inputs.count)})

    def cost(self, task: Task) -> Cost:
        count, pixels = task.particles, min(_PIXELS, 2 * task.run["particles"]) ** 2
        return Cost(
            1e-6 * count,
            30e6 + count * (SNAPSHOT_BYTES + 13 + max(8.5 * task.run["mesh_factor"] ** 3, 12)),
            14e3 + 0.9 * pixels,
            exchanges=12,
            mesh=force_mesh(task.run),
            snapshot_bytes=SNAPSHOT_BYTES * count,
        )

    def draw(self, canvas: "Canvas") -> None:
        """Draw the slice of the first run of each cosmology and box, with the least delta_b."""
        from scipy.ndimage import gaussian_filter

        checks = canvas.products(self.name).merge(canvas.catalogue.runs.filter(["run", "delta_b"]), on="run")
        checks = checks.assign(delta_b=checks.get("delta_b", 0.0)).fillna({"delta_b": 0.0})
        shown = checks.sort_values("delta_b", key=abs, kind="stable").drop_duplicates(["cosmology", "box"])
        shown = shown.head(_MOST_DRAWN)
        panels = canvas.panels(1, len(shown), (1 + 3.3 * len(shown), 3.7))[0]
        for axes, (_, row) in zip(panels, shown.iterrows(), strict=True):
            stored = canvas.open(row["path"])
            box, density = stored.provenance.notes["box"], gaussian_filter(stored.array("slice"), 0.7, mode="wrap")
            style = {"origin": "lower", "extent": (0, box, 0, box), "cmap": "magma", "norm": "log"}
            image = axes.imshow(density.T.clip(0.1), vmin=0.1, vmax=30, **style)
            patch = f", delta_b {row['delta_b']:g}" if row["delta_b"] else ""
            axes.set(title=f"{row['cosmology']}, {row['box']}{patch}, z = {row['redshift']:g}", xlabel="x  [Mpc/h]")
        canvas.figure.colorbar(image, label="density over the mean", shrink=0.8)


def _slice(comm: Any, positions: Array, count: int) -> Array:
    from ginkaku.compute.messages import total
    from ginkaku.spatial.particles import BOX

    side = min(_PIXELS, 2 * round(count ** (1 / 3)))
    x, y = positions[positions[:, 2] < _THICKNESS * BOX, :2].T.astype(np.int64) * side >> 32
    counts = total(comm, np.bincount(x * side + y, minlength=side**2))
    return (counts * (side**2 / (_THICKNESS * count))).reshape(side, side).astype(np.float32)

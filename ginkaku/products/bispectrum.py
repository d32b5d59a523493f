"""Bispectra of matter and of samples, in real and in redshift space."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ginkaku.base.arrays import Array, Curve
from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.clustering.settings import ShellEdges, Side, bispectrum_layout
from ginkaku.pipeline.abundance import HALO_BYTES, halos_of, sample_warnings
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import SAMPLE_DENSITY, TRACER, TRUST, WAVENUMBER, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    from ginkaku.clustering.bispectra import Triangles
    from ginkaku.clustering.spectra import InterlacedMesh
    from ginkaku.clustering.tracers import Tracer
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

_UNIT = "(Mpc/h)^6"


class BispectrumSettings(SampleOptions):
    """The `bispectrum` key of a spec."""

    bins: ShellEdges | None = None
    mesh: Side = None
    redshift_space: Annotated[bool, Field(description="also measure the monopole in redshift space")] = True

    def layout(self, box: float, count: int) -> tuple[list[float], int]:
        return bispectrum_layout(box, count, self.bins, self.mesh, "bispectrum: ")


class Bispectrum(Product[BispectrumSettings]):
    """Measure the bispectrum of matter and of samples, and its monopole in redshift space."""

    name, settings_class, needs, works_without_samples = "bispectrum", BispectrumSettings, ("snapshot", "halos"), True
    curve_settings, plot = ("samples", "redshift_space"), Plot("bispectrum", "Bispectra")
    references = ("Scoccimarro, R. 2015, Phys. Rev. D 92, 083532",)
    tables = {
        "bispectrum": Table(
            "three shells that hold closed triangles",
            {
                **TRACER,
                "bin1 bin2 bin3": Column("the shells' numbers from 0, with bin1 >= bin2 >= bin3", dtype=int),
                "k1 k2 k3": Column("the mean wavenumber of each shell's modes", WAVENUMBER),
                "B": Column("the mean over the triangles. In redshift space it is also the mean of three axes", _UNIT),
                "triangles": Column("the number of triplets of modes, one from each shell, that close", dtype=int),
                "shot_noise": Column("(P1 + P2 + P3) / n + 1 / n^2: left in for cb, and subtracted for samples", _UNIT),
                "noise": Column("the error of `B` that a Gaussian field would have", _UNIT),
                "B_tree": Column("tree-level theory of cb in real space, without f_NL, over the same triangles", _UNIT),
                **SAMPLE_DENSITY,
                **TRUST,
            },
            Curves("k3", ("tracer", "space", "bin1", "bin2"), statistics=over("none", "B")),
        )
    }

    def resolve(self, setup: Setup[BispectrumSettings]) -> BispectrumSettings:
        setup.settings.layout(setup.size, setup.count)
        return setup.settings

    def measure(self, inputs: "SnapshotInputs", settings: BispectrumSettings) -> Result:
        from ginkaku.clustering.bispectra import Triangles
        from ginkaku.clustering.spectra import InterlacedMesh

        if settings.redshift_space:
            inputs.check_expansion()
        (edges, side), run = settings.layout(inputs.box, inputs.count), inputs.simulated
        mesh, chosen = InterlacedMesh(inputs.comm, side, inputs.box, edges), inputs.choose(settings.samples)
        triangles, curves = Triangles(mesh), []
        shared: Curve = triangles.columns()
        shared["B_tree"] = (
            triangles.tree_level(run.power(mesh.shells.wavenumbers)) if inputs.snapshot.theory else np.nan
        )
        shared["k_hi"], of_mesh = mesh.shells.edges[1:][shared["bin1"]], mesh.reasons()[shared["bin1"]]
        for tracer in (inputs.matter(), *inputs.tracers(chosen)) if len(of_mesh) else ():
            for space in ("real", "redshift")[: 1 + settings.redshift_space]:
                curve = shared | {"tracer": tracer.name, "space": space, "density": tracer.count / inputs.box**3}
                curve |= _measured(mesh, triangles, tracer, space) | {"reason": tracer.reason or of_mesh}
                curves.append(curve | trust.bispectrum(run, curve))
        return Result(curves, inputs.notes_on(chosen) | {"edges": edges, "mesh": side})

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Bispectra are means over all closed triangles in three shells, by FFTs as in Scoccimarro (2015)."

    def cost(self, task: Task) -> Cost:
        settings, count = BispectrumSettings.parse(task.settings), task.run["particles"] ** 3
        edges, side = settings.layout(task.run["size"], count)
        shells, cells = len(edges) - 1, (3 * edges[-1] * task.run["size"] / (2 * math.pi) + 3) ** 3
        axes, tracers = 1 + 3 * settings.redshift_space, 1 + len(settings.samples)
        each = shells * cells * (1.5e-8 + 2e-11 * shells**2)
        halos = halos_of(task).count if settings.samples else 0
        return Cost(
            axes * (1.5e-7 * count + tracers * 4e-8 * side**3) + (12 + (axes + 2) * tracers) * each + 4e-6 * halos,
            (SNAPSHOT_BYTES + 32) * count + 17 * side**3 + (14 * shells + 50) * cells + HALO_BYTES * halos,
            3e4 + 20 * tracers * shells**3,
            exchanges=(7 + (axes + 2) * tracers) * (shells + 10),
            mesh=side,
            snapshot_bytes=SNAPSHOT_BYTES * count,
        )

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

    def draw(self, canvas: "Canvas") -> None:
        shapes = {"equilateral": "bin1 == bin3", "squeezed": "bin1 == bin2 and bin3 == 0"}
        for axes, (title, query) in zip(canvas.panels(1, 2, (11, 4.6))[0], shapes.items(), strict=True):
            for series in canvas.series(self.name):
                own = series._replace(rows=series.rows.query(f"tracer == 'cb' and space == 'real' and {query}"))
                own.draw(axes, own.mean("k1", "B"), marker=series.marker)
                if len(theory := own.mean("k1", "B_tree")):
                    axes.plot(theory["mean"], color=series.colour, linewidth=0.5)
            labels = {"xlabel": "k1  [h/Mpc]", "ylabel": "B  [(Mpc/h)⁶]", "xscale": "log", "yscale": "log"}
            canvas.finish(axes, "nothing is trusted", title=title, **labels)
        canvas.explain(f"Bispectra of cb at z = {canvas.redshift:g} (thin lines are tree level)", markers=True)


def _measured(mesh: "InterlacedMesh", triangles: "Triangles", tracer: "Tracer", space: str) -> dict[str, Array | float]:
    if not tracer.count:
        return dict.fromkeys(("B", "shot_noise", "noise"), np.nan)
    spectra, powers = [], []
    for axis in range(3) if space == "redshift" else [None]:
        field = mesh.field(tracer.positions if axis is None else tracer.seen_along(axis))
        spectra.append(triangles.bispectrum(field))
        powers.append(mesh.power_sums(field, field))
    power = np.mean(powers, axis=0)
    shot_noise = triangles.shot_noise(power, mesh.box**3 / tracer.count)
    B = np.mean(spectra, axis=0) - shot_noise * (tracer.name != "cb")
    return {"B": B, "shot_noise": shot_noise, "noise": triangles.gaussian_error(power)}

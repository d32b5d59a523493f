"""Density grids of matter and of samples, and the linear field on the same cells."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ginkaku.base.arrays import Array
from ginkaku.base.errors import GinkakuError
from ginkaku.base.redshifts import OneOrMore
from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.clustering.settings import Side
from ginkaku.pipeline.abundance import HALO_BYTES, halos_of, sample_warnings
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import TRACER, WAVENUMBER, Column, Result, Table
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas
    from ginkaku.spatial.fft import SlabFFT

_USUAL_MOST, _MOST_DRAWN = 256, 3  # cells along a side; grids


class GridSettings(SampleOptions):
    """The `density_grids` key of a spec. Its key `grids` is for grids of runs."""

    mesh: Side = None
    assignment: Annotated[Literal["cic", "tsc", "sharp_k"], Field(description="the window of a cell")] = "sharp_k"
    spaces: Annotated[
        list[Literal["real", "redshift"]], Field(min_length=1, description="the line of sight is z"), OneOrMore
    ] = Field(default=["real"])
    linear: Annotated[bool, Field(description="also store the linear field that the run grew from")] = False

    def side(self, count: int) -> int:
        return self.mesh or min(round(count ** (1 / 3)), _USUAL_MOST)


class DensityGrids(Product[GridSettings]):
    """Assign matter and samples to a grid, and give the linear field on the same cells."""

    name, key, settings_class, needs = "grids", "density_grids", GridSettings, ("snapshot", "halos")
    works_without_samples, curve_settings = True, ("samples", "spaces", "linear")
    plot = Plot("grids", "Density grids")
    tables = {
        "grids": Table(
            "a grid",
            {
                **TRACER,
                "tracer": Column("`cb`, `linear`, or the name of a sample", dtype=str),
                "rms": Column("the standard deviation of the contrast between cells"),
                "k_trusted": Column("the wavenumber up to which the run trusts the tracer's spectrum", WAVENUMBER),
            },
            arrays={"delta": Column("as `delta.TRACER.SPACE`: the density over its mean, less 1, as [x, y, z]")},
        )
    }

    def resolve(self, setup: Setup[GridSettings]) -> GridSettings:
        if "linear" in setup.settings.samples:
            raise GinkakuError("'linear' is the name of the linear field's grid, and cannot be a sample's")
        return setup.settings.model_copy(update={"spaces": sorted(set(setup.settings.spaces))})

    def measure(self, inputs: "SnapshotInputs", settings: GridSettings) -> Result:
        from ginkaku.clustering.grids import density_grid
        from ginkaku.spatial.fft import SlabFFT

        if "redshift" in settings.spaces:
            inputs.check_expansion()
        comm, run, chosen = inputs.comm, inputs.simulated, inputs.choose(settings.samples)
        fft, grids, limits = SlabFFT(comm, settings.side(inputs.count)), {}, []
        if settings.linear:
            grids["linear", "real"], limits = _linear_grid(inputs, fft), [run.nyquist]
        for tracer in (inputs.matter(), *inputs.tracers(chosen)):
            for space in settings.spaces:
                positions = tracer.positions if space == "real" else tracer.seen_along(2)
                grids[tracer.name, space] = density_grid(fft, positions, settings.assignment)
                limit = trust.spectrum_limit(run, tracer.name != "cb", in_redshift_space=space == "redshift")
                limits.append(0.0 if tracer.reason else limit)
        squares = [comm.allreduce(float(np.square(each).sum(dtype=float))) for each in grids.values()]
        tracers, spaces = np.array(list(grids), "S").T
        rows = {"tracer": tracers, "space": spaces, "rms": np.sqrt(np.divide(squares, fft.side**3))}
        rows["k_trusted"] = np.minimum(limits, np.pi * fft.side / inputs.box)
        return Result(
            {name: values[: None if comm.rank == 0 else 0] for name, values in rows.items()},
            inputs.notes_on(chosen) | {"box": inputs.box, "mesh": fft.side, "cell_centres": "(i, j, k) box / mesh"},
            {f"delta.{tracer}.{space}": values for (tracer, space), values in grids.items()},
            is_shared=True,
        )

    def method(self, settings: Mapping[str, Any]) -> str:
        window = {"cic": "cloud-in-cell", "tsc": "triangular-shaped cloud", "sharp_k": "sharp-k"}
        return f"Density grids have a {window[settings['assignment']]} window."

    def cost(self, task: Task) -> Cost:
        settings, count = GridSettings.parse(task.settings), task.run["particles"] ** 3
        cells, halos = settings.side(count) ** 3, halos_of(task).count if settings.samples else 0
        grids = len(settings.spaces) * (1 + len(settings.samples)) + settings.linear
        working = 8 * cells if settings.assignment == "sharp_k" else cells
        padded = 3.4 * count * bool(settings.linear and task.run.get("f_NL"))
        return Cost(
            1.5e-7 * count * len(settings.spaces) + grids * (2e-7 * cells + 3e-8 * working) + 2e-7 * padded,
            (SNAPSHOT_BYTES + 32) * count + 4 * grids * cells + 13 * (working + padded) + HALO_BYTES * halos,
            3e4 + 3.5 * grids * cells,
            exchanges=20 * grids,
            mesh=settings.side(count),
            snapshot_bytes=SNAPSHOT_BYTES * count,
            file_bytes=4 * grids * cells,
        )

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

    def draw(self, canvas: "Canvas") -> None:
        """Draw one plane of the first run's grids."""
        row = canvas.products(self.name).iloc[0]
        product = canvas.open(row["path"])
        names, box = [name for name in product.layouts if name.startswith("delta.")], product.provenance.notes["box"]
        names = names[:_MOST_DRAWN]
        for axes, name in zip(canvas.panels(1, len(names), (1 + 4.2 * len(names), 4.6))[0], names, strict=True):
            axes.imshow(np.arcsinh(product.array(name, slice(0, 1))[0]), origin="lower", extent=(0, box, 0, box))
            axes.set(title=", ".join(name.split(".")[1:]), xlabel="z  [Mpc/h]", ylabel="y  [Mpc/h]")
        canvas.figure.suptitle(f"asinh of the contrast at x = 0, for {row['cosmology']}, {row['box']}")


def _linear_grid(inputs: "SnapshotInputs", fft: "SlabFFT") -> Array:
    from ginkaku.pipeline.linear_field import whole_linear_field

    return fft.cells(fft.backward(whole_linear_field(inputs.snapshot.file, inputs.snapshot.theory, fft)))

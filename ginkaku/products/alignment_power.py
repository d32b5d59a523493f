"""The power spectra of the shapes of samples."""

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ginkaku.clustering.sample_settings import MatterOptions
from ginkaku.clustering.settings import ShellEdges, Side, mesh_for
from ginkaku.pipeline.abundance import sample_warnings, spectra_cost
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Setup
from ginkaku.pipeline.tables import MULTIPOLES, PAIR, POWER, SAMPLE_DENSITY, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust import rows as trust
from ginkaku.trust.halos import least_mass

if TYPE_CHECKING:
    from ginkaku.clustering.shape_spectra import Shaped
    from ginkaku.halos.samples import Chosen
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

log = logging.getLogger(__name__)

_MOSTLY = 0.9  # of a sample must have shapes


class AlignmentPowerSettings(MatterOptions):
    """The `alignment_power` key of a spec."""

    mesh: Side = None
    space: Annotated[Literal["real", "redshift"], Field(description="of the positions")] = "real"
    tensor: Annotated[Literal["unweighted", "spherical", "ellipsoidal"], Field(description="of shapes")] = "ellipsoidal"
    fraction: Annotated[float, Field(ge=0.05, le=1, description="of M_vir, inside the ellipsoid")] = 1.0
    bins: ShellEdges | None = None

    silent_defaults = ("bins",)

    @model_validator(mode="after")
    def _check_fraction(self) -> Self:
        if abs(20 * self.fraction - round(20 * self.fraction)) > 1e-6:
            raise ValueError(f"shapes are measured at multiples of 0.05, but the fraction is {self.fraction:g}")
        return self

    def side(self, box: float, count: int) -> int:
        """Return the cells along a side of the mesh. By default, there are as many as particles."""
        return mesh_for(box, count, self.mesh, self.bins, "alignment_power.", cells_a_particle=1)


class AlignmentPower(Product[AlignmentPowerSettings]):
    """Measure the delta-E, EE and BB spectra of the shapes of samples."""

    name, settings_class = "alignment_power", AlignmentPowerSettings
    references = (
        "Kurita, T., Takada, M., Nishimichi, T., Takahashi, R., Osato, K. & Kobayashi, Y. 2021, MNRAS 501, 833",
    )
    needs, curve_settings = ("snapshot", "subsample", "halos", "shapes"), ("samples",)
    plot = Plot("alignment_power", "Alignment spectra")
    tables = {
        "alignment_power": Table(
            "a shell of one spectrum",
            {
                **PAIR,
                "spectrum": Column("`deltaE`, `EE` or `BB`", dtype=str),
                **MULTIPOLES,
                "shot_noise": Column("the shape noise, which is subtracted from EE and BB", POWER),
                "responsivity": Column("R = 1 - <e_i^2>, which turns ellipticities into shears"),
                **SAMPLE_DENSITY,
                **TRUST,
            },
            Curves("k", ("pair", "sample", "spectrum", "axis"), statistics=over("spectrum", "P0 P2 P4")),
        )
    }

    def resolve(self, setup: Setup[AlignmentPowerSettings]) -> AlignmentPowerSettings:
        setup.settings.require_samples().side(setup.size, setup.count)
        return setup.settings

    def measure(self, inputs: "SnapshotInputs", settings: AlignmentPowerSettings) -> Result:
        from ginkaku.clustering.shape_spectra import measure_shape_spectra
        from ginkaku.clustering.spectra import InterlacedMesh

        if is_shifted := settings.space == "redshift":
            inputs.check_expansion()
        matter, chosen, count = inputs.matter(), inputs.choose(settings.samples), inputs.count
        samples = [_with_shapes(inputs, name, sample, settings) for name, sample in chosen.items()]
        mesh = InterlacedMesh(inputs.comm, settings.side(inputs.box, count), inputs.box, settings.bins)
        curves = measure_shape_spectra(mesh, matter, samples, count, in_redshift_space=is_shifted)
        rows = [curve | trust.spectrum(inputs.simulated, curve, in_redshift_space=is_shifted) for curve in curves]
        return Result(rows, inputs.notes_on(chosen) | {"mesh": mesh.fft.side})

    def method(self, settings: Mapping[str, Any]) -> str:
        return "The spectra of shapes follow Kurita et al. (2021)."

    def cost(self, task: Task) -> Cost:
        settings = AlignmentPowerSettings.parse(task.settings)
        samples, side = len(settings.samples), settings.side(task.run["size"], task.run["particles"] ** 3)
        return spectra_cost(task, side, 1 + 3 * samples, 4, 4 * samples)

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

    def draw(self, canvas: "Canvas") -> None:
        spectra = {"δE": ("halo-cb", "deltaE"), "EE": ("halo-halo", "EE"), "BB": ("halo-halo", "BB")}
        rows = "(pair == '{}') & (spectrum == '{}') & (axis == 'mean')"
        panels = [
            (rows.format(*keys), column, 1, f"k {column}, {name}  [(Mpc/h)²]")
            for column in ("P0", "P2")
            for name, keys in spectra.items()
        ]
        canvas.draw_sample(self.name, "k", panels, "Spectra of shapes")


def _with_shapes(inputs: "SnapshotInputs", name: str, sample: "Chosen", settings: AlignmentPowerSettings) -> "Shaped":
    """Give each central object of a sample the shape of its halo. Satellites have none, and are left out."""
    from ginkaku.clustering.shape_spectra import Shaped
    from ginkaku.compute.messages import shared_errors
    from ginkaku.halos.galaxies import Objects
    from ginkaku.halos.samples import too_few
    from ginkaku.halos.shapes import tensors_of

    comm, shapes, centrals = inputs.comm, inputs.shapes, np.flatnonzero(sample.objects.central)
    ids, least = sample.objects.halo_ids[centrals], least_mass(inputs.simulated, "shape spectra") / settings.fraction
    with shared_errors(comm):
        tensors = tensors_of(shapes, settings.tensor, settings.fraction, ids)
        light = int((inputs.halos.masses_of(ids) < least).sum())
    known = np.isfinite(tensors).all(axis=(1, 2))
    count, wanted = comm.allreduce(int(known.sum())), comm.allreduce(len(centrals))
    reason = too_few(count, "shapes")
    if count < _MOSTLY * wanted:
        reason = f"too few shapes: only {count} of its {wanted} haloes have enough particles for one"
    if not reason and comm.allreduce(light) > (1 - _MOSTLY) * wanted:
        reason = trust.too_light(inputs.simulated, least)
    if reason and not sample.reason:
        log.warning("warning: the rows of the sample '%s' are not to be trusted: %s", name, reason)
    objects = Objects(*(each[centrals[known]] for each in sample.objects))
    return Shaped(inputs.tracer(name, objects, sample.reason or reason), tensors[known])

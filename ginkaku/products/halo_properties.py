"""The inner structure of haloes, and its means by mass."""

from functools import partial
from typing import TYPE_CHECKING

from ginkaku.base.settings import Settings
from ginkaku.pipeline.abundance import halos_of
from ginkaku.pipeline.costs import SNAPSHOT_BYTES, Cost
from ginkaku.pipeline.product import Product
from ginkaku.pipeline.tables import LENGTH, MASS, MASS_BINS, SPEED, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust.halos import least_mass

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

_MEANS = {"concentration": "1", "spin": "1", "v_rms": SPEED, "x_off": LENGTH, "T_over_U": "1"}
_SCATTERS = " ".join(f"{name}_scatter" for name in _MEANS)


class HaloProperties(Product[Settings]):
    """Measure the concentrations, spins, dispersions and offsets of a snapshot's haloes."""

    name, needs, made_from = "halo_properties", ("snapshot", "halos"), ("halos",)
    tables = {
        "halo_properties": Table(
            "a halo of the catalogue. Its properties are those of the bound particles within `R_vir`",
            {
                "id host_id": Column("as in `halos`", dtype=int),
                "M_vir": Column("as in `halos`", MASS),
                "R_vir": Column("as in `halos`", LENGTH),
                "particles": Column("the number of bound particles within `R_vir`, substructure included", dtype=int),
                "r_s": Column("the scale radius of the best-fitting NFW profile", LENGTH),
                "concentration": Column("`R_vir` over `r_s`"),
                "r_s_klypin": Column("the scale radius of the NFW halo with the same V_max and `M_vir`", LENGTH),
                "r_half": Column("the radius that holds half of the particles", LENGTH),
                "v_rms": Column("the dispersion of their peculiar velocities, in three dimensions", SPEED),
                "Jx Jy Jz": Column("the physical angular momentum", "(Msun/h) (Mpc/h) km/s"),
                "spin": Column("Peebles's spin parameter, J sqrt(abs(E)) / (G M^2.5)"),
                "spin_bullock": Column("Bullock's spin parameter, J / (sqrt(2) M V R)"),
                "x_off": Column("the distance of their mean position from the halo's centre", LENGTH),
                "v_off": Column("the difference of their mean velocity from the halo's", SPEED),
                "T_over_U": Column("the kinetic over the potential energy, the latter for spherical shells"),
                "resolved trusted": Column("whether there are enough particles for these properties", dtype=bool),
            },
        ),
        "scaling_relations": Table(
            "a bin of `M_vir`",
            {
                **MASS_BINS,
                "halos": Column("the number of haloes that have no host", dtype=int),
                **{
                    key: column
                    for name, unit in _MEANS.items()
                    for key, column in (
                        (name, Column("the geometric mean over those haloes", unit)),
                        (f"{name}_scatter", Column("its scatter between them", "dex")),
                    )
                },
                **TRUST,
                "resolved": Column("whether haloes of mass `M_lo` have enough particles", dtype=bool),
            },
            Curves("M", statistics=over("none", " ".join([*_MEANS, _SCATTERS]))),
            option="relations",
        ),
    }

    def measure(self, inputs: "SnapshotInputs", settings: Settings) -> dict[str, Result]:
        from ginkaku.compute.messages import share_of, shared_errors
        from ginkaku.halos.properties import OF_HALOS, measure_properties
        from ginkaku.halos.relations import scaling_relations

        comm, halos, particles = inputs.comm, inputs.halos, inputs.snapshot.particles()
        with shared_errors(comm):
            table = halos.read(OF_HALOS, share_of(comm, halos.rows))
        rows = measure_properties(comm, particles, table, partial(halos.array, "member_ids"), halos.epoch)
        is_resolved = rows["particles"] * halos.epoch.particle_mass >= least_mass(inputs.simulated, "properties")
        rows |= {"resolved": is_resolved, "trusted": is_resolved}
        notes = {"halos": halos.provenance.checksum}
        return {
            "halo_properties": Result(rows, notes, is_shared=True),
            "scaling_relations": Result(scaling_relations(comm, rows, halos.epoch, inputs.simulated), notes),
        }

    def cost(self, task: Task) -> Cost:
        halos = halos_of(task)
        disk = 6e4 + 55 * halos.count
        return Cost(
            3e-7 * task.particles + 2e-6 * halos.members,
            90 * task.particles + 110 * halos.members + 500 * halos.count,
            disk,
            serial_seconds=3e-6 * halos.largest,
            exchanges=40,
            file_bytes=disk,
            snapshot_bytes=SNAPSHOT_BYTES * task.particles,
        )

    def draw(self, canvas: "Canvas") -> None:
        everything = canvas.series("scaling_relations")
        labels = {"concentration": "concentration", "spin": "spin", "v_rms": "v_rms  [km/s]"}
        for axes, (column, label) in zip(canvas.panels(1, len(labels), (13.5, 4.4))[0], labels.items(), strict=True):
            for series in everything:
                series.draw(axes, series.mean("M", column), marker=series.marker)
            canvas.finish(axes, "too few resolved haloes", xlabel="M_vir  [Msun/h]", ylabel=label, xscale="log")
        canvas.explain(f"Geometric means of resolved haloes at z = {canvas.redshift:g}", markers=True)

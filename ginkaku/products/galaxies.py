"""Galaxies from occupation models, and how many of them haloes of each mass have."""

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ginkaku.base.arrays import Array, Curve
from ginkaku.base.errors import GinkakuError
from ginkaku.clustering.sample_settings import Sample, SampleOptions
from ginkaku.pipeline.abundance import HALO_BYTES, halos_of, sample_sizes, sample_warnings
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Product, Setup
from ginkaku.pipeline.tables import LENGTH, MASS_BINS, SPEED, TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.trust.rows import by_mass

if TYPE_CHECKING:
    from ginkaku.halos.samples import Chosen
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

log = logging.getLogger(__name__)

_MOST_DRAWN = 3  # samples
_SAMPLE = {"sample": Column("the sample's name", dtype=str)}


class GalaxySettings(SampleOptions):
    """The `galaxies` key of a spec."""


class Galaxies(Product[GalaxySettings]):
    """Draw galaxies into haloes, from an occupation model."""

    name, settings_class, needs, curve_settings = "galaxies", GalaxySettings, ("halos",), ("samples",)
    references = ("Zheng, Z., Coil, A. L. & Zehavi, I. 2007, ApJ 667, 760",)
    tables = {
        "galaxies": Table(
            "a galaxy, in order of halo",
            {
                **_SAMPLE,
                "x y z": Column("its position", LENGTH),
                "vx vy vz": Column("its peculiar velocity", SPEED),
                "halo_id": Column("the `id` of its halo", dtype=int),
                "central": Column("whether it is a central galaxy", dtype=bool),
                "trusted": Column("whether its sample is trusted", dtype=bool),
            },
        ),
        "occupation": Table(
            "a bin of halo mass",
            {
                **_SAMPLE,
                **MASS_BINS,
                "halos": Column("the number of central haloes", dtype=int),
                "N_cen N_cen_model": Column("the mean number of central galaxies in them: drawn, and by the model"),
                "N_sat N_sat_model": Column("the same of satellite galaxies"),
                **TRUST,
            },
            Curves("M", ("sample",), statistics=over("none", "N_cen N_sat halos")),
        ),
    }

    def resolve(self, setup: Setup[GalaxySettings]) -> GalaxySettings:
        samples = {name: sample for name, sample in setup.settings.samples.items() if sample.hod}
        if not samples:
            raise GinkakuError("there are no galaxies without a sample that has a hod")
        return setup.settings.model_copy(update={"samples": samples})

    def measure(self, inputs: "SnapshotInputs", settings: GalaxySettings) -> dict[str, Result]:
        from ginkaku.halos.galaxies import galaxy_columns

        chosen, tables = inputs.choose(settings.samples), []
        for name, drawn in chosen.items():
            count = len(drawn.objects.positions)
            labels = {"sample": np.full(count, np.array(name, "S")), "trusted": np.full(count, not drawn.reason)}
            tables.append(labels | galaxy_columns(drawn.objects, inputs.box))
            log.info("drew %d galaxies of %s", drawn.total, name)
        rows = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        order = np.argsort(rows["halo_id"], kind="stable")  # which does not depend on where the ranks' stretches end
        occupations = [_occupation(inputs, name, settings.samples[name], drawn) for name, drawn in chosen.items()]
        notes = inputs.notes_on(chosen) | {"halos": inputs.halos.provenance.checksum}
        return {
            "galaxies": Result({name: values[order] for name, values in rows.items()}, notes, is_shared=True),
            "occupation": Result(occupations, notes),
        }

    def method(self, settings: Mapping[str, Any]) -> str:
        models = {sample["hod"].get("model") for sample in settings.get("samples", {}).values()}
        peaked = ", or one with a peak in the number of centrals" * ("elg" in models)
        return f"Galaxies follow the occupation model of Zheng, Coil & Zehavi (2007){peaked}."

    def cost(self, task: Task) -> Cost:
        count, halos = sum(sample_sizes(task)), halos_of(task).count
        disk = 4e4 + 32 * count
        return Cost(4e-6 * halos + 8e-6 * count, HALO_BYTES * (halos + count), disk, exchanges=20, batch_bytes=100e6)

    def warnings(self, task: Task) -> Iterable[str]:
        return sample_warnings(task)

    def draw(self, canvas: "Canvas") -> None:
        everything = canvas.series("occupation")
        samples = sorted({name for series in everything for name in series.rows["sample"]})[:_MOST_DRAWN]
        for axes, sample in zip(canvas.panels(1, len(samples), (2 + 4 * len(samples), 4.6))[0], samples, strict=True):
            for series in everything:
                bins = series.rows[series.rows["sample"] == sample].groupby("M")
                for column in ("N_cen", "N_sat"):
                    if len(mean := bins[[column, f"{column}_model"]].mean().query(f"{column} > 0")):
                        axes.plot(mean[column], series.marker, color=series.colour, markersize=3)
                        axes.plot(mean[f"{column}_model"], **series.style)
            labels = {"title": sample, "xlabel": "halo mass  [Msun/h]", "ylabel": "centrals and satellites in a halo"}
            canvas.finish(axes, "no galaxies", xscale="log", yscale="log", **labels)
        canvas.explain(f"Galaxies at z = {canvas.redshift:g} (lines: the model)", markers=True)


def _occupation(inputs: "SnapshotInputs", name: str, sample: Sample, drawn: "Chosen") -> Curve:
    """Count a sample's galaxies in bins of their haloes' mass."""
    from ginkaku.halos.occupation import mean_occupation
    from ginkaku.halos.relations import MassBins

    assert drawn.model
    hosts, galaxies = inputs.sampler.hosts(sample), drawn.objects
    bins, rows = MassBins(inputs.comm, hosts.masses, inputs.epoch), np.searchsorted(hosts.ids, galaxies.halo_ids)
    curve: dict[str, Array | str] = {"sample": name, "reason": drawn.reason, **bins.columns()}
    kinds = {"N_cen": galaxies.central, "N_sat": ~galaxies.central}
    for (column, which), expected in zip(
        kinds.items(), mean_occupation(drawn.model, hosts.masses, hosts.signs), strict=True
    ):
        count, mean, _ = bins.means(np.bincount(rows[which], minlength=len(hosts.ids)))
        curve |= {"halos": count, column: mean, f"{column}_model": bins.means(expected)[1]}
    return curve | by_mass(inputs.simulated, curve, "found")

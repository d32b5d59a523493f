"""A galaxy survey on the light cone, with its randoms."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ginkaku.base.arrays import Array
from ginkaku.base.digests import file_digest
from ginkaku.base.errors import GinkakuError
from ginkaku.base.mixing import uniform
from ginkaku.base.names import Name
from ginkaku.base.settings import unknown
from ginkaku.clustering.occupation import Occupation
from ginkaku.clustering.sample_settings import SampleOptions
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Scope, Setup
from ginkaku.pipeline.tables import LENGTH, MASS, Column, Result, Table
from ginkaku.pipeline.tasks import Task
from ginkaku.products.lensing_maps import cone_settings, transform_seconds
from ginkaku.products.shells import OBSERVER, extent_of
from ginkaku.products.sky_halos import ON_THE_SKY, halos_on_cone
from ginkaku.sky.harmonics import check_transforms
from ginkaku.sky.settings import Counts, with_file_read
from ginkaku.trust.halos import least_mass
from ginkaku.trust.rows import too_light

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas
    from ginkaku.sky.galaxies import Mask, Selection

log = logging.getLogger(__name__)

_SAMPLE = {"sample": Column("the sample's name", dtype=str)}
_HOSTS = 1 << 20  # that are read at a time
_MOST_MISSING = 0.02  # of the galaxies that an n(z) asks for
_MOST_DRAWN = 40_000


class SkyGalaxySettings(SampleOptions):
    """The `sky_galaxies` key of a spec."""

    mask: Annotated[str | None, Field(description="a HEALPix FITS file of the completeness, from 0 to 1")] = None
    n_of_z: Annotated[
        dict[Name, Counts], Field(description="by sample: galaxies in a square degree and unit of redshift")
    ] = Field(default_factory=dict)
    randoms: Annotated[float, Field(ge=0, le=200, description="how many for each galaxy")] = 5.0
    shear: Annotated[bool, Field(description="give each galaxy its convergence and shear")] = True


class SkyGalaxies(Product[SkyGalaxySettings]):
    """Draw galaxies into the haloes on the light cone, select them as a survey does, and draw randoms to match."""

    name, settings_class, scope, one_rank = "sky_galaxies", SkyGalaxySettings, Scope.LAST_SNAPSHOT, True
    needs, curve_settings, plot = (
        ("shells", "sky_halos"),
        ("samples", "n_of_z"),
        Plot("sky_galaxies", "Galaxies on the sky"),
    )
    tables = {
        "sky_galaxies": Table(
            "a galaxy",
            {
                **OBSERVER,
                **_SAMPLE,
                **ON_THE_SKY,
                "kappa gamma1 gamma2": Column("the convergence and the shear of its pixel, at its distance"),
                "central": Column("whether it is a central galaxy", dtype=bool),
                "tree_id": Column("its halo's `id` in `trees`", dtype=int),
                "M200m": Column("its halo's mass", MASS),
                "trusted": Column("whether its sample is trusted", dtype=bool),
            },
            arrays={
                "completeness": Column("the mask in the light cone's pixels"),
                "n_of_z": Column(
                    "as `n_of_z.SAMPLE`: rows of z and the mean galaxies in a square degree and unit z", ""
                ),
            },
        ),
        "sky_randoms": Table(
            "a random point with the sample's mask and mean n(z). The randoms serve all observers",
            {
                **_SAMPLE,
                "ra dec": ON_THE_SKY["ra dec"],
                "z_observed": Column("its redshift"),
                "chi": Column("the distance of that redshift", LENGTH),
            },
            option="randoms_out",
        ),
    }

    def resolve(self, setup: Setup[SkyGalaxySettings]) -> SkyGalaxySettings:
        given = setup.settings
        samples = {name: sample for name, sample in given.samples.items() if sample.hod}
        if not samples:
            raise GinkakuError("there are no sky_galaxies without a sample that has a hod")
        for name in (name for name, sample in samples.items() if sample.properties or sample.column != "M200m"):
            raise GinkakuError(
                f"sky_galaxies go by M200m alone, so the sample '{name}' cannot have by, where, percentiles or "
                "assembly bias"
            )
        for name in (name for name, sample in samples.items() if sample.hod and sample.hod.n_gal):
            raise GinkakuError(f"the sample '{name}' cannot have n_gal on the sky: give logM_min, and an n_of_z")
        for name in given.n_of_z.keys() - samples.keys():
            raise GinkakuError(f"sky_galaxies.n_of_z: {unknown('sample of galaxies', name, samples)}")
        if given.shear:
            cone_settings(setup)
        mask = given.mask and (setup.folder / Path(given.mask).expanduser()).absolute()
        if mask and not mask.is_file():
            raise GinkakuError(f"sky_galaxies.mask: there is no file {mask}")
        counts = {name: with_file_read(each, setup.folder) for name, each in given.n_of_z.items()}
        return given.model_copy(update={"samples": samples, "n_of_z": counts, "mask": mask and str(mask)})

    def identity(self, settings: SkyGalaxySettings) -> dict[str, Any]:
        return settings.as_dict() | {"mask": settings.mask and file_digest(Path(settings.mask))}

    def extras(self, setup: Setup[SkyGalaxySettings]) -> dict[str, Any]:
        return {"mask": self.resolve(setup).mask}

    def measure(self, inputs: "SnapshotInputs", settings: SkyGalaxySettings) -> dict[str, Result]:
        from ginkaku.sky.galaxies import Mask, Selection, places_of
        from ginkaku.sky.lensing import lensing_at

        cone, halos = inputs.cone, inputs.stored("sky_halos")
        if halos.provenance.inputs["shells"] != cone.provenance.digest:
            raise GinkakuError(f"{halos.path} has the haloes of another light cone than {cone.path}")
        mask, outputs = (
            Mask(cone, Path(settings.mask) if settings.mask else None),
            np.array(halos.provenance.notes["redshifts"]),
        )
        tables, randoms, arrays, reasons = [], [], {"completeness": mask.on_cone_pixels()}, {}
        for name, sample in sorted(settings.samples.items()):
            assert sample.hod
            wanted = with_file_read(settings.n_of_z.get(name), Path())
            selection = Selection(sample.hod, cone, halos.array("abundance"), outputs, wanted)
            rows, reasons[name] = _selected(inputs, sample.hod, selection, mask), _reason(inputs, sample.hod, selection)
            tables.append(
                rows
                | {"sample": np.full(len(rows["chi"]), name), "trusted": np.full(len(rows["chi"]), not reasons[name])}
            )
            random = np.random.default_rng([sample.hod.seed, int(cone.provenance.digest[:15], 16)])
            count = round(settings.randoms * len(rows["chi"]) / cone.observers)
            redshifts = selection.draw_redshifts(random, count)
            randoms.append(
                mask.draw(random, count)
                | {"sample": np.full(count, name), "z_observed": redshifts, "chi": cone.background.distance(redshifts)}
            )
            arrays[f"n_of_z.{name}"] = np.column_stack([selection.redshifts, selection.counts])
            log.info("drew %d galaxies of %s", len(rows["chi"]), name)
            if reasons[name]:
                log.warning("warning: the sample '%s' is not to be trusted: %s", name, reasons[name])
        galaxies, lensing = _joined(tables), np.full((3, sum(len(each["chi"]) for each in tables)), np.nan, np.float32)
        for observer in range(cone.observers) if settings.shear else ():
            own = galaxies["observer"] == observer
            lensing[:, own] = lensing_at(cone, observer, cone.sky.of(places_of(galaxies)[own]), galaxies["chi"][own])
        galaxies |= dict(zip(("kappa", "gamma1", "gamma2"), lensing, strict=True))
        return {"sky_galaxies": Result(galaxies, {"reasons": reasons}, arrays), "sky_randoms": Result(_joined(randoms))}

    def check_programs(self, tasks: list[Task]) -> None:
        from ginkaku.sky.fits import read_healpix

        if any(task.settings["shear"] for task in tasks):
            check_transforms()
        for mask in {task.options["mask"] for task in tasks} - {None}:
            read_healpix(Path(mask))

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Galaxies on the light cone follow the same occupation model, with satellites in NFW profiles."

    def cost(self, task: Task) -> Cost:
        cone, count = extent_of(task), halos_on_cone(task) / 4 * len(task.settings["samples"])
        points = count * (1 + task.settings["randoms"] / 2)
        transforms = 4 * cone.observers * cone.shells * task.settings["shear"]
        seconds = 2 + 1e-5 * points + transforms * transform_seconds(cone.pixels)
        return Cost(seconds, 400 * points + 80 * cone.pixels, 1e5 + 55 * points, file_bytes=300 * count)

    def draw(self, canvas: "Canvas") -> None:
        """Draw a thin wedge through the first run's galaxies, and their distribution in redshift."""
        from ginkaku.files.tables import read_table

        row = canvas.products(self.name).iloc[0]
        table = read_table(canvas.open(row["path"]), ["sample", "ra", "dec", "z_observed"], where="observer == 0")
        wedge, counts = canvas.panels(1, 2, (11.5, 5.2))[0]
        middle = table["dec"].median()
        thin = table.loc[(table["dec"] - middle).abs().nsmallest(min(max(len(table) // 25, 2000), _MOST_DRAWN)).index]
        for number, (name, rows) in enumerate(thin.groupby("sample")):
            angles, redshifts = np.radians(rows["ra"]), rows["z_observed"]
            wedge.scatter(redshifts * np.cos(angles), redshifts * np.sin(angles), 1, f"C{number}", linewidths=0)
            counts.hist(
                table.loc[table["sample"] == name, "z_observed"], 40, histtype="step", color=f"C{number}", label=name
            )
            counts.legend(frameon=False)
        canvas.finish(
            wedge,
            "no galaxies",
            xlabel="z cos(ra)",
            ylabel="z sin(ra)",
            aspect="equal",
            title=f"near dec = {middle:.0f}",
        )
        canvas.finish(counts, "no galaxies", xlabel="observed redshift", ylabel="galaxies")
        canvas.figure.suptitle(f"Galaxies of {row['cosmology']}, {row['box']}")


def _selected(inputs: "SnapshotInputs", model: Occupation, selection: "Selection", mask: "Mask") -> dict[str, Array]:
    """Draw a model's galaxies, and keep those that the survey has."""
    from ginkaku.files.products import batches
    from ginkaku.sky.galaxies import populate_cone

    halos, parts = inputs.stored("sky_halos"), []
    for batch in batches(slice(0, max(halos.rows, 1)), _HOSTS):
        rows = halos.read(halos.columns, batch)
        is_host = (rows["host_id"] < 0) & (rows["M200m"] > 0)
        drawn = populate_cone(model, {name: values[is_host] for name, values in rows.items()}, inputs.cone)
        is_kept = uniform(drawn.pop("word"), 6) < selection.chances(drawn["z_observed"]) * mask.at(drawn)
        parts.append({name: values[is_kept] for name, values in drawn.items()})
    return _joined(parts)


def _reason(inputs: "SnapshotInputs", model: Occupation, selection: "Selection") -> str:
    """Return why a sample cannot be trusted, if so. Its haloes are judged at its median redshift."""
    from ginkaku.halos.occupation import missing_galaxies

    made, below = inputs.stored("sky_halos").provenance, selection.counts.cumsum()
    run = inputs.cone.simulated(float(selection.redshifts[np.searchsorted(below, below[-1] / 2)]))
    lightest = max(made.notes["lightest"], made.settings["min_mass"] / 1.5)
    if selection.shortfall > _MOST_MISSING:
        return f"too few galaxies: the model and the cone give {selection.shortfall:.0%} fewer than its n(z) asks for"
    least = least_mass(run, "mass sample")
    return missing_galaxies(model, run, lightest) or (
        too_light(run, least) if 10 ** (model.logM_min or 0) < least else ""
    )


def _joined(tables: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}

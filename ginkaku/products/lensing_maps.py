"""Maps of the lensing convergence and shear, and the counts of their values and peaks."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ginkaku.base.errors import GinkakuError
from ginkaku.base.names import Name
from ginkaku.base.redshifts import OneOrMore
from ginkaku.base.settings import Settings
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Scope, Setup
from ginkaku.pipeline.tables import TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.products.shells import OBSERVER, extent_of
from ginkaku.sky.harmonics import check_transforms
from ginkaku.sky.settings import USUAL_Z_MAX, LightConeSettings, Source, check_within, with_file_read

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas

_SOURCE = {"source": Column("the sources' name", dtype=str)}


class LensingSettings(Settings):
    """The `lensing_maps` key of a spec."""

    sources: Annotated[
        dict[Name, Source] | None,
        Field(min_length=1, max_length=32, description="each a redshift, n(z) or cmb; by default, the cone's end"),
    ] = None
    smoothing: Annotated[
        list[Annotated[float, Field(ge=0.1, le=1200)]],
        OneOrMore,
        Field(max_length=8, description="the FWHM in arcminutes of each Gaussian with which values are counted"),
    ] = [120.0]
    kappa_step: Annotated[float, Field(ge=1e-5, le=0.1, description="the width of their 80 bins")] = 0.001


def cone_settings(setup: Setup[Any]) -> LightConeSettings | None:
    """Return the settings of a campaign's light cone, and refuse a cone that lensing cannot use."""
    cone = setup.others.get("shells")
    if cone and (cone.edges[0] if cone.edges else setup.redshifts[-1]) > 0:
        raise GinkakuError(
            "lensing needs a light cone that begins at the observer: end the run at z = 0, with edges from 0"
        )
    return cone


class LensingMaps(Product[LensingSettings]):
    """Make maps of the convergence and the shear from a light cone's shells, and count their values and peaks."""

    name, settings_class, scope, needs, one_rank = (
        "lensing_maps",
        LensingSettings,
        Scope.LAST_SNAPSHOT,
        ("shells",),
        True,
    )
    curve_settings, plot = ("sources", "smoothing"), Plot("lensing_maps", "Lensing maps")
    tables = {
        "lensing_maps": Table(
            "a set of sources, for one observer",
            {
                **OBSERVER,
                **_SOURCE,
                "z_source": Column("their mean redshift"),
                "rms": Column("the standard deviation of the convergence between pixels"),
                "remainder": Column("the share of C_l at l = 100 from beyond the cone, which the CMB's map lacks"),
            },
            arrays={"kappa gamma1 gamma2": Column("as `kappa.OBSERVER.SOURCE`: RING maps, NaN outside a footprint")},
        ),
        "convergence_counts": Table(
            "a bin of the smoothed convergence",
            {
                **OBSERVER,
                **_SOURCE,
                "smoothing": Column("the Gaussian's FWHM", "arcmin"),
                "kappa": Column("the middle of the bin"),
                "pdf": Column("the one-point distribution: the share of pixels, for each unit of kappa"),
                "peaks": Column("the pixels that are above all their neighbours, in each square degree", "deg-2"),
                **TRUST,
                "peaks_trusted": Column("whether `peaks` is within the tolerance", dtype=bool),
            },
            Curves(
                "kappa",
                ("observer", "source", "smoothing"),
                statistics=over("none", "pdf peaks"),
                flags={"peaks": "peaks_trusted"},
            ),
            option="counts",
        ),
    }

    def resolve(self, setup: Setup[LensingSettings]) -> LensingSettings:
        cone, given = cone_settings(setup), setup.settings.sources
        sources = given and {name: with_file_read(each, setup.folder) for name, each in given.items()}
        if cone and not cone.edges:
            for name, each in (sources or {}).items():
                check_within(each, cone.z_max or USUAL_Z_MAX, f"lensing_maps.sources.{name}: ")
        return setup.settings.model_copy(update={"sources": sources})

    def measure(self, inputs: "SnapshotInputs", settings: LensingSettings) -> dict[str, Result]:
        from ginkaku.sky.lensing import convergence_maps, source_planes
        from ginkaku.sky.peaks import count_values
        from ginkaku.sky.theory import ConeTheory, lensing_field

        cone = inputs.cone
        sources, theory = sources_of(settings.sources, cone.shells["z_hi"][-1]), ConeTheory(cone)
        rows, maps, counts = [], {}, []
        for observer in range(cone.observers):
            for (name, each), kappa in zip(
                sources.items(), convergence_maps(cone, observer, list(sources.values())), strict=True
            ):
                modes, field, (distances, shares) = (
                    cone.harmonics.analyse(kappa),
                    lensing_field(cone, each),
                    source_planes(cone, each),
                )
                for part, values in zip(
                    ("kappa", "gamma1", "gamma2"), (kappa, *cone.harmonics.shear(modes)), strict=True
                ):
                    maps[f"{part}.{observer}.{name}"] = cone.masked(values)
                within, beyond = (
                    theory.limber(field, field, np.array([100]), beyond=flag).spectrum for flag in (False, True)
                )
                labels = {"observer": observer, "source": name}
                row = {
                    "z_source": cone.background.redshift(distances) @ shares,
                    "rms": kappa[cone.inside].std(dtype=float),
                }
                rows.append(labels | row | {"remainder": beyond / (within + beyond)})
                for width in settings.smoothing:
                    counts.append(labels | count_values(cone, modes, theory, field, width, settings.kappa_step))
        return {"lensing_maps": Result(rows, arrays=maps, compresses=False), "convergence_counts": Result(counts)}

    def check_programs(self, tasks: list[Task]) -> None:
        if tasks:
            check_transforms()

    def method(self, settings: Mapping[str, Any]) -> str:
        return "Lensing is in Born's approximation, with the linear share of neutrinos and clustering dark energy."

    def warnings(self, task: Task) -> Iterator[str]:
        """Check the sources against `edges`, whose redshifts are only roughly known before the run."""
        end = task.needs[0].settings["edges"]
        redshifts = np.geomspace(1e-3, 20, 100)
        for name, each in (LensingSettings.parse(task.settings).sources or {}).items() if end else ():
            distances = list(map(RoughCosmology.of(task.run).distance, redshifts))
            try:
                check_within(each, round(float(np.interp(1.01 * end[-1], distances, redshifts)), 3))
            except GinkakuError as error:
                yield f"the sources '{name}' will be refused after the run: {error}"

    def cost(self, task: Task) -> Cost:
        cone, sources = extent_of(task), len(task.settings["sources"] or "1")
        transforms = cone.observers * (cone.shells + sources * (4 + len(task.settings["smoothing"])))
        disk = 1e5 + 12 * cone.observers * sources * cone.pixels
        return Cost(
            2 + transforms * transform_seconds(cone.pixels), 2 * disk + 60 * cone.pixels, disk, file_bytes=2 * disk
        )

    def draw(self, canvas: "Canvas") -> None:
        row = canvas.products(self.name).iloc[0]
        stored = canvas.open(row["path"])
        name = stored.array("source")[0].decode()
        maps = {f"{row['cosmology']}, {row['box']}": stored.array(f"kappa.0.{name}")}
        pdf, peaks = canvas.draw_skies(maps, "kappa", "", panels=2)
        for series in canvas.series("convergence_counts"):
            own = series.where(
                observer=0, source=name, smoothing=series.rows["smoothing"].max() if len(series.rows) else 0
            )
            series.draw(pdf, own.mean("kappa", "pdf"))
            series.draw(peaks, own.mean("kappa", "peaks", "peaks_trusted"))
        canvas.finish(pdf, "nothing is trusted", xlabel="smoothed kappa", ylabel="one-point distribution")
        canvas.finish(peaks, "nothing is trusted", xlabel="smoothed kappa", ylabel="peaks in a square degree")
        canvas.explain(f"Convergence of the sources {name}")


def sources_of(given: Mapping[str, Any] | None, z_end: float) -> dict[str, Any]:
    return dict(given or {"plane": float(z_end)})


def transform_seconds(pixels: int) -> float:
    """Estimate the time of one spherical harmonic transform."""
    return 5e-8 * pixels + 1e-10 * pixels**1.5

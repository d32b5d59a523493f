"""The matter on a light cone."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.cosmology.estimates import RoughCosmology
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Scope, Setup
from ginkaku.pipeline.tables import LENGTH, POWER, WAVENUMBER, Column, Table
from ginkaku.pipeline.tasks import Task
from ginkaku.sky.settings import FLAT_BOXES_ONLY, LightConeSettings

if TYPE_CHECKING:
    from ginkaku.pipeline.observer import ObservedRun, Outs, RunObserver
    from ginkaku.report.canvas import Canvas

OBSERVER = {"observer": Column("the number of the observer, from 0", dtype=int)}


class Extent(NamedTuple):
    """The rough size of a light cone, for the cost model."""

    depth: float  # Mpc/h
    boxes: float  # the volume that one observer sees, over the box's
    shells: int
    pixels: int  # on the full sky
    observers: int
    sky_share: float


def extent_of(task: Task) -> Extent:
    """Estimate the size of the light cone that a task makes or reads."""
    while task.kind != "shells":
        task = next(need for need in task.needs if need.kind == "shells")
    run, settings = task.run, LightConeSettings.parse(task.settings)
    edges = settings.edges or list(map(RoughCosmology.of(run).distance, settings.redshift_edges(run["redshifts"][-1])))
    boxes = settings.sky_share * 4 * math.pi / 3 * (edges[-1] ** 3 - edges[0] ** 3) / run["size"] ** 3
    return Extent(edges[-1], boxes, len(edges) - 1, 12 * settings.nside**2, len(settings.observer), settings.sky_share)


class Shells(Product[LightConeSettings]):
    """Count the particles in HEALPix maps of concentric shells, as they cross a light cone during the run."""

    name, key, settings_class, scope = "shells", "lightcone", LightConeSettings, Scope.LAST_SNAPSHOT
    needs, follows_run, plot = (), True, Plot("shells", "Light cone")
    key_names = {"observer": "observers", "shells": "shell_count", "edges": "shell_edges"}
    references = ("Gorski, K. M. et al. 2005, ApJ 622, 759",)
    tables = {
        "shells": Table(
            "a shell of one observer",
            {
                **OBSERVER,
                "shell": Column("its number, from the nearest on", dtype=int),
                "chi_lo chi_hi": Column("the comoving distances of its edges", LENGTH),
                "z_lo z_hi": Column("their redshifts"),
                "particles": Column("the sum of its counts", dtype=int),
                "expected": Column("the count of a pixel at the mean density"),
                "boxes": Column("its volume over the box's. Above 1, it certainly shows some matter twice"),
            },
            arrays={
                "counts": Column("as `counts.OBSERVER.SHELL`: the RING pixels from the notes' `first_pixel` on"),
                "background": Column("rows of z, the distance in Mpc/h and H / H_0, back to the CMB", ""),
                "k": Column("the wavenumbers of linear theory, if the run had tables", WAVENUMBER),
                "linear_redshifts": Column("its redshifts"),
                "P_cb P_total": Column("its spectra, by redshift and k", POWER),
                "boost": Column("its whole source of gravity over that of cb alone"),
            },
        )
    }

    def resolve(self, setup: Setup[LightConeSettings]) -> LightConeSettings:
        if setup.has_patches or setup.is_curved:
            raise GinkakuError(FLAT_BOXES_ONLY)
        settings = setup.settings
        edges = settings.edges or [RoughCosmology().distance(settings.redshift_edges(setup.redshifts[-1])[-1])]
        settings.check_copies(edges[-1], setup.size)
        return settings

    def observer(self, run: "ObservedRun", settings: LightConeSettings, outs: "Outs") -> "RunObserver":
        from ginkaku.pipeline.cone_painting import ShellObserver

        return ShellObserver(run, self, settings, outs)

    def method(self, settings: Mapping[str, Any]) -> str:
        return (
            f"Particles of the tiled box were counted in HEALPix maps of nside {settings['nside']} (Gorski et al. "
            "2005) as they crossed the light cone."
        )

    def cost(self, task: Task) -> Cost:
        """Estimate the time and the memory that the simulation takes besides its own."""
        cone, count = extent_of(task), task.run["particles"] ** 3
        pixels = cone.observers * cone.pixels * min(math.sqrt(cone.sky_share) * 2, 1)
        disk = 7e5 + pixels * cone.shells * (
            1 if count * cone.boxes < 20 * cone.shells * cone.pixels * cone.sky_share else 2
        )
        seconds = cone.observers * count * (2.2e-8 * cone.boxes + 2.5e-10 * cone.depth) + 2e-8 * pixels * cone.shells
        return Cost(
            seconds,
            6 * pixels,
            disk,
            serial_seconds=0.03 * cone.shells,
            exchanges=cone.depth / 10,
            file_bytes=3 * disk,
            passing_disk_bytes=disk,
        )

    def warnings(self, task: Task) -> Iterator[str]:
        cone = extent_of(task)
        if cone.depth > task.run["size"] / (2 if cone.sky_share > 0.1 else 1):
            yield (
                f"the light cone is {cone.depth / task.run['size']:.2g} boxes deep, and holds {cone.boxes:.3g} times "
                "the box's volume. Structures repeat, most plainly along the box's axes. `trusted` allows for that in "
                "mean spectra, but covariances can be off by 25%"
            )

    def draw(self, canvas: "Canvas") -> None:
        from ginkaku.sky.reader import LightCone

        row = canvas.products(self.name).iloc[0]
        cone = LightCone(canvas.catalogue.folder / row["path"])
        shells = cone.shells.iloc[sorted({min(1, len(cone.shells) - 1), len(cone.shells) - 1})]
        maps = {
            f"z = {shell['z_lo']:.2f} to {shell['z_hi']:.2f}": cone._stored.masked(
                cone.counts(index) / shell["expected"]
            )
            for index, shell in zip(shells.index, shells.to_dict("records"), strict=True)
        }
        canvas.draw_skies(maps, "density over the mean", f"Shells of {row['cosmology']}, {row['box']}")

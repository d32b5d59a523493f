"""Angular power spectra of a light cone's shells, lensing maps and galaxies."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from ginkaku.base.arrays import Curve
from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import Settings
from ginkaku.pipeline.costs import Cost
from ginkaku.pipeline.product import Plot, Product, Scope, Setup
from ginkaku.pipeline.tables import TRUST, Column, Curves, Result, Table, over
from ginkaku.pipeline.tasks import Task
from ginkaku.products.lensing_maps import LensingSettings, sources_of, transform_seconds
from ginkaku.products.shells import OBSERVER, extent_of
from ginkaku.sky.harmonics import check_transforms
from ginkaku.sky.settings import Rising

if TYPE_CHECKING:
    from ginkaku.pipeline.snapshot_inputs import SnapshotInputs
    from ginkaku.report.canvas import Canvas
    from ginkaku.sky.spectra import SkyField, Spectra


class AngularSettings(Settings):
    """The `angular_power` key of a spec."""

    bins: Annotated[Rising | None, Field(description="the edges of the bands in l; by default up to 2 nside")] = None
    shells: Annotated[bool, Field(description="measure each shell's own spectrum")] = True
    lensing: Annotated[bool | None, Field(description="by default, if the products include lensing_maps")] = None
    galaxies: Annotated[bool | None, Field(description="by default, if the products include sky_galaxies")] = None


class AngularPower(Product[AngularSettings]):
    """Measure the angular spectra of shells, and all spectra between convergence maps and samples of galaxies."""

    name, settings_class, scope, one_rank = "angular_power", AngularSettings, Scope.LAST_SNAPSHOT, True
    needs, may_need = ("shells",), ("lensing_maps", "sky_galaxies")
    curve_settings, plot = ("shells", "lensing", "galaxies"), Plot("angular_power", "Angular spectra")
    key_names = {"shells": "of_shells"}
    references = ("Hivon, E. et al. 2002, ApJ 567, 2", "Takahashi, R. et al. 2012, ApJ 761, 152")
    tables = {
        "angular_power": Table(
            "a band of one spectrum",
            {
                **OBSERVER,
                "pair": Column("`shell-shell`, `kappa-kappa`, `galaxy-kappa` or `galaxy-galaxy`", dtype=str),
                "first second": Column("the names of the two sources or samples, or the shell's number", dtype=str),
                "ell": Column("the mean multipole of the band's modes"),
                "C": Column("the spectrum, freed of the mask and the pixel window, and of galaxies' shot noise"),
                "theory": Column(
                    "the projection of Halofit's spectrum, with a bias of 1 and no satellites for galaxies"
                ),
                "noise": Column("the error of `C` that a Gaussian field would have on this much of the sky"),
                "ell_lo ell_hi": Column("the band's first multipole, and that of the next band", dtype=int),
                "shot_noise": Column("that of Poisson points. It is subtracted for galaxies, and left in for shells"),
                **TRUST,
            },
            Curves("ell", ("observer", "pair", "first", "second"), statistics=over("none", "C")),
        )
    }

    def resolve(self, setup: Setup[AngularSettings]) -> AngularSettings:
        given, cone = setup.settings, setup.others.get("shells")
        if cone and given.bins:
            _checked_edges(given.bins, cone.nside)
        wanted = {"lensing": "lensing_maps", "galaxies": "sky_galaxies"}
        found = {key: name in setup.others for key, name in wanted.items() if getattr(given, key) is None}
        settings = given.model_copy(update=found)
        if not (settings.shells or settings.lensing or settings.galaxies):
            raise GinkakuError("angular_power has nothing to measure: add lensing_maps or sky_galaxies to the products")
        return settings

    def needs_with(self, settings: AngularSettings) -> list[str]:
        return ["shells", *itertools.compress(self.may_need, (settings.lensing, settings.galaxies))]

    def command_defaults(self, inputs: "SnapshotInputs") -> dict[str, Any]:
        return {"lensing": "lensing_maps" in inputs.paths, "galaxies": "sky_galaxies" in inputs.paths}

    def measure(self, inputs: "SnapshotInputs", settings: AngularSettings) -> Result:
        from ginkaku.sky.spectra import Spectra, usual_edges

        cone, curves = inputs.cone, list[Curve]()
        for role in self.needs_with(settings)[1:]:
            if role not in inputs.paths or inputs.stored(role).provenance.inputs["shells"] != cone.provenance.digest:
                raise GinkakuError(f"angular_power needs the {role} of the light cone {cone.path}")
        mask = inputs.stored("sky_galaxies").array("completeness") if settings.galaxies else cone.inside
        edges = (
            _checked_edges(settings.bins, cone.sky.nside)
            if settings.bins
            else usual_edges(cone.sky.nside, float((mask > 0).mean()))
        )
        spectra = Spectra(cone, edges)
        for observer in range(cone.observers):
            own = list(map(partial(spectra.of_shell, observer), range(len(cone.edges) - 1))) if settings.shells else []
            fields = [*_galaxy_fields(inputs, observer, spectra)] if settings.galaxies else []
            fields += _lensing_fields(inputs, observer, spectra) if settings.lensing else []
            own += itertools.starmap(spectra.between, itertools.combinations_with_replacement(fields, 2))
            curves += [curve | {"observer": observer} for curve in own]
        return Result(curves)

    def check_programs(self, tasks: list[Task]) -> None:
        if tasks:
            check_transforms()

    def method(self, settings: Mapping[str, Any]) -> str:
        return (
            "Angular spectra are freed of the mask as by Hivon et al. (2002), and are compared with the spectrum of "
            "Takahashi et al. (2012)."
        )

    def cost(self, task: Task) -> Cost:
        cone = extent_of(task)
        fields = sum(
            len(need.settings.get("sources") or need.settings.get("samples") or "1") for need in task.needs[1:]
        )
        maps = cone.observers * (fields + cone.shells * task.settings["shells"])
        return Cost(
            3 + maps * (transform_seconds(cone.pixels) + 0.1),
            (60 + 4 * fields) * cone.pixels,
            3e4 + 2e3 * (maps + fields**2),
        )

    def draw(self, canvas: "Canvas") -> None:
        """Draw the last spectrum of each kind, with theory as a thin line."""
        everything = canvas.series(self.name)
        pairs = list(dict.fromkeys(pair for series in everything for pair in series.rows["pair"]))
        for axes, pair in zip(canvas.panels(1, len(pairs), (1.5 + 3.8 * len(pairs), 4.4))[0], pairs, strict=True):
            names: Any = {}
            for series in (each.where(pair=pair, observer=0) for each in everything):
                if len(series.rows):
                    names = names or series.rows[["first", "second"]].iloc[-1].to_dict()
                    own = series.where(**names)
                    curve, theory = own.mean("ell", "C"), own.rows.groupby("ell")[["theory", "noise"]].mean()
                    curve["error"] = theory["noise"] / np.sqrt(own.rows["realization"].nunique())
                    series.draw(axes, curve, curve.index.to_numpy(), marker=series.marker, linestyle="")
                    if len(curve):
                        axes.plot(theory["theory"] * theory.index, color=series.colour, linewidth=0.5)
            title = f"{pair}: {' x '.join(dict.fromkeys(names.values()))}"
            canvas.finish(
                axes, "nothing is trusted", title=title, xlabel="l", ylabel="l C_l", xscale="log", yscale="log"
            )
        canvas.explain("Angular spectra (trusted bands; thin lines are Halofit, with a bias of 1)", markers=True)


def _checked_edges(bins: list[float], nside: int) -> list[int]:
    if any(edge != int(edge) for edge in bins) or bins[-1] > 3 * nside:
        raise GinkakuError(f"angular_power.bins should be whole numbers up to 3 nside, which is {3 * nside}")
    return list(map(int, bins))


def _lensing_fields(inputs: "SnapshotInputs", observer: int, spectra: "Spectra") -> Iterator["SkyField"]:
    maps = inputs.stored("lensing_maps")
    sources = sources_of(LensingSettings.parse(maps.provenance.settings).sources, inputs.cone.shells["z_hi"][-1])
    for name in sorted(sources):
        yield spectra.convergence(name, maps.array(f"kappa.{observer}.{name}"), sources[name])


def _galaxy_fields(inputs: "SnapshotInputs", observer: int, spectra: "Spectra") -> Iterator["SkyField"]:
    galaxies = inputs.stored("sky_galaxies")
    rows, mask = galaxies.read(["observer", "sample", "ra", "dec"]), galaxies.array("completeness")
    for name, reason in sorted(galaxies.provenance.notes["reasons"].items()):
        own = (rows["observer"] == observer) & (rows["sample"] == name.encode())
        yield spectra.galaxies(name, rows["ra"][own], rows["dec"][own], mask, galaxies.array(f"n_of_z.{name}"), reason)

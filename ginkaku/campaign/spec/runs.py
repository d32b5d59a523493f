"""The expansion of a spec into runs."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ginkaku.base.errors import GinkakuError
from ginkaku.base.settings import unknown
from ginkaku.campaign.kinds import AnyProduct
from ginkaku.campaign.models import Model
from ginkaku.campaign.spec.cosmologies import models_of
from ginkaku.campaign.spec.derivatives import GROUP
from ginkaku.campaign.spec.keys import Box, RunKeys, Spec
from ginkaku.campaign.spec.own_starts import OwnStarts, check_own_start
from ginkaku.campaign.spec.wanted import check_names, options_of, wanted_kinds
from ginkaku.clustering.settings import mesh_for
from ginkaku.cosmology.lookup import turning_around
from ginkaku.cosmology.parameters import Cosmology, TableRange
from ginkaku.gravity.law import check_cut_off
from ginkaku.initial.settings import HIGHEST_REDSHIFT, InitialSettings, floor_for
from ginkaku.pipeline.product import Setup
from ginkaku.pipeline.tasks import Resources

_ALWAYS_EXPANDING = 0.7  # a delta_b that is not worth checking: Einstein-de Sitter turns around at 1.06
_NO_RESPONSE = "a response needs at least two values of delta_b, which include 0 or lie on both sides of it"
_START_BOUND = 45.0  # Mpc/h: (1 + z_start) H_p by the paper's rule is 31 for Planck's amplitude


class Wanted(NamedTuple):
    """A kind of product that is made from each snapshot in one box."""

    kind: AnyProduct
    settings: dict[str, Any]
    extras: dict[str, Any]
    needs: list[str]


@dataclass(frozen=True, kw_only=True)
class Run:
    """One simulation."""

    model: Model
    box: str
    initial: InitialSettings
    delta_b: float
    keys: RunKeys
    resources: Resources
    table_range: TableRange
    wanted: list[Wanted]
    own_start: Path | None = None  # the user's file that it starts from


@dataclass(frozen=True)
class ExpandedGrid:
    """Cosmologies and boxes that share all other keys."""

    models: list[Model]
    boxes: dict[str, Box]  # empty if only linear theory is wanted
    keys: RunKeys
    wanted: dict[str, list[Wanted]]  # by box
    folder: Path  # of the spec

    def families(self) -> Iterator[list[Run]]:
        """Yield the runs, in sets that differ only in delta_b."""
        keys = self.keys
        ranges = {name: table_range(keys, box) for name, box in self.boxes.items()}
        shared = {name: _initial_settings(keys, box) for name, box in self.boxes.items()}
        pair = (False, True)[: 1 + keys.initial.paired]
        own_starts = OwnStarts(keys, self.folder) if keys.initial.own else None
        for model, box, realization, flipped in itertools.product(
            self.models, self.boxes, range(keys.realizations), pair
        ):
            seed = keys.seed if model.seed is None else model.seed
            own = {"seed": seed, "realization": realization, "flipped": flipped}
            path, given = own_starts.of(model, box, self.boxes[box], realization) if own_starts else (None, {})
            initial = InitialSettings.parse(shared[box] | own | {"f_NL": model.parameters.get("f_NL", 0.0)} | given)
            yield [
                Run(
                    model=model,
                    box=box,
                    initial=initial,
                    delta_b=delta_b,
                    keys=keys,
                    resources=self.boxes[box].resources,
                    table_range=table_range(keys, self.boxes[box], initial.z_start) if path else ranges[box],
                    wanted=self.wanted[box],
                    own_start=path,
                )
                for delta_b in keys.delta_b
            ]


def _initial_settings(keys: RunKeys, box: Box) -> dict[str, Any]:
    """Return the settings of the initial conditions that all realizations share."""
    options, accuracy = keys.initial, keys.accuracy
    settings: dict[str, Any] = {"size": box.size, "particles": box.particles}
    settings |= {"order": options.order, "fixed": options.fixed}
    rules: dict[Any, Any] = {"auto": {"rule": "contrast"}, "paper": {"z_floor": floor_for(keys.redshifts[0])}}
    settings |= rules.get(options.z_start, {"z_start": options.z_start})
    if options.modes_of != box.particles:
        settings["modes_of"] = options.modes_of
    if options.lattice_correction:
        settings["lattice"] = {
            "softening": accuracy.softening,
            "mesh_factor": accuracy.mesh_side(box.particles**3) / box.particles,
            "split_cells": accuracy.split_cells,
            "split": accuracy.split,
            "softening_shape": accuracy.softening_shape,
            "redshift": None if isinstance(options.z_lattice, str) else options.z_lattice,
            "z_floor": keys.redshifts[0] if options.z_lattice == "snapshot" else 0.0,
            "rule": "auto" if options.z_lattice == "auto" else "snapshot",
        }
    return settings


def expand(spec: Spec, folder: Path) -> list[ExpandedGrid]:
    """Return the spec's grids with their names resolved, after every check that needs no simulation."""
    designed = spec.design.cosmologies() if spec.design else {}
    models, grids = models_of(spec, designed, folder), []
    groups = {spec.design.name: list(designed)} if spec.design else {}
    groups |= {GROUP: [spec.derivatives.around, *spec.stencils.entries]} if spec.derivatives else {}
    check_names([entry.over(spec) for entry in spec.grids])
    for index, entry in enumerate(spec.grids):
        place, keys = f"grids.{index}: " if "grids" in spec.model_fields_set else "", entry.over(spec)
        boxes = _pick(spec.boxes, entry.boxes, f"{place}", "box")
        if set(keys.products) == {"linear"}:
            boxes = {}
        elif not boxes:
            raise GinkakuError(f"{place}there are no boxes: add some, or ask for 'products: [linear]' alone")
        try:
            check_own_start(keys)
            kinds = wanted_kinds(keys, folder) if boxes else []
        except GinkakuError as error:
            raise GinkakuError(f"{place}{error}") from None
        for redshift in set(keys.kept_redshifts) - set(keys.redshifts) if boxes else ():
            raise GinkakuError(f"{place}keep_snapshots: {redshift:g} is not among the redshifts")
        names = [each for name in entry.cosmologies or () for each in groups.get(name, [name])]
        possible = [name for name in names if name in models or name not in designed]
        chosen = _pick(models, possible, place, "cosmology") if possible or not names else {}
        is_curved = any(model.parameters.get("Omega_k") for model in chosen.values())
        wanted = {
            name: _wanted_in(box, keys, kinds, folder, is_curved, f"{place}boxes.{name}") for name, box in boxes.items()
        }
        grids.append(ExpandedGrid(list(chosen.values()), boxes, keys, wanted, folder))
        _check_own_spectra(grids[-1], place)
        if boxes and any(keys.delta_b):
            _check_patches(grids[-1], place)
        if "products" in entry.model_fields_set and "response" in keys.products and not keys.has_responses:
            raise GinkakuError(f"{place}products: {_NO_RESPONSE}")
    if any(grid.keys.analyses for grid in grids) and not any(grid.keys.analyses and grid.boxes for grid in grids):
        raise GinkakuError("analyses need snapshots, and 'products: [linear]' alone simulates none: add snapshot to it")
    if "response" in spec.products and not any(grid.keys.has_responses for grid in grids):
        raise GinkakuError(f"products: {_NO_RESPONSE}")
    if any(grid.keys.delta_b_k for grid in grids) and not any(any(grid.keys.delta_b) for grid in grids):
        raise GinkakuError("delta_b_k does nothing without delta_b")
    return grids


def table_range(keys: RunKeys, box: Box | None = None, z_start: float | None = None) -> TableRange:
    """Return the range in k and z of a run's tables: the standard range, doubled as often as the run needs.

    The range does not follow the boxes closely, or adding a box would change the tables of finished runs.
    """
    standard, k_needed, z_needed = TableRange(), 0.0, keys.redshifts[0]
    if box is not None:
        count, start = box.particles**3, keys.initial.z_start if z_start is None else z_start
        finest = max(keys.accuracy.mesh_side(count), box.particles)
        k_needed = math.pi / box.size * max(math.sqrt(3) * finest, mesh_for(box.size, count))
        if start == "paper":
            z_needed = max(floor_for(z_needed), _START_BOUND * box.particles / box.size)
        elif start != "auto":  # which is well within the standard range
            z_needed = start

    def doubled(least: float, needed: float) -> float:
        return least * 2.0 ** math.ceil(math.log2(max(needed / least, 1)))

    z_needed = max(z_needed, keys.initial.z_field)
    return TableRange(
        k_max=doubled(standard.k_max, k_needed), z_max=min(doubled(standard.z_max, z_needed), HIGHEST_REDSHIFT)
    )


def _pick(known: Mapping[str, Any], names: list[str] | None, place: str, what: str) -> dict[str, Any]:
    for name in names or ():
        if name not in known:
            raise GinkakuError(place + unknown(what, name, known))
    return {name: known[name] for name in names or known}


def _wanted_in(
    box: Box, keys: RunKeys, kinds: list[AnyProduct], folder: Path, is_curved: bool, place: str
) -> list[Wanted]:
    wanted = []
    try:
        check_cut_off(keys.accuracy.mesh_side(box.particles**3), keys.accuracy.split_cells)
        given = {kind.name: options_of(kind, keys) for kind in kinds}
        for kind in kinds:
            setup = Setup(
                given[kind.name],
                box.size,
                box.particles**3,
                any(keys.delta_b),
                folder,
                keys.redshifts,
                is_curved,
                given,
            )
            settings = kind.resolve(setup)
            wanted.append(Wanted(kind, kind.identity(settings), kind.extras(setup), kind.needs_with(settings)))
    except GinkakuError as error:
        raise GinkakuError(f"{place}: {error}") from None
    _check(keys, box, place)
    return wanted


def _check(keys: RunKeys, box: Box, place: str) -> None:
    if "snapshot" in keys.products and not keys.kept_redshifts:
        raise GinkakuError(f"{place}: the products include snapshot, but keep_snapshots drops them all")
    if not isinstance(keys.initial.z_start, str) and keys.initial.z_start < keys.redshifts[0]:
        raise GinkakuError(
            f"{place}: z_start = {keys.initial.z_start:g} is later than the first snapshot, z = {keys.redshifts[0]:g}"
        )
    if keys.initial.z_lattice != "auto" and not keys.initial.lattice_correction:
        raise GinkakuError(f"{place}: z_lattice does nothing with lattice_correction: false")
    z_start, z_lattice = keys.initial.z_start, keys.initial.z_lattice
    if not (isinstance(z_start, str) or isinstance(z_lattice, str)) and z_lattice > z_start:
        raise GinkakuError(f"{place}: z_lattice = {z_lattice:g} is before the start, z = {z_start:g}")
    if (keys.initial.modes_of or 0) > box.particles:
        raise GinkakuError(f"{place}: its {box.particles} particles cannot carry the modes_of {keys.initial.modes_of}")


def _check_own_spectra(grid: ExpandedGrid, place: str) -> None:
    for model, (name, box) in itertools.product(grid.models, grid.boxes.items()):
        try:
            if model.spectrum:
                model.spectrum.check_covers(box.size, grid.keys.initial.modes_of or box.particles)
        except GinkakuError as error:
            raise GinkakuError(f"{place}boxes.{name}: {error}") from None


def _check_patches(grid: ExpandedGrid, place: str) -> None:
    """Refuse a separate universe that has f_NL, or turns around before the last snapshot.

    A turn-around that cannot be foreseen without the tables is refused later, when the simulation starts.
    """
    keys, densest = grid.keys, grid.keys.delta_b[-1]
    for model in (model for model in grid.models if model.parameters.get("f_NL")):
        raise GinkakuError(f"{place}delta_b cannot go with the f_NL of {model.name}, which would change its amplitude")
    for model in grid.models if densest > _ALWAYS_EXPANDING and keys.delta_b_k is None else ():
        from ginkaku.cosmology.growth import turning_redshift  # SciPy's solvers are slow to import

        when = turning_redshift(model.source, densest) if isinstance(model.source, Cosmology) else None
        if when is not None and when > keys.redshifts[-1]:
            raise GinkakuError(
                f"{place}delta_b = {densest:g} in {model.name}: {turning_around(when, keys.redshifts[-1])}"
            )
